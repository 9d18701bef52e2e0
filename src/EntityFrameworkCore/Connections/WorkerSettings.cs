using System.Collections.Concurrent;
using AsyncDb.Ado.Sessions;
using Microsoft.Data.Sqlite;

namespace AsyncDb.EntityFrameworkCore.Connections;

/// <summary>What a context's options say about its pool.</summary>
/// <param name="Pool">As the app gave it.</param>
/// <param name="Options">As the app gave it.</param>
/// <param name="CommandTimeout">EF Core's, in seconds. As on the driver it limits the wait for a lock.</param>
internal readonly record struct WorkerSettings(PoolOptions? Pool, DbOptions? Options, int? CommandTimeout)
{
    private const int MaxRemembered = 1024;

    // The driver has no limit, and a context may keep a session for as long as it is open.
    private const int UsualConnections = 100;

    // A wait in the pool may include the start of a worker.
    private const int ShortestWaitSeconds = 5;

    private static readonly ConcurrentDictionary<(string, WorkerSettings), DatabaseSource> ByText = new();

    // Options that are made anew for each context are equal only by their contents.
    private static readonly ConcurrentDictionary<PoolRecipe, DatabaseSource> ByMeaning = new();

    // As on the driver, an app that ends leaves its data in the file itself, and not in a write-ahead log beside it.
    static WorkerSettings() => AppDomain.CurrentDomain.ProcessExit += (_, _) =>
        Task.WaitAny([PoolUse.ClearWhere(pool => pool.Connector.Pool.ConnectionSetup is not null)], TimeSpan.FromSeconds(10));

    /// <exception cref="ArgumentException">The connection string or an option is wrong.</exception>
    public DatabaseSource SourceFor(string connectionString)
    {
        if (ByText.TryGetValue((connectionString, this), out var known) && known.IsCurrent)
        {
            return known;
        }

        if (ByText.Count >= MaxRemembered)
        {
            ByText.Clear();
            ByMeaning.Clear();
        }

        var name = new SqliteConnectionStringBuilder(connectionString);
        name.DefaultTimeout = CommandTimeout ?? name.DefaultTimeout;
        if (name is { DataSource: "" or ":memory:", Mode: not SqliteOpenMode.Memory })
        {
            // SQLite shares only a database that has a name.
            name.Remove("Cache");
        }

        var dsn = $"Data Source=\"{InDataDirectory(name).Replace("\"", "\"\"", StringComparison.Ordinal)}\";{WithoutSource(name)}";
        var (pool, options) = (PoolFor(name.DefaultTimeout), Options ?? DbOptions.Default);
        var recipe = new PoolRecipe(dsn, pool, options, key: null, isNamed: false);
        if (!ByMeaning.TryGetValue(recipe, out known) || !known.IsCurrent)
        {
            ByMeaning[recipe] = known = new DatabaseSource(dsn, pool, options);
        }

        return ByText[(connectionString, this)] = known;
    }

    // Where the app has set that folder, the driver looks there for any relative path.
    private static string InDataDirectory(SqliteConnectionStringBuilder name)
    {
        var path = name.DataSource;
        var isPlainPath = path is not ("" or ":memory:" or ['|', ..]) && name.Mode != SqliteOpenMode.Memory
            && !path.StartsWith("file:", StringComparison.OrdinalIgnoreCase);
        return isPlainPath && AppDomain.CurrentDomain.GetData("DataDirectory") is string folder ? Path.Combine(folder, path) : path;
    }

    private static string WithoutSource(SqliteConnectionStringBuilder name)
    {
        name.Remove("Data Source");
        return name.ConnectionString;
    }

    private PoolOptions PoolFor(int lockSeconds)
    {
        var (usual, pool) = (PoolOptions.Default, Pool ?? PoolOptions.Default);
        var lockWait = lockSeconds is 0 or > int.MaxValue / 1000 ? Timeout.InfiniteTimeSpan : TimeSpan.FromSeconds(Math.Max(lockSeconds, ShortestWaitSeconds));
        return pool with
        {
            ConnectionSetup = ProviderFunctions.Register,
            MaxConnections = pool.HasOwnLimit ? pool.MaxConnections : UsualConnections,
            LimitIsPreset = !pool.HasOwnLimit,
            WaitTimeout = pool.WaitTimeout == usual.WaitTimeout ? lockWait : pool.WaitTimeout,
        };
    }
}
