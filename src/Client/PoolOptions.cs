using System.Data.Common;

namespace AsyncDb;

/// <summary>How a pool behaves. The values are checked when the pool is made.</summary>
public sealed record PoolOptions
{
    private const int UsualWorkers = 8;

    /// <summary>How many worker processes the pool may have, and by default how many connections. 8 by default.</summary>
    public int MaxWorkers { get; init; } = UsualWorkers;

    /// <summary>
    /// How many connections the pool may have. <see cref="MaxWorkers"/> by default. An in-memory database has one. If both options keep
    /// their defaults, a connection that only keeps the snapshot of an open ADO.NET reader on SQLite does not count, up to 1,000 in all.
    /// </summary>
    public int? MaxConnections { get; init; }

    /// <summary>
    /// How many connections may share a worker; 1 gives each a process. By default all share one, until the pool is given a
    /// function of the app's, another provider or a limit on a process's memory. From then on each has its own.
    /// </summary>
    public int? SessionsPerWorker { get; init; }

    /// <summary>How many idle connections to keep ready, as far as the limits allow. 0 by default: the first request opens the first.</summary>
    public int MinIdle { get; init; }

    /// <summary>
    /// How many requests one connection may be sent at a time. By default a request waits for whichever is free first, unless
    /// only one can run it.
    /// </summary>
    public int? Load { get; init; }

    /// <summary>How long all connections must have been busy before another is opened. 10 ms by default.</summary>
    public TimeSpan StartDelay { get; init; } = TimeSpan.FromMilliseconds(10);

    /// <summary>How long a connection beyond <see cref="MinIdle"/> may be idle before it is closed. 5 minutes by default.</summary>
    public TimeSpan IdleTimeout { get; init; } = TimeSpan.FromMinutes(5);

    /// <summary>How long a request, scope or lease may wait for a connection in all, reconnects included. 30 seconds by default.</summary>
    public TimeSpan WaitTimeout { get; init; } = TimeSpan.FromSeconds(30);

    /// <summary>How often an idle connection is pinged, and replaced if it does not answer. 30 seconds by default.</summary>
    public TimeSpan HealthCheckInterval { get; init; } = TimeSpan.FromSeconds(30);

    /// <summary>The age at which a worker retires: it finishes what it has, and gets no more. None by default.</summary>
    public TimeSpan? RetireAfter { get; init; }

    /// <summary>The number of requests after which a worker retires. None by default.</summary>
    public long? RetireAfterRequests { get; init; }

    /// <summary>The resident memory above which a worker retires. None by default.</summary>
    public long? RetireAboveBytes { get; init; }

    /// <summary>How often one request may be run again, unless <see cref="Statement.MaxRetries"/> says otherwise. 3 by default.</summary>
    public int MaxRetries { get; init; } = 3;

    /// <summary>How many connects in a row may fail before the pool gives up on the requests that wait. A later request starts afresh. 20 by default.</summary>
    public int MaxConnectAttempts { get; init; } = 20;

    /// <summary>The pause after a failed connect. It doubles with each further one, and up to half is taken off at random. 100 ms by default.</summary>
    public TimeSpan ReconnectDelay { get; init; } = TimeSpan.FromMilliseconds(100);

    /// <summary>The longest pause between connects. 5 seconds by default.</summary>
    public TimeSpan MaxReconnectDelay { get; init; } = TimeSpan.FromSeconds(5);

    /// <summary>How many notifications a <see cref="Subscription"/> keeps for a slow reader, before a gap takes the place of further ones. 10,000 by default.</summary>
    public int MaxQueuedNotifications { get; init; } = 10_000;

    /// <summary>A function without arguments, as for <c>FuncAsync</c>, that each session runs after <see cref="DbOptions.OnConnectSql"/>. A failure fails the connect.</summary>
    public Delegate? InitFunction { get; init; }

    /// <summary>SQLite scalar functions, by their names in SQL, that each session has from its start. See <see cref="DeterministicAttribute"/>.</summary>
    public IReadOnlyDictionary<string, Delegate>? SqlFunctions { get; init; }

    /// <summary>SQL that a worker runs before it is closed in order. A failure is logged.</summary>
    public IReadOnlyList<string>? OnDisconnectSql { get; init; }

    /// <summary>Gives the password for each connect. It runs on the thread pool, within <see cref="DbOptions.ConnectTimeout"/>.</summary>
    public Func<CancellationToken, ValueTask<string>>? PasswordProvider { get; init; }

    /// <summary>Hears each error that the pool answers by trying again: a failed connect, a lost worker, a request that is run again.</summary>
    public Action<AsyncDbException>? OnTransientError { get; init; }

    /// <summary>Hears the last error when the pool stops trying to connect, or to run a request again.</summary>
    public Action<AsyncDbException>? OnGiveUp { get; init; }

    internal static PoolOptions Default { get; } = new();

    /// <summary>
    /// A static method of a package of ours, which gets each session's connection before anything else does. What it registers
    /// has no state and no effect, so sessions go on sharing workers, snapshots and commits.
    /// </summary>
    internal Action<DbConnection>? ConnectionSetup { get; init; }

    /// <summary>A package of ours has set <see cref="MaxConnections"/>, and not the app.</summary>
    internal bool LimitIsPreset { get; init; }

    internal bool HasOwnLimit => !LimitIsPreset && (MaxConnections is not null || MaxWorkers != UsualWorkers);

    internal int ConnectionLimit => MaxConnections ?? MaxWorkers;

    /// <summary>Throws an <see cref="ArgumentException"/> that names the option at fault. Gives a copy that the app cannot change.</summary>
    internal PoolOptions Validate()
    {
        OptionChecks.Range(MaxWorkers, 1, int.MaxValue, "PoolOptions.MaxWorkers");
        OptionChecks.Range(MaxConnections, 1, int.MaxValue, "PoolOptions.MaxConnections");
        OptionChecks.Range(SessionsPerWorker, 1, int.MaxValue, "PoolOptions.SessionsPerWorker");
        OptionChecks.Range(MinIdle, 0, ConnectionLimit, "PoolOptions.MinIdle");
        OptionChecks.Range(Load, 1, int.MaxValue, "PoolOptions.Load");
        OptionChecks.Range(RetireAfterRequests, 1, long.MaxValue, "PoolOptions.RetireAfterRequests");
        OptionChecks.Range(RetireAboveBytes, 1, long.MaxValue, "PoolOptions.RetireAboveBytes");
        OptionChecks.Range(MaxRetries, 0, int.MaxValue, "PoolOptions.MaxRetries");
        OptionChecks.Range(MaxConnectAttempts, 1, int.MaxValue, "PoolOptions.MaxConnectAttempts");
        OptionChecks.Range(MaxQueuedNotifications, 1, int.MaxValue, "PoolOptions.MaxQueuedNotifications");
        OptionChecks.Duration(StartDelay == TimeSpan.Zero ? null : StartDelay, "PoolOptions.StartDelay");
        OptionChecks.Duration(IdleTimeout, "PoolOptions.IdleTimeout");
        OptionChecks.Duration(WaitTimeout, "PoolOptions.WaitTimeout");
        OptionChecks.Duration(HealthCheckInterval, "PoolOptions.HealthCheckInterval");
        OptionChecks.Duration(RetireAfter, "PoolOptions.RetireAfter");
        OptionChecks.Duration(ReconnectDelay, "PoolOptions.ReconnectDelay");
        OptionChecks.Duration(MaxReconnectDelay, "PoolOptions.MaxReconnectDelay");
        OptionChecks.NoNulls(OnDisconnectSql, "PoolOptions.OnDisconnectSql");
        return this with { SqlFunctions = SqlFunctions?.ToDictionary(), OnDisconnectSql = OnDisconnectSql?.ToArray() };
    }
}
