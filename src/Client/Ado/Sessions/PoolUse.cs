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
    private int _connections;
    private bool _isCleared;

    private PoolUse(DbPool pool) => _placeInIdle = new(pool);

    public DbPool Pool => _placeInIdle.Value;

    public static PoolUse Of(string dsn) => All.GetValue(DbRegistry.Shared.Cached(dsn), pool => new PoolUse(pool));

    public static void ClearAll() => Task.WaitAll([.. All.Select(entry => entry.Value.Clear())]);

    public bool TryJoin()
    {
        lock (_gate)
        {
            var isUsable = !_isCleared && !Pool.IsDisposed;
            if (isUsable && _connections++ == 0)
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
            if (--_connections == 0 && (_isCleared || clearsIfLast))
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
