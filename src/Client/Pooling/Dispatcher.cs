using AsyncDb.Protocol;
using AsyncDb.Requests;
using AsyncDb.Scopes;
using AsyncDb.Sessions;
using AsyncDb.Timing;

namespace AsyncDb.Pooling;

/// <summary>
/// The heart of a pool: it takes requests, hands them to sessions in order, and sees their answers. One lock guards it and its
/// parts, and is taken before a link's. Every change ends in <see cref="Advance"/>.
/// </summary>
[System.Diagnostics.CodeAnalysis.SuppressMessage("Design", "CA1001", Justification = "The alarm is disposed when the last worker has exited.")]
internal sealed class Dispatcher : IRequestSink, IRequestHolder
{
    private static readonly ErrorInfo Disposed = new(ErrorKind.Closed, Outcome.NotRun, "The pool has been disposed.") { IsFatal = true };

    private readonly WorkerSet _workers;
    private readonly Upkeep _upkeep;
    private readonly SessionSet _sessions;
    private readonly Router _router;
    private readonly Demand _demand;
    private readonly Snapshots _snapshots;
    private readonly Assigner _assigner;
    private readonly Isolation _isolation;
    private readonly Retries _retries;
    private readonly WaitLimits _limits;
    private readonly TaskCompletionSource _completion = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private ErrorInfo? _refusal;
    private long _lastNumber;
    private bool _isAborted;
    private bool _hasEnded;
    private volatile bool _isClosing;

    public Dispatcher(Connector connector)
    {
        _refusal = connector.NameError;
        Relay = new Relay(connector.Notifier.Log);
        _ = AlarmThread.Hold();
        Alarm = new Alarm(OnAlarm);
        Waiting = new WaitingRoom(Relay, connector.Options.MaxQueuedBytes);
        _workers = new WorkerSet(this, connector);
        _upkeep = new Upkeep(this, connector);
        _sessions = new SessionSet(this, connector, _workers, _upkeep);
        _router = new Router(_sessions, _workers, connector);
        _demand = new Demand(this, connector, _sessions, _router);
        Ahead = new SendAhead(this, connector, _workers, _router, _demand);
        _snapshots = new Snapshots(this, connector, _sessions, _router, _upkeep);
        _assigner = new Assigner(this, _router, _demand, _snapshots, _upkeep);
        _isolation = new Isolation(_workers, _sessions, _router, _upkeep, Waiting);
        _retries = new Retries(this, connector, _router);
        _limits = new WaitLimits(this, connector, _sessions, _router);
        using var section = Relay.Enter();
        Advance(Clock.Now);
    }

    public Relay Relay { get; }

    public Alarm Alarm { get; }

    public WaitingRoom Waiting { get; }

    public SendAhead Ahead { get; }

    /// <summary>How many requests have no session, here or in the worker. Needs the lock.</summary>
    public int Queued => Waiting.Count + Ahead.Count;

    public bool IsClosing => _isClosing;

    /// <summary>Whether requests are still taken. Needs the lock.</summary>
    public bool IsOpen => _refusal is null;

    /// <summary>Ends when it is closed and every worker has exited.</summary>
    public Task Completion => _completion.Task;

    public PoolStats Stats
    {
        get
        {
            using var section = Relay.Enter();
            return _sessions.Count(_limits.Timeouts);
        }
    }

    public int ConnectionLimit => _workers.ConnectionLimit;

    /// <summary>Whether a transaction has the SQLite writer to itself.</summary>
    public bool IsWriterHeld
    {
        get
        {
            using var section = Relay.Enter();
            return _router.Writer is { Claim: not null };
        }
    }

    public void Submit(Request request)
    {
        var ticket = request.Supervisor as PoolTicket ?? new PoolTicket(this);
        request.Supervisor = ticket;
        request.Flow = FlowMarks.Current;
        using var section = Relay.Enter();
        request.Holder = this;
        var refusal = _refusal
            ?? (request.StopCause is not null ? StopCause.BeforeStart
            : Waiting.Budget.Fits(request) ? null
            : Waiting.Budget.Refusal(request, "the pool", Queued));
        if (refusal is not null)
        {
            Relay.Deliver(request, refusal);
            return;
        }

        var now = Clock.Now;
        request.Since = now;
        request.Number = ++_lastNumber;
        Waiting.Budget.Add(request);
        if (request.RunsAppCode)
        {
            _isolation.Begin(null);
        }

        _router.Classify(request, ticket);
        if (_assigner.TrySendToSnapshot(request, ticket, now))
        {
            return;
        }

        (_router.NeedsWriter(request) ? Waiting.Writes : Waiting.Others).Add(request);
        Advance(now);
    }

    public void Withdraw(Request request)
    {
        using var section = Relay.Enter();
        if (Waiting.Contains(request))
        {
            Waiting.End(request, StopCause.BeforeStart);
            Advance(Clock.Now);
        }
    }

    public Task WhenHasCapacity()
    {
        using var section = Relay.Enter();
        return Waiting.Budget.WhenHasRoom();
    }

    public void Close()
    {
        using var section = Relay.Enter();
        if (!_isClosing)
        {
            _isClosing = true;
            _refusal = Disposed;
            Advance(Clock.Now);
        }
    }

    /// <summary>Closes, fails what waits, and stops every worker.</summary>
    public void Abort(ErrorInfo error)
    {
        using var section = Relay.Enter();
        _isClosing = _isAborted = true;
        Break(error);
        _sessions.StopAll(error);
        Advance(Clock.Now);
    }

    /// <summary>A session has taken a request that was sent ahead.</summary>
    public void OnTaken(PoolTicket ticket, Request request, IRequestSession link)
    {
        using var section = Relay.Enter();
        var now = Clock.Now;
        Ahead.Remove(ticket);
        foreach (var session in _sessions.All)
        {
            if (session.Link == link)
            {
                _assigner.NoteStart(request, ticket, session, now);
            }
        }

        // Its answer will advance the pool too, but may be slow to come.
        if (Ahead.Count == 0 ? Waiting.Count > 0 || _isClosing : Waiting.Others.Count > 0 && Ahead.Count == Router.DeepLoad / 2)
        {
            Advance(now);
        }
    }

    /// <summary>See <see cref="IRequestSupervisor.TakeOver"/>.</summary>
    public bool OnAnswer(PoolTicket ticket, Request request, ErrorInfo? error, SessionStatus status)
    {
        using var section = Relay.Enter();
        var now = Clock.Now;
        var session = ticket.Session;
        _assigner.NoteEnd(request, ticket, now, hasRun: error is not { Outcome: Outcome.NotRun });
        var isKept = !_isAborted && (error is null ? _retries.TryKeepForSnapshot(request, status, now) : _retries.TryKeep(session, request, error, now));
        if (!isKept)
        {
            Waiting.Dismiss(request);
        }

        if (session is not null)
        {
            if (error is { IsFatal: true })
            {
                _sessions.NoteFailure(session, error, now);
            }

            _snapshots.NoteAnswer(request, session, status, runsAgain: isKept, now);
            _retries.TakeOrphansBack(session, now);
            _upkeep.RetireIfDue(session);
        }

        if (_isAborted)
        {
            Waiting.EndAll(_refusal!);
        }

        Advance(now);
        return isKept;
    }

    public void OnRelease(PoolSession session)
    {
        using var section = Relay.Enter();
        var now = Clock.Now;
        var requests = session.Link!.Activity.Total - session.TotalAtClaim;
        session.LastAnswered = session.Claim!.Kind == ClaimKind.Lease ? session.LastAnswered : now;
        session.WasShared = session.Loan is null;
        session.Claim = null;
        session.Loan = null;
        session.LastActive = now;
        session.WasUsed |= requests > 0;
        session.Worker.Served += requests;
        _upkeep.RetireIfDue(session);
        Advance(now);
    }

    public void OnRelease(SnapshotShare share)
    {
        using var section = Relay.Enter();
        share.IsReleased = true;
        if (share.Session is { } session)
        {
            _snapshots.Leave(share);
            if (!session.IsHeld)
            {
                Advance(Clock.Now);
            }
        }
    }

    /// <summary>A lease would give its session up.</summary>
    public void OnOffer()
    {
        using var section = Relay.Enter();
        if (Queued > 0)
        {
            _limits.TakeOffers(Clock.Now);
        }
    }

    /// <summary>Adds a session to the limit of the options for each open ADO.NET connection, up to the limit in their connection string.</summary>
    public void AllowFor(int openConnections, int limit)
    {
        using var section = Relay.Enter();
        _workers.OpenConnections = openConnections;
        _workers.ConnectionLimit = limit;
        if (Queued > 0)
        {
            Advance(Clock.Now);
        }
    }

    /// <summary>Has the workers exit when they have finished, but for one in which the app has left something. Later requests start others.</summary>
    public void RetireWorkers()
    {
        using var section = Relay.Enter();
        _workers.All.FindAll(worker => !worker.Sessions.Exists(session => session is { Claim: null, HasOwnState: true })).ForEach(_upkeep.Retire);
        Advance(Clock.Now);
    }

    /// <summary>One of a worker's sessions could not be stopped, so the worker will be killed.</summary>
    public void OnGivenUp(PoolWorker worker)
    {
        using var section = Relay.Enter();
        _upkeep.Retire(worker);
        Advance(Clock.Now);
    }

    /// <summary>A scope or lease is about to run the app's code on its session.</summary>
    public void Isolate(PoolSession session)
    {
        using var section = Relay.Enter();
        if (_isolation.Begin(session))
        {
            Advance(Clock.Now);
        }
    }

    public void DismissWriter(SessionLink link)
    {
        using var section = Relay.Enter();
        if (_router.Writer is { } writer && writer.Link == link)
        {
            _router.Forget(writer);
            Advance(Clock.Now);
        }
    }

    /// <summary>A session has ended. Needs the lock.</summary>
    public void Forget(PoolSession session)
    {
        // With writes still on their way back, the role passes on when the last of them is in the queue again.
        if (session.IsDoneWriting)
        {
            _router.Forget(session);
        }
    }

    /// <summary>Fails every request from now on. Needs the lock.</summary>
    public void Break(ErrorInfo error)
    {
        _refusal ??= error;
        Waiting.EndAll(error);
    }

    /// <summary>Does whatever has become possible. Needs the lock.</summary>
    public void Advance(TimeSpan now)
    {
        if (Queued > 0)
        {
            Ahead.Review();
            _assigner.HandOut(now);
        }

        if (Ahead.Count > 0)
        {
            Ahead.TellSessions(now);
        }

        if (Queued > 0)
        {
            _limits.Watch(now);
        }

        if (_isClosing)
        {
            _limits.TakeOffers(now);
            _sessions.WindDown(now);
        }

        _sessions.Grow(now, _demand.Count(now));
        _workers.CloseEmpty(now);
        if (_isClosing && !_hasEnded && Waiting.Budget.Used == 0 && _sessions.All.Count == 0 && _workers.All.Count == 0)
        {
            _hasEnded = true;
            Alarm.Dispose();
            AlarmThread.Release();
            Relay.Do(_completion.SetResult);
        }
    }

    private void OnAlarm()
    {
        using var section = Relay.Enter();
        var now = Clock.Now;
        Alarm.Clear();
        _retries.ResumePaused(now);
        _limits.Enforce(now);
        _snapshots.MakeRoom(isStuck: _demand.IsStuck(now), now);
        _isolation.MakeRoom();
        _upkeep.Tend(_sessions.All, now);
        Advance(now);
    }
}
