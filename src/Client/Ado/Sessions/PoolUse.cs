using System.Runtime.CompilerServices;
using AsyncDb.Names;

namespace AsyncDb.Ado.Sessions;

/// <summary>The open connections of one cached pool, so that clearing it can wait for the last of them.</summary>
internal sealed class PoolUse
{
    private const int MaxIdleSqlitePools = 16;

    private static readonly ConditionalWeakTable<DbPool, PoolUse> All = [];

    // The SQLite pools that have workers and no open connection, longest unused first. It is its own lock, taken after _gate.
    private static readonly LinkedList<DbPool> Idle = [];

    private readonly Lock _gate = new();
    private readonly LinkedListNode<DbPool> _placeInIdle;
    private readonly int? _size;
    private int _connections;
    private bool _isCleared;

    private PoolUse(DbPool pool, int? size) => (_placeInIdle, _size) = (new(pool), size);

    public DbPool Pool => _placeInIdle.Value;

    /// <summary>The app may use the cached pool too, and count on its usual limit. So a smaller <paramref name="size"/> gets a pool apart.</summary>
    public static PoolUse Of(string dsn, int? size) => All.GetValue(
        DbRegistry.Shared.Cached(dsn, key: size < new PoolOptions().ConnectionLimit ? typeof(PoolUse).FullName : null), pool => new PoolUse(pool, size));

    public static PoolUse Of(string dsn, PoolOptions pool, DbOptions options) =>
        All.GetValue(DbRegistry.Shared.Cached(dsn, pool, options), made => new PoolUse(made, size: null));

    /// <summary>Clears the pools of a SQLite file, whatever their settings.</summary>
    public static Task ClearFile(string path) => ClearWhere(pool =>
        pool.Connector.Name is { Driver: DriverKind.Sqlite, IsInMemory: false, Database: { } file } && TargetOf(file) == TargetOf(path));

    /// <summary>The file that SQLite opens for a path, which may be a link.</summary>
    public static string TargetOf(string path) =>
        new FileInfo(path) is { LinkTarget: not null } link ? link.ResolveLinkTarget(returnFinalTarget: true)!.FullName : Path.GetFullPath(path);

    public static Task ClearWhere(Predicate<DbPool> isMeant) => Task.WhenAll(All.Where(entry => isMeant(entry.Key)).Select(entry => entry.Value.Clear()));

    public static void ClearAll() => ClearWhere(_ => true).Wait();

    public bool TryJoin()
    {
        lock (_gate)
        {
            var isUsable = !_isCleared && !Pool.IsDisposed;
            if (isUsable && Count(1) == 1)
            {
                SetIdle(false);
            }

            return isUsable;
        }
    }

    /// <summary>If that stops the workers, the task ends when they have exited.</summary>
    public Task Leave(bool clearsIfLast)
    {
        lock (_gate)
        {
            if (Count(-1) == 0 && (_isCleared || clearsIfLast))
            {
                return ClearNow();
            }

            if (_connections == 0 && Pool.Connector.Name?.Driver == DriverKind.Sqlite)
            {
                SetIdle(true);
            }

            return Task.CompletedTask;
        }
    }

    /// <inheritdoc cref="Leave"/>
    public Task Clear()
    {
        lock (_gate)
        {
            return ClearNow();
        }
    }

    private int Count(int change)
    {
        _connections += change;
        if (_size is { } size)
        {
            Pool.Dispatcher.AllowFor(_connections, size);
        }

        return _connections;
    }

    private void SetIdle(bool isIdle)
    {
        DbPool? oldest = null;
        lock (Idle)
        {
            _placeInIdle.List?.Remove(_placeInIdle);
            if (isIdle)
            {
                Idle.AddLast(_placeInIdle);
            }

            if (Idle.Count > MaxIdleSqlitePools)
            {
                oldest = Idle.First!.Value;
                Idle.RemoveFirst();
            }
        }

        // The pool itself stays, since the app may have it from the registry too.
        oldest?.Dispatcher.RetireWorkers();
    }

    private Task ClearNow()
    {
        SetIdle(false);
        _isCleared = true;
        DbRegistry.Shared.Forget(Pool);
        return _connections == 0 ? Pool.CloseAsync() : Task.CompletedTask;
    }
}
