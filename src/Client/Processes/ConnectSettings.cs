using AsyncDb.Names;
using AsyncDb.Protocol;

namespace AsyncDb.Processes;

/// <summary>What the worker needs of a handle's options.</summary>
internal static class ConnectSettings
{
    /// <summary>Null where it is gone, or means nothing to a worker that may be on another host.</summary>
    public static string? CurrentDirectory(DbOptions options)
    {
        try
        {
            return options.Template?.Command is null ? Environment.CurrentDirectory : null;
        }
        catch (IOException)
        {
            return null;
        }
    }

    public static byte[] Encode(DatabaseName name, DbOptions options, string? directory) => new SessionSettings
    {
        Driver = name.Driver,
        ConnectionString = name.ConnectionString,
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
        Pooled = options.Pooled,
    }.Encode();
}
