using System.Runtime.CompilerServices;

namespace AsyncDb.Ado.Sessions;

/// <summary>The open connections of one cached pool, so that clearing it can wait for the last of them.</summary>
internal sealed class PoolUse
{
    private static readonly ConditionalWeakTable<DbPool, PoolUse> All = [];

    private readonly Lock _gate = new();
    private int _connections;
    private bool _isCleared;

    private PoolUse(DbPool pool) => Pool = pool;

    public DbPool Pool { get; }

    public static PoolUse Of(string dsn) => All.GetValue(DbRegistry.Shared.Cached(dsn), pool => new PoolUse(pool));

    public static void ClearAll() => Task.WaitAll([.. All.Select(entry => entry.Value.Clear())]);

    public bool TryJoin()
    {
        lock (_gate)
        {
            var isUsable = !_isCleared && !Pool.IsDisposed;
            _connections += isUsable ? 1 : 0;
            return isUsable;
        }
    }

    /// <summary>If that stops the workers, the task ends when they have exited.</summary>
    public Task Leave(bool clearsIfLast)
    {
        lock (_gate)
        {
            return --_connections == 0 && (_isCleared || clearsIfLast) ? ClearNow() : Task.CompletedTask;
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

    private Task ClearNow()
    {
        _isCleared = true;
        DbRegistry.Shared.Forget(Pool);
        return _connections == 0 ? Pool.CloseAsync() : Task.CompletedTask;
    }
}
