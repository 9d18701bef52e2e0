using System.Diagnostics;
using AsyncDb.Protocol;
using AsyncDb.Sql;
using AsyncDb.Worker.Requests;

namespace AsyncDb.Worker.Drivers.Sqlite;

/// <summary>
/// Runs queued requests in one hidden transaction: reads share a snapshot, and writes share a commit. Whatever could
/// differ from running them one by one undoes the group, and its members go back to the queue.
/// </summary>
internal sealed unsafe class SqliteBatcher(SqliteEngine engine, CarriedCounters counters, MovedFileGuard files, DriverSetup setup)
{
    private const int DeferredKeyViolations = 10;
    private const int LongSnapshot = 16;
    private const int MaxHeldBytes = 256 << 10;
    private const int CommitWaitMilliseconds = 50;

    /// <summary>A member that is still running after this span is stopped, and run alone.</summary>
    public static readonly long InterruptAfter = Stopwatch.Frequency * 6 / 1000;

    // A batch takes no new member after this span.
    private static readonly long OpenFor = Stopwatch.Frequency * 3 / 1000;

    private static readonly long FlushEvery = Stopwatch.Frequency / 10_000;

    private readonly List<Member> _members = [];
    private readonly GroupVetting _vetting = new(engine);
    private Mode _mode;

    private enum Mode
    {
        None,
        Snapshot,
        Group,

        /// <summary>A group whose last member has to run alone.</summary>
        Spoiled,
    }

    /// <summary>Whether the open transaction is a hidden one.</summary>
    public bool IsActive => _mode != Mode.None || engine.OwesRollback;

    /// <summary>Whether writes are sharing a commit, and the running one may still join it.</summary>
    public bool IsSoundGroup => _mode == Mode.Group && !engine.IsAutoCommit;

    /// <summary>An extension, or a function that was not registered through the driver, may have effects that no rollback undoes.</summary>
    public bool HasForeignCode { get; set; }

    /// <summary>Whether work that began at this timestamp has taken longer than a member may hold up its group.</summary>
    public static bool IsTooSlow(long start) => Stopwatch.GetTimestamp() - start > InterruptAfter;

    public bool TryRun(WorkerRequest first, IBatchHost session)
    {
        if (HasForeignCode || !engine.IsAutoCommit || engine.Watcher.KeysAreDeferred || KindOf(first, session) is not { } kind)
        {
            return false;
        }

        if (first.IsBlock && first.Text.Manners.TakeSoloRun())
        {
            return false;
        }

        if (kind == StatementKind.Write)
        {
            setup.Inbox.ReceiveAvailable();
        }

        var next = setup.Inbox.Peek() is { } waiting ? KindOf(waiting, session) : null;
        var sharesSnapshot = kind == StatementKind.Query && next == StatementKind.Query;
        var sharesCommit = kind == StatementKind.Write && next is not null && !engine.Watcher.JournalIsOff;
        if (!(sharesSnapshot || sharesCommit) || !TryBegin(first))
        {
            return false;
        }

        if (sharesSnapshot)
        {
            RunSnapshot(first, session);
        }
        else
        {
            RunGroup(first, session);
        }

        return true;
    }

    /// <summary>For the running statement, when it turns out to need a transaction of its own. False means that it must fail now.</summary>
    public bool TryLeave()
    {
        if (_mode == Mode.Snapshot)
        {
            EndSnapshot();
        }

        _ = TryLeaveGroupOnce();
        if (engine.Watcher.Subject is { } running)
        {
            running.MustRunAlone = true;
        }

        return !IsActive;
    }

    /// <summary>As <see cref="TryLeave"/>, but a snapshot goes on, and the statement may join a later group.</summary>
    public bool TryLeaveGroupOnce()
    {
        _mode = _mode == Mode.Group ? Mode.Spoiled : _mode;
        return _mode != Mode.Spoiled;
    }

    /// <summary>For a statement that is about to run. False means that it has spoiled the group, and must fail now.</summary>
    public bool Admits(SqlStatement statement, SqliteStatement prepared)
    {
        _mode = _mode == Mode.Group && !_vetting.Admits(statement, prepared) ? Mode.Spoiled : _mode;
        return _mode != Mode.Spoiled;
    }

    /// <summary>Spoils the group if the statement that has just run in it should not have.</summary>
    public void Review(SqliteStatement prepared) => _mode = _mode == Mode.Group && !_vetting.StillAdmits(prepared) ? Mode.Spoiled : _mode;

    /// <summary>A function may catch a statement's error and go on, though alone that statement might have succeeded.</summary>
    public void NoteFailure(ErrorInfo error) => _mode = _mode == Mode.Group && _members[^1].Request.IsBlock && !IsRefusal(error) ? Mode.Spoiled : _mode;

    /// <summary>See <see cref="Driver.CommitEarlierRequests"/>. If it fails, they are undone with the last.</summary>
    public void CommitAllButLast()
    {
        if (_members.Count < 2 || engine.IsAutoCommit)
        {
            return;
        }

        _mode = Mode.Spoiled;
        setup.Interrupter.Deadline = 0;
        if (engine.TryRun($"rollback to savepoint {Driver.BlockSavepoint}") && TryCommit(_members[^2]))
        {
            _members.RemoveRange(0, _members.Count - 1);
            setup.Replies.ReleaseHeld();
            setup.Outbox.Flush();
            setup.Replies.Hold();
        }
    }

    /// <summary>A block that has to wait for the write lock does so alone, where it may be tried again.</summary>
    private bool TryBegin(WorkerRequest first)
    {
        using var noWait = engine.Busy.Shorten(0);
        return engine.TryRun(first.IsBlock ? "begin immediate" : "begin");
    }

    private StatementKind? KindOf(WorkerRequest request, IBatchHost session) =>
        request.IsBlock ? (session.IsGroupableBlock(request) ? StatementKind.Write : null)
        : session.BatchableStatement(request) is { } statement && engine.FindCached(statement) is not { MustRunAlone: true } ? statement.Kind
        : null;

    private void RunSnapshot(WorkerRequest first, IBatchHost session)
    {
        // Only requests that are here already: a later one may have to see a write that the snapshot lacks.
        var newest = setup.Inbox.NewestWaitingId;
        var remaining = setup.Inbox.Waiting;
        var lastQuarter = remaining >= LongSnapshot ? remaining / 4 : -1;
        var now = Stopwatch.GetTimestamp();
        var (closesAt, flushAt) = (now + OpenFor, now + FlushEvery);
        _mode = Mode.Snapshot;
        session.RunAlone(first);
        while (_mode == Mode.Snapshot && setup.Replies.LastError is null && (now = Stopwatch.GetTimestamp()) < closesAt
            && TryStartNext(session, newest, readsOnly: true) is { } next)
        {
            if (--remaining == lastQuarter || now > flushAt)
            {
                // The callers make their next requests while the rest runs, and a client that polls does not give up.
                setup.Outbox.Flush();
                flushAt = now + FlushEvery;
            }

            session.RunAlone(next);
        }

        EndSnapshot();
    }

    private WorkerRequest? TryStartNext(IBatchHost session, long newest, bool readsOnly)
    {
        var next = setup.Inbox.Peek();
        var mayJoin = next?.Id <= newest && KindOf(next, session) is { } kind && (kind == StatementKind.Query || !readsOnly)
            && !(next.IsBlock && next.Text.Manners.OwesSoloRuns);
        return mayJoin && setup.Inbox.TryStart(next) ? next : null;
    }

    private void EndSnapshot()
    {
        if (_mode == Mode.Snapshot)
        {
            engine.EndRead();
        }

        _mode = Mode.None;
    }

    private void RunGroup(WorkerRequest first, IBatchHost session)
    {
        _mode = Mode.Group;
        engine.Busy.HasGivenUp = false;
        setup.Replies.Hold();
        var isSound = RunMembers(first, session);
        setup.Interrupter.Deadline = 0;
        if (_members.Count == 1 && FailedAsIfAlone(_members[0]))
        {
            engine.Abandon();
            setup.Replies.ReleaseHeld();
        }
        else if (isSound && TryCommit(_members[^1]))
        {
            setup.Replies.ReleaseHeld();
            setup.Outbox.Flush();
        }
        else
        {
            Undo(_members[0]);
            foreach (var member in isSound ? _members : _members[^1..])
            {
                member.Request.RunsAlone = true;
            }

            setup.Inbox.Rewind(_members[0].Request);
        }

        _mode = Mode.None;
        _members.Clear();
    }

    /// <summary>Returns false if the last member spoiled the group.</summary>
    private bool RunMembers(WorkerRequest first, IBatchHost session)
    {
        var newest = setup.Inbox.NewestWaitingId;
        if (!RunMember(first, session) || setup.Replies.LastError is not null)
        {
            return false;
        }

        // Counted from here: until the first has finished, nobody is held back.
        var start = Stopwatch.GetTimestamp();
        setup.Interrupter.Deadline = start + InterruptAfter;
        while (setup.Replies.HeldBytes < MaxHeldBytes && Stopwatch.GetTimestamp() < start + OpenFor
            && TryStartNext(session, newest, readsOnly: false) is { } next)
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
        var member = new Member(request, NativeSqlite.LastRowId(engine.Db), NativeSqlite.TotalChanges(engine.Db));
        var isFirst = _members.Count == 0;
        _members.Add(member);
        session.RunAlone(request);
        var isIntact = IsSoundGroup && !HasDeferredViolations();
        if (request.IsBlock && (!isIntact || !isFirst))
        {
            request.Text.Manners.Note(hasSpoiledGroup: !isIntact);
        }

        return isIntact && (setup.Replies.LastError is not { } error || (IsRefusal(error) && LeftNoTrace(error, member)));
    }

    /// <summary>Whether the first member's error stands. Running it again would repeat a wait that has been served.</summary>
    private bool FailedAsIfAlone(Member member)
    {
        if (setup.Replies.LastError is not { } error || !LeftNoTrace(error, member))
        {
            return false;
        }

        // Once the transaction has read, if only to prepare a statement, SQLite reports a lock without waiting.
        var waitedInVain = (error.Code & 0xFF) == NativeSqlite.Busy && engine.Busy.HasGivenUp;

        // A function that was too slow for its group is told to stop, though nobody has cancelled it.
        var wasCancelled = error.IsCancellation && member.Request.Stop != StopMode.None;
        return waitedInVain || wasCancelled || (_mode == Mode.Group && IsRefusal(error));
    }

    // The errors that are known not to depend on whether the transaction is shared.
    private static bool IsRefusal(ErrorInfo error) =>
        error.Kind is ErrorKind.Usage or ErrorKind.Conflict or ErrorKind.Function || (error.Code & 0xFF) == NativeSqlite.Constraint;

    // A block has gone back to its savepoint.
    private bool LeftNoTrace(ErrorInfo error, Member member) =>
        error.Outcome != Outcome.Unknown && (member.Request.IsBlock || NativeSqlite.TotalChanges(engine.Db) == member.ChangesBefore);

    private bool HasDeferredViolations()
    {
        int current, highest;
        return NativeSqlite.DatabaseStatus(engine.Db, DeferredKeyViolations, &current, &highest, 0) != NativeSqlite.Ok || current != 0;
    }

    private bool TryCommit(Member last)
    {
        // A long wait for readers is left to the members alone, where each can be cancelled.
        using var shortWait = engine.Busy.Shorten(CommitWaitMilliseconds);
        setup.Outbox.FlushWithHorizon(last.Request.Id);
        return !files.HasMoved && engine.TryRun("commit");
    }

    /// <summary>Rolls back, and restores the two counters that a rollback leaves as they are.</summary>
    private void Undo(Member first)
    {
        engine.Abandon();
        setup.Replies.DiscardHeld();
        NativeSqlite.SetLastRowId(engine.Db, first.RowIdBefore);
        counters.TakeBack(NativeSqlite.TotalChanges(engine.Db) - first.ChangesBefore);
    }

    private readonly record struct Member(WorkerRequest Request, long RowIdBefore, long ChangesBefore);
}
