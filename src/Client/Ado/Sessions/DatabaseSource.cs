using System.Collections.Concurrent;
using System.Globalization;
using AsyncDb.Ado.Commands;
using AsyncDb.Names;
using AsyncDb.Platform;
using AsyncDb.Protocol;

namespace AsyncDb.Ado.Sessions;

/// <summary>Where connections get their workers: from a pool, a handle, or whatever a name calls for. Shared, and thread-safe.</summary>
internal sealed class DatabaseSource
{
    public const int UsualTimeout = 30;

    private const int MaxRememberedNames = 1024;
    private const int UsualPoolSize = 100;

    private static readonly ConcurrentDictionary<string, DatabaseSource> ByDsn = new();

    private readonly DbPool? _pool;
    private readonly DbHandle? _handle;
    private readonly string? _dsn;
    private readonly DatabaseName? _name;
    private readonly (PoolOptions Pool, DbOptions Options)? _settings;

    // The current folder that a relative path was read in.
    private readonly string? _folder;
    private PoolUse? _use;
    private DbPool? _answeredPool;
    private int? _commandTimeout;
    private bool? _enlists;
    private bool? _setsForeignKeys;

    public DatabaseSource(DbPool pool) => (_pool, _name) = (pool, pool.Connector.Name);

    public DatabaseSource(DbHandle handle) => _handle = handle;

    /// <summary>Whatever a name calls for, with these options for its pool.</summary>
    /// <inheritdoc cref="Parse"/>
    public DatabaseSource(string dsn, PoolOptions pool, DbOptions options)
        : this(dsn) => _settings = (pool, options);

    private DatabaseSource(string dsn)
    {
        var name = Parse(dsn);
        _folder = name.IsRelative ? WorkingFolder.Current : null;
        _name = name = _folder is null or WorkingFolder.Gone ? name : name.RootedAt(_folder);
        _dsn = _folder is null ? dsn : name.ConnectionString;
        var isShared = Setting("Cache") == "Shared" || (Setting("Vfs") == "memdb" && name.Database!.StartsWith('/'));
        IsPrivate = name.IsInMemory && !isShared;
        EndsWithLastConnection = name.IsInMemory || Setting("Pooling") == bool.FalseString;
    }

    /// <summary>Null where it is wrong, or a handle has not read it yet; opening a connection settles both.</summary>
    public DatabaseName? Name => _name ?? _handle?.Link.Name;

    public DriverKind? Driver => Name?.Driver;

    public string DisplayName => Name?.ToString() ?? string.Empty;

    public string? Database => Driver == DriverKind.Sqlite ? "main" : Name?.Database;

    public string? DataSource => Name is { Driver: DriverKind.Postgres } name ? $"tcp://{name.Host}:{name.Port}" : Name?.Database;

    public int CommandTimeout => Name is null ? UsualTimeout
        : _commandTimeout ??= (Setting("Default Timeout") ?? Setting("Command Timeout")) is { } seconds ? int.Parse(seconds, CultureInfo.InvariantCulture) : UsualTimeout;

    /// <summary>Whether a connection joins the ambient transaction when it is opened.</summary>
    public bool Enlists => Driver == DriverKind.Postgres && (_enlists ??= Setting("Enlist") != bool.FalseString);

    public bool SetsForeignKeys => _setsForeignKeys ??= Setting("Foreign Keys") is not null;

    public string? ServerVersion { get; private set; }

    /// <summary>False once its relative path has come to mean another file.</summary>
    public bool IsCurrent => _folder is null || _folder == WorkingFolder.Current;

    /// <summary>Each connection has a database of its own.</summary>
    private bool IsPrivate { get; }

    private bool EndsWithLastConnection { get; }

    private int? PoolSize => Driver != DriverKind.Postgres ? null
        : int.TryParse(Setting("Maximum Pool Size"), CultureInfo.InvariantCulture, out var given) && given > 0 ? given : UsualPoolSize;

    /// <exception cref="ArgumentException">The name is wrong.</exception>
    public static DatabaseName Parse(string dsn)
    {
        try
        {
            return DatabaseName.Parse(dsn);
        }
        catch (RequestException refusal)
        {
            throw new ArgumentException(refusal.Message, nameof(dsn));
        }
    }

    /// <inheritdoc cref="Parse"/>
    public static DatabaseSource Named(string dsn)
    {
        if (ByDsn.TryGetValue(dsn, out var known) && known.IsCurrent)
        {
            return known;
        }

        if (ByDsn.Count >= MaxRememberedNames)
        {
            ByDsn.Clear();
        }

        return ByDsn[dsn] = new DatabaseSource(dsn);
    }

    /// <summary>A database that cannot be opened fails here, as it does with a driver. Once a pool has answered, opening asks it nothing.</summary>
    public async ValueTask<SessionRoute> OpenAsync(Waiter waiter)
    {
        var use = _dsn is null || IsPrivate ? null : Join();
        var route = (_pool ?? use?.Pool ?? PrivatePool()) is { } pool
            ? new SessionRoute(this, pool) { Use = use }
            : new SessionRoute(this, _handle ?? DbHandle.Open(_dsn!, null, string.Empty, 0));
        if (route.Pool is { IsDisposed: false } && route.Pool == Volatile.Read(ref _answeredPool))
        {
            return route;
        }

        try
        {
            var answer = await new Execution(0).RunAsync(route.Front, FrameType.GetAttribute, "ServerVersion", [], waiter).ConfigureAwait(false);
            ServerVersion = (string?)answer.Value ?? string.Empty;
            Volatile.Write(ref _answeredPool, route.Pool);
            return route;
        }
        catch
        {
            await CloseAsync(route, waiter).ConfigureAwait(false);
            throw;
        }
    }

    public async ValueTask CloseAsync(SessionRoute route, Waiter waiter)
    {
        try
        {
            await route.CloseAsync(waiter).ConfigureAwait(false);
        }
        finally
        {
            if (IsPrivate)
            {
                // Nothing outside the worker depends on when it exits.
                _ = route.Pool?.CloseAsync() ?? route.Session!.CloseAsync();
            }
            else if (route.Use is { } use)
            {
                await waiter.Uncancellable.For(use.Leave(EndsWithLastConnection));
            }
        }
    }

    public void Clear()
    {
        if (_dsn is not null && !IsPrivate)
        {
            CachedUse().Clear().Wait();
        }
    }

    /// <summary>Null where there is no other database to change to.</summary>
    public string? WithDatabase(string database) => _dsn is not null && Driver == DriverKind.Postgres ? Name!.WithSetting("Database", database).WorkerString : null;

    // A handle would not take the pool's part of the set-up.
    private DbPool? PrivatePool() => _settings is var (pool, options) ? new DbPool(_dsn!, pool, options) : null;

    private PoolUse CachedUse() => _settings is var (pool, options) ? PoolUse.Of(_dsn!, pool, options) : PoolUse.Of(_dsn!, PoolSize);

    private PoolUse Join()
    {
        var use = _use;
        while (use?.TryJoin() != true)
        {
            use = _use = CachedUse();
        }

        return use;
    }

    private string? Setting(string key) => Driver == DriverKind.Provider ? null : AdoSyntax.Read(Name!.ConnectionString).Find(setting => setting.Key == key).Value;
}
