namespace AsyncDb;

/// <summary>Pools by name, each made when it is first asked for. It is thread-safe.</summary>
public sealed class DbRegistry : IAsyncDisposable, IDisposable
{
    // _gate guards the fields below.
    private readonly Lock _gate = new();
    private readonly Dictionary<string, PoolRecipe> _named = new(StringComparer.OrdinalIgnoreCase);
    private readonly Dictionary<PoolRecipe, DbPool> _pools = [];
    private bool _isDisposed;

    /// <summary>The registry of the whole process. Disposing it closes its pools and forgets its names, and it can then be used again.</summary>
    public static DbRegistry Shared { get; } = new();

    /// <summary>The entry that null stands for.</summary>
    internal string DefaultName { get; set; } = "default";

    /// <summary>The pools that it has made so far.</summary>
    internal DbPool[] Pools
    {
        get
        {
            lock (_gate)
            {
                return [.. _pools.Values];
            }
        }
    }

    /// <summary>Names a database. Nothing is started yet.</summary>
    /// <param name="name">Its name here, in any letter case. The one named <c>default</c> is the default entry.</param>
    /// <param name="dsn">The database, such as <c>sqlite:app.db</c> or <c>postgres://user@host/db</c>.</param>
    /// <param name="pool">How its pool behaves.</param>
    /// <param name="options">How each of its workers behaves.</param>
    /// <exception cref="ArgumentException">The name is taken, or an option is out of range.</exception>
    public void Add(string name, string dsn, PoolOptions? pool = null, DbOptions? options = null)
    {
        ArgumentException.ThrowIfNullOrWhiteSpace(name);
        var recipe = new PoolRecipe(dsn, pool, options, name, isNamed: true);
        lock (_gate)
        {
            ObjectDisposedException.ThrowIf(_isDisposed, this);
            if (!_named.TryAdd(name, recipe))
            {
                throw new ArgumentException($"The registry has a database named '{name}' already.", nameof(name));
            }
        }
    }

    /// <summary>The pool of a named database: the same one for every caller, unless it has been disposed.</summary>
    /// <param name="name">Null for the default entry, which is the one named <c>default</c>, or else the only one.</param>
    /// <exception cref="AsyncDbException">There is no such name. The message lists the known ones.</exception>
    public DbPool Get(string? name = null)
    {
        lock (_gate)
        {
            ObjectDisposedException.ThrowIf(_isDisposed, this);
            return PoolOf(_named.GetValueOrDefault(name ?? DefaultName) ?? (name is null && _named.Count == 1 ? _named.Values.First() : throw Unknown(name)));
        }
    }

    /// <summary>The same pool for the same database, options and key. Asking for it never disturbs what it is doing.</summary>
    /// <param name="dsn">The database. Forms that mean the same count as the same.</param>
    /// <param name="pool">How the pool behaves. Lists and dictionaries are compared by their contents, and hooks as delegates.</param>
    /// <param name="options">How each of its workers behaves, compared likewise.</param>
    /// <param name="key">Tells apart pools that would otherwise be the same.</param>
    /// <exception cref="ArgumentException">An option is out of range.</exception>
    public DbPool Cached(string dsn, PoolOptions? pool = null, DbOptions? options = null, string? key = null)
    {
        var recipe = new PoolRecipe(dsn, pool, options, key, isNamed: false);
        lock (_gate)
        {
            ObjectDisposedException.ThrowIf(_isDisposed, this);
            return PoolOf(recipe);
        }
    }

    /// <summary>Disposes every pool that it has made.</summary>
    public async ValueTask DisposeAsync() => await Task.WhenAll(TakePools().Select(pool => pool.DisposeAsync().AsTask())).ConfigureAwait(false);

    /// <summary>As <see cref="DisposeAsync"/>, but blocks until the workers have exited.</summary>
    public void Dispose()
    {
        // All refuse new requests, and count their waits, from the same moment.
        var pools = TakePools();
        Array.ForEach(pools, pool => _ = pool.CloseAsync());
        Array.ForEach(pools, pool => pool.Dispose());
    }

    private DbPool[] TakePools()
    {
        lock (_gate)
        {
            _isDisposed = this != Shared;
            var pools = Pools;
            _named.Clear();

            // Any other keeps them, so that a second disposal waits for them too.
            if (!_isDisposed)
            {
                _pools.Clear();
            }

            return pools;
        }
    }

    /// <summary>Leaves a pool to its users; the next call for it makes another.</summary>
    internal void Forget(DbPool pool)
    {
        lock (_gate)
        {
            foreach (var entry in _pools.Where(entry => entry.Value == pool).ToList())
            {
                _pools.Remove(entry.Key);
            }
        }
    }

    private DbPool PoolOf(PoolRecipe recipe) => _pools.TryGetValue(recipe, out var pool) && !pool.IsDisposed ? pool : _pools[recipe] = recipe.MakePool();

    private AsyncDbException Unknown(string? name)
    {
        // A connection string that is passed by mistake may hold a password.
        var what = name is null ? $"no default database: none is named '{DefaultName}'"
            : name.AsSpan().ContainsAny("=:@") ? "no database of that name; for a connection string, use Cached"
            : $"no database named '{name}'";
        var known = _named.Count == 0 ? "It is empty; call Add first." : $"The known ones are {string.Join(", ", _named.Keys.Order(StringComparer.OrdinalIgnoreCase))}.";
        return new AsyncDbException(new ErrorInfo(ErrorKind.Usage, Outcome.NotRun, $"The registry has {what}. {known}"), new Caller(string.Empty, 0));
    }
}
