using System.Diagnostics;
using AsyncDb.Protocol;
using AsyncDb.Worker.Requests;
using Microsoft.Data.Sqlite;

namespace AsyncDb.Worker.Drivers.Sqlite;

/// <summary>
/// A hidden read transaction that outlasts its query, as the lock of an open reader does in the driver. The queries in that
/// reader's loop run in it, and any other request ends it.
/// </summary>
[System.Diagnostics.CodeAnalysis.SuppressMessage("Design", "CA1001", Justification = "The stand-in is disposed after each statement.")]
internal sealed class HeldSnapshot(SqliteEngine engine, SqliteConnection connection, SqliteBatcher batcher, TransactionGuard guard, DriverSetup setup)
{
    private bool _isOpen;
    private volatile SnapshotStandIn? _standIn;

    public bool IsOpen => _isOpen && !engine.IsAutoCommit;

    private WorkerRequest? Request => setup.Interrupter.Current;

    public void BeforeRequest(WorkerRequest request)
    {
        if (!request.IsInSnapshot)
        {
            End();
        }
    }

    public void BeforeStatement()
    {
        if (batcher.HasForeignCode)
        {
            if (IsOpen)
            {
                _standIn = new SnapshotStandIn(engine, guard, connection.Handle);
                End();
            }
        }
        else if (Request is { TakesSnapshot: true } request && (IsOpen || TryBegin()))
        {
            setup.Interrupter.Deadline = request.SharesSnapshot ? Stopwatch.GetTimestamp() + SqliteBatcher.InterruptAfter : 0;
        }
    }

    public void OnFirstRow()
    {
        if (batcher.HasForeignCode && _standIn is null && Request is { TakesSnapshot: true } && engine.IsAutoCommit && engine.Schemas.AreLocked)
        {
            _standIn = new SnapshotStandIn(engine, guard, watched: null);
        }
    }

    /// <summary>Call it once the statement has been reset, whether or not it failed.</summary>
    public void AfterStatement()
    {
        if (_standIn is not null)
        {
            TryBegin();
            _standIn.Dispose();
            _standIn = null;
        }

        if (!_isOpen)
        {
            return;
        }

        setup.Interrupter.Deadline = 0;
        if (IsOpen && engine.Schemas.IsWriting)
        {
            CommitWrite();
        }
        else if (!IsOpen || !engine.Schemas.AreLocked || (Request is { TakesSnapshot: true } request && !HasWriteAheadLog() && !request.KeepsLock))
        {
            // A query that read no table has no snapshot. And without a log, the lock would keep others from committing.
            End();
        }
    }

    /// <summary>See <see cref="SnapshotStandIn.TryStopQuery"/>.</summary>
    public bool TryStopQuery() => _standIn?.TryStopQuery() == true;

    /// <summary>Whether the query was stopped only because others are waiting behind it.</summary>
    public bool WasTooSlow(ErrorInfo error) => error.IsCancellation && Request is { SharesSnapshot: true, Stop: StopMode.None };

    public void End()
    {
        if (_isOpen)
        {
            engine.EndRead();
        }

        _isOpen = false;
    }

    private bool TryBegin() => _isOpen = engine.IsAutoCommit && engine.TryRun("begin");

    /// <summary>A function inside the query has written, which has to last before the query is answered.</summary>
    private void CommitWrite()
    {
        setup.Outbox.Flush();
        _isOpen = false;
        try
        {
            engine.Run("commit");
        }
        finally
        {
            engine.Abandon();
        }
    }

    // Only a pool's sessions keep the mark, and another one may have switched the mode since.
    private bool HasWriteAheadLog()
    {
        var hasLog = (engine.Watcher.Marks & SessionStatus.WriteAheadLog) != 0;
        if (!hasLog)
        {
            engine.ReadRows("pragma journal_mode", row => hasLog = row.Text(0) == "wal");
            engine.Watcher.Marks |= hasLog && engine.IsPooled ? SessionStatus.WriteAheadLog : 0;
        }

        return hasLog;
    }
}
