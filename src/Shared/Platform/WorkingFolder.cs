namespace AsyncDb.Platform;

/// <summary>The current folder of this process, which relative paths start from.</summary>
internal static class WorkingFolder
{
    /// <summary>Stands for a folder that has been deleted, and so has no path.</summary>
    public const string Gone = "";

    public static string Current
    {
        get
        {
            try
            {
                return Environment.CurrentDirectory;
            }
            catch (Exception error) when (error is IOException or UnauthorizedAccessException)
            {
                return Gone;
            }
        }
    }

    /// <summary>Moves to a folder, unless it is null. If the folder is gone, absolute paths still work and relative ones fail.</summary>
    /// <exception cref="RequestException">Relative paths would lead into some other folder.</exception>
    public static void Enter(string? folder)
    {
        if (folder is null || folder == Current || (folder != Gone && Try(() => Environment.CurrentDirectory = folder)))
        {
            return;
        }

        // Windows does not let a process delete the folder that it is in.
        if (Current != Gone && (OperatingSystem.IsWindows() || !Try(EnterDeletedFolder)))
        {
            throw RequestException.Usage(
                $"The folder '{folder}', which was current when the handle or pool was made, cannot be entered any more.");
        }
    }

    private static void EnterDeletedFolder()
    {
        var standIn = Directory.CreateTempSubdirectory("asyncdb-");
        Environment.CurrentDirectory = standIn.FullName;
        standIn.Delete();
    }

    private static bool Try(Action action)
    {
        try
        {
            action();
            return true;
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            return false;
        }
    }
}
