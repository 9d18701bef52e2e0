using System.Diagnostics;
using SQLitePCL;

namespace AsyncDb.Worker.Drivers.Sqlite;

/// <summary>
/// An open statement that holds a snapshot without a transaction, so that a function which the worker does not see may begin one.
/// <c>sqlite3_interrupt</c> would end it too, so the query beside it is stopped from a progress handler where that is safe.
/// </summary>
internal sealed class SnapshotStandIn : IDisposable
{
    private const int StepsBetweenLooks = 64;

    // Some single steps take long, such as counting a table's rows.
    private static readonly TimeSpan Patience = TimeSpan.FromMilliseconds(250);

    private readonly SqliteStatement _statement = new();
    private readonly sqlite3? _watched;
    private readonly TransactionGuard _guard;
    private readonly long _commits;
    private long _stopSince;

    /// <param name="engine">The connection.</param>
    /// <param name="guard">Its count of commits.</param>
    /// <param name="watched">Its handle, if the snapshot has to outlast a stop.</param>
    public SnapshotStandIn(SqliteEngine engine, TransactionGuard guard, sqlite3? watched)
    {
        (_guard, _commits) = (guard, guard.Commits);
        _ = _statement.Prepare(engine.Db, "select 1 from sqlite_schema") == NativeSqlite.Ok && NativeSqlite.Step(_statement.Handle) == NativeSqlite.Row;

        // A connection has one handler, which may be the app's. The guard's hooks have made the record of them.
        if (watched?.GetOrCreateExtra<hook_handles>(static () => null!) is { progress: null })
        {
            _watched = watched;
            raw.sqlite3_progress_handler(watched, StepsBetweenLooks, _ => Volatile.Read(ref _stopSince) != 0 && engine.IsStepping && MayStop ? 1 : 0, null);
        }
    }

    // A handler can make a write fail after its commit.
    private bool MayStop => _watched is not null && _guard.Commits == _commits;

    /// <summary>For any thread. False if the query has to be interrupted, which ends the snapshot.</summary>
    public bool TryStopQuery()
    {
        Interlocked.CompareExchange(ref _stopSince, Stopwatch.GetTimestamp(), 0);
        return MayStop && Stopwatch.GetElapsedTime(_stopSince) < Patience;
    }

    public void Dispose()
    {
        if (_watched is not null)
        {
            raw.sqlite3_progress_handler(_watched, 0, null, null);
        }

        _statement.Dispose();
    }
}
