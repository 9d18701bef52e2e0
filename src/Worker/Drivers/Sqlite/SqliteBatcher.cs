using System.Diagnostics;
using AsyncDb.Sql;
using AsyncDb.Worker.Loop;
using Microsoft.Data.Sqlite;
using SQLitePCL;

namespace AsyncDb.Worker.Drivers.Sqlite;

/// <summary>
/// Runs queued requests in one hidden transaction: reads share a snapshot, and writes share a commit. Whatever could
/// differ from running them one by one undoes the group, and its members go back to the queue.
/// </summary>
internal sealed unsafe class SqliteBatcher(SqliteEngine engine, SqliteConnection connection, DriverSetup setup)
{
    private const int DeferredKeyViolations = 10;
    private const int Innocuous = 0x200000;
    private const int LongSnapshot = 16;
    private const int MaxHeldBytes = 256 << 10;
    private const int CommitWaitMilliseconds = 50;

    // A batch takes no new member after the first span; a member still running after the second is stopped and run alone.
    private static readonly long OpenFor = Stopwatch.Frequency * 3 / 1000;
    private static readonly long InterruptAfter = Stopwatch.Frequency * 6 / 1000;

    private static readonly long FlushEvery = Stopwatch.Frequency / 10_000;

    private readonly List<WorkerRequest> _members = [];
    private readonly VirtualTables _virtualTables = new(engine);
    private Mode _mode;
    private long _undoneChanges;

    private enum Mode
    {
        None,
        Snapshot,
        Group,

        /// <summary>A group whose last member has to run alone.</summary>
        Spoiled,
    }

    /// <summary>Whether the open transaction is a hidden one.</summary>
    public bool IsActive => _mode != Mode.None;

    /// <summary>An extension, or a function that was not registered through the driver, may have effects that no rollback undoes.</summary>
    public bool HasForeignCode { get; set; }

    public bool TryRun(WorkerRequest first, IBatchHost session)
    {
        if (HasForeignCode || !engine.IsAutoCommit || KindOf(first, session) is not { } kind)
        {
            return false;
        }

        if (kind == StatementKind.Write)
        {
            setup.Inbox.ReceiveAvailable();
        }

        var next = setup.Inbox.Peek() is { } waiting ? KindOf(waiting, session) : null;
        if (kind == StatementKind.Query && next == StatementKind.Query)
        {
            RunSnapshot(first, session);
            return true;
        }

        if (kind == StatementKind.Write && next is not null && engine.Watcher is { JournalWasTurnedOff: false, KeysAreDeferred: false })
        {
            RunGroup(first, session);
            return true;
        }

        return false;
    }

    /// <summary>For the running statement, when it turns out to need a transaction of its own. False means that it must fail now.</summary>
    public bool TryLeave()
    {
        if (_mode == Mode.Snapshot)
        {
            EndSnapshot();
        }

        _mode = _mode == Mode.Group ? Mode.Spoiled : _mode;
        if (engine.Watcher.Subject is { } running)
        {
            running.MustRunAlone = true;
        }

        return _mode == Mode.None;
    }

    /// <summary>Spoils the group if the statement that has just run in it should not have.</summary>
    public void Review(SqliteStatement statement)
    {
        if (_mode == Mode.Group)
        {
            _virtualTables.MarkIfWrittenBy(statement);
            _mode = statement.MustRunAlone ? Mode.Spoiled : _mode;
        }
    }

    private StatementKind? KindOf(WorkerRequest request, IBatchHost session) =>
        session.BatchableStatement(request) is { } statement && engine.FindCached(statement) is not { MustRunAlone: true } ? statement.Kind : null;

    private void RunSnapshot(WorkerRequest first, IBatchHost session)
    {
        // Only requests that are here already: a later one may have to see a write that the snapshot lacks.
        var remaining = setup.Inbox.Waiting;
        var lastQuarter = remaining >= LongSnapshot ? remaining / 4 : -1;
        var now = Stopwatch.GetTimestamp();
        var (closesAt, flushAt) = (now + OpenFor, now + FlushEvery);
        engine.Run("begin");
        _mode = Mode.Snapshot;
        session.RunAlone(first);
        while (remaining-- > 0 && _mode == Mode.Snapshot && setup.Replies.LastError is null && (now = Stopwatch.GetTimestamp()) < closesAt
            && setup.Inbox.Peek() is { } next && KindOf(next, session) == StatementKind.Query && setup.Inbox.TryStart(next))
        {
            if (now > flushAt || remaining == lastQuarter)
            {
                // The callers make their next requests while the rest runs, and a client that polls does not give up.
                setup.Outbox.Flush();
                flushAt = now + FlushEvery;
            }

            session.RunAlone(next);
        }

        EndSnapshot();
    }

    private void EndSnapshot()
    {
        if (_mode == Mode.Snapshot && !engine.IsAutoCommit)
        {
            engine.Run("commit");
        }

        _mode = Mode.None;
    }

    private void RunGroup(WorkerRequest first, IBatchHost session)
    {
        var (rowId, changes) = (NativeSqlite.LastRowId(engine.Db), NativeSqlite.TotalChanges(engine.Db));
        engine.Run("begin");
        _mode = Mode.Group;
        setup.Replies.Hold();
        var isSound = RunMembers(first, session);
        setup.Interrupter.Deadline = 0;

        // A first member that failed without a trace has met just what it would have met alone, perhaps after a long wait.
        var failedCleanly = _members.Count == 1 && _mode == Mode.Group && setup.Replies.LastError is { Outcome: not Outcome.Unknown }
            && NativeSqlite.TotalChanges(engine.Db) == changes;
        if (failedCleanly)
        {
            Rollback();
            setup.Replies.ReleaseHeld();
        }
        else if (isSound && TryCommit())
        {
            setup.Replies.ReleaseHeld();
            setup.Outbox.Flush();
        }
        else
        {
            Undo(rowId, changes);
            foreach (var member in isSound ? _members : _members[^1..])
            {
                member.RunsAlone = true;
            }

            setup.Inbox.Rewind(first);
        }

        _mode = Mode.None;
        _members.Clear();
        _virtualTables.Forget();
    }

    /// <summary>Returns false if the last member spoiled the group.</summary>
    private bool RunMembers(WorkerRequest first, IBatchHost session)
    {
        var remaining = setup.Inbox.Waiting;
        if (!RunMember(first, session) || setup.Replies.LastError is not null)
        {
            return false;
        }

        // Counted from here: until the first has finished, nobody is held back.
        var start = Stopwatch.GetTimestamp();
        setup.Interrupter.Deadline = start + InterruptAfter;
        while (remaining-- > 0 && setup.Replies.HeldBytes < MaxHeldBytes && Stopwatch.GetTimestamp() < start + OpenFor
            && setup.Inbox.Peek() is { } next && KindOf(next, session) is not null && setup.Inbox.TryStart(next))
        {
            if (!RunMember(next, session))
            {
                return false;
            }
        }

        return true;
    }

    private bool RunMember(WorkerRequest request, IBatchHost session)
    {
        var changes = NativeSqlite.TotalChanges(engine.Db);
        _members.Add(request);
        session.RunAlone(request);
        if (_mode == Mode.Spoiled || engine.IsAutoCommit || HasDeferredViolations())
        {
            return false;
        }

        // SQLite undoes a statement that breaks a constraint. After other errors it may leave that to the transaction's end.
        return setup.Replies.LastError is not { } error
            || ((error.Kind == ErrorKind.Usage || (error.Code & 0xFF) == NativeSqlite.Constraint) && NativeSqlite.TotalChanges(engine.Db) == changes);
    }

    private bool HasDeferredViolations()
    {
        int current, highest;
        return NativeSqlite.DatabaseStatus(engine.Db, DeferredKeyViolations, &current, &highest, 0) != NativeSqlite.Ok || current != 0;
    }

    private bool TryCommit()
    {
        // A long wait for readers is left to the members alone, where each can be cancelled.
        var timeout = engine.Busy.TimeoutMilliseconds;
        engine.Busy.TimeoutMilliseconds = Math.Min(timeout, CommitWaitMilliseconds);
        setup.Outbox.FlushWithHorizon(_members[^1].Id);
        try
        {
            engine.Run("commit");
            return true;
        }
        catch (RequestException)
        {
            return false;
        }
        finally
        {
            engine.Busy.TimeoutMilliseconds = timeout;
        }
    }

    private void Rollback()
    {
        if (!engine.IsAutoCommit)
        {
            engine.Run("rollback");
        }
    }

    /// <summary>Rolls back, and restores the two counters that a rollback leaves as they are.</summary>
    private void Undo(long rowId, long changes)
    {
        Rollback();
        setup.Replies.DiscardHeld();
        NativeSqlite.SetLastRowId(engine.Db, rowId);
        var undone = NativeSqlite.TotalChanges(engine.Db) - changes;
        if (undone > 0 && _undoneChanges == 0)
        {
            raw.sqlite3_create_function(connection.Handle, "total_changes", 0, Innocuous, null, (context, _, _) =>
                raw.sqlite3_result_int64(context, NativeSqlite.TotalChanges(engine.Db) - _undoneChanges));
        }

        _undoneChanges += undone;
    }
}
