using AsyncDb.Protocol;

namespace AsyncDb;

/// <summary>Lets a trimmed or Native AOT app be its own worker. Other apps do not need it.</summary>
public static class WorkerHost
{
    internal static bool IsInstalled { get; private set; }

    /// <summary>Call this as the first line of <c>Main</c>. In the app it returns at once; in a worker it never returns.</summary>
    public static void RunIfWorker()
    {
        IsInstalled = true;
        if (Environment.GetEnvironmentVariable(Wire.WorkerVariable) is not null)
        {
            RunWorker();
        }
    }

    // A method of its own, so that the app does not load the worker's assembly.
    [System.Runtime.CompilerServices.MethodImpl(System.Runtime.CompilerServices.MethodImplOptions.NoInlining)]
    private static void RunWorker() => Worker.Program.Main();
}
