namespace AsyncDb.Platform;

/// <summary>What the text of a path means on this system. Links are not followed.</summary>
internal static class FilePaths
{
    private const string LiteralPrefix = @"\\?\";

    /// <summary>The absolute path of the file that <paramref name="path"/> names while <paramref name="folder"/> is current.</summary>
    public static string Resolve(string path, string folder) =>
        OperatingSystem.IsWindows() ? Path.GetFullPath(path, folder) : WithoutIdleParts(Path.Combine(folder, path));

    /// <summary>
    /// One spelling for absolute paths that are sure to name the same file. Letter case is kept, since on every system some
    /// folders tell it apart.
    /// </summary>
    public static string Normalize(string path)
    {
        if (!OperatingSystem.IsWindows())
        {
            return WithoutIdleParts(path);
        }

        path = Path.GetFullPath(path);
        if (path.StartsWith(LiteralPrefix, StringComparison.Ordinal)
            && path[LiteralPrefix.Length..] is [_, ':', '\\', ..] plain
            && Path.GetFullPath(plain) == plain)
        {
            path = plain;
        }

        return path is [var drive, ':', ..] ? char.ToUpperInvariant(drive) + path[1..] : path;
    }

    // ".." stays: on Unix, past a symbolic link, it does not lead where the text suggests.
    private static string WithoutIdleParts(string path)
    {
        var parts = path.Split('/');
        return string.Join('/', parts.Where((part, index) => part is not ("" or ".") || index == 0 || index == parts.Length - 1));
    }
}
