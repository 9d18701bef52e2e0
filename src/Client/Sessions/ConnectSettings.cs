using AsyncDb.Names;
using AsyncDb.Platform;
using AsyncDb.Protocol;

namespace AsyncDb.Sessions;

/// <summary>What the worker needs of a handle's options.</summary>
internal static class ConnectSettings
{
    /// <summary>Reads a name with the variables that its workers will have.</summary>
    public static DatabaseName ReadName(string dsn, DbOptions options) => DatabaseName.Parse(dsn, options.Template?.Environment);

    /// <summary>Also ties a relative path to the options' folder, so that every worker opens the same file.</summary>
    public static DatabaseName ReadRootedName(string dsn, DbOptions options)
    {
        var name = ReadName(dsn, options);
        var folder = FolderOf(options);
        return folder == WorkingFolder.Gone ? name : name.RootedAt(folder);
    }

    /// <summary>
    /// Where the worker has to move to. Behind a command it may be on another host, so it stays where the command puts it,
    /// unless the command's own folder is gone.
    /// </summary>
    private static string? CurrentDirectory(DbOptions options) => StartFolder(options) is null ? FolderOf(options) : null;

    /// <summary>Where a <see cref="WorkerTemplate.Command"/> has to be started; null if anywhere will do.</summary>
    public static string? StartFolder(DbOptions options) =>
        options.Template?.Command is not null && FolderOf(options) is var folder && Directory.Exists(folder) ? folder : null;

    /// <exception cref="RequestException">The name is relative to a folder that is gone.</exception>
    public static byte[] Encode(DatabaseName name, DbOptions options)
    {
        var directory = CurrentDirectory(options);
        return name.IsRelative && directory is not null && !Directory.Exists(directory)
            ? throw RequestException.Usage($"Cannot open {name}: its path is relative, and the app's current folder has been deleted.")
            : Settings(name, options, directory).Encode();
    }

    private static string FolderOf(DbOptions options) => options.Folder ?? WorkingFolder.Current;

    private static SessionSettings Settings(DatabaseName name, DbOptions options, string? directory) => new()
    {
        Driver = name.Driver,

        // The driver would look |DataDirectory| up in the worker, where the app has not set it.
        ConnectionString = (directory is null or WorkingFolder.Gone ? name : name.RootedAt(directory)).WorkerString,
        ProviderType = name.ProviderType,
        DisplayName = name.ToString(),
        WorkingDirectory = directory,
        Batching = options.Batching,
        CallerComments = options.CallerComments,
        StatementCacheSize = options.StatementCacheSize,
        MaxMessageBytes = (int)options.MaxMessageBytes,
        MaxResultBytes = options.MaxResultBytes,
        MemoryLimitBytes = options.Template?.MemoryLimitBytes ?? 0,
        OnConnectSql = [.. options.OnConnectSql ?? []],
        Attributes = [.. options.Attributes?.Select(attribute => new NamedArg(attribute.Key, attribute.Value)) ?? []],
        FunctionSerializer = options.FunctionSerializer is { } type ? Functions.FunctionName.Of(type) : null,
        Pooled = options.Pooled,
    };
}
