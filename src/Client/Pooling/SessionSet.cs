using AsyncDb.Names;
using AsyncDb.Requests;
using AsyncDb.Scopes;
using AsyncDb.Sessions;
using AsyncDb.Timing;

namespace AsyncDb.Pooling;

/// <summary>A pool's sessions, from their start to their end. The public members need the pool's lock.</summary>
[System.Diagnostics.CodeAnalysis.SuppressMessage("Design", "CA1001", Justification = "The token source has no timer.")]
internal sealed class SessionSet(Dispatcher dispatcher, Connector connector, WorkerSet workers, Upkeep upkeep)
{
    // Each session has threads and memory of its own, and the pool looks at all of them for each request.
    private const int MaxWithSnapshots = 1000;

    // Long enough for the next request to come, after a connection was lost while idle.
    private static readonly TimeSpan KeepEmptyWorker = TimeSpan.FromSeconds(10);

    private readonly PoolOptions _pool = connector.Pool;
    private readonly bool _isInMemory = connector.Name is { IsInMemory: true };

    // A limit that the app has not set leaves out the sessions that are kept for readers' loops.
    private readonly bool _isLimitForQueries =
        connector is { Pool: { HasOwnLimit: false, SessionsPerWorker: null }, Name: { Driver: DriverKind.Sqlite, IsInMemory: false } };

    private readonly CancellationTokenSource _closed = new();
    private TimeSpan? _shortSince;
    private TimeSpan? _closingSince;
    private TimeSpan _nextStart;
    private int _failuresInRow;
    private bool _hasConnected;
    private long _restarts;
    private long _connectFailures;

    public List<PoolSession> All { get; } = [];

    public int Limit => workers.SessionLimit;

    /// <summary>Null if a connect has succeeded since.</summary>
    public ErrorInfo? LastConnectFailure { get; private set; }

    public bool CanGrow => HasRoom && MayConnect;

    public bool HasRoom => (All.Count < Limit || (MayPassLimit && CountWithoutLoops() < Limit)) && workers.HasRoom;

    /// <summary>Whether another session can be started, now or once one is kept for a reader's loop. Then no reader need go without a snapshot.</summary>
    public bool CanGrowForSnapshots => (MayPassLimit || All.Count < Limit) && MayConnect && workers.HasRoom;

    /// <summary>Whether it has more sessions than its limit, for the sake of open readers.</summary>
    public bool HasPassedLimit => _isLimitForQueries && All.Count > Limit;

    public bool LacksWorkers => !workers.HasRoom;

    public bool HoldSnapshots => All.Exists(static session => session.HoldsSnapshot);

    private bool MayPassLimit => _isLimitForQueries && All.Count < MaxWithSnapshots;

    private bool MayConnect => LastConnectFailure is null && _pool.StartDelay != Timeout.InfiniteTimeSpan;

    private bool ReaderIsNext => dispatcher.Waiting.Others.First is { } next && PoolTicket.Of(next).WantsSnapshot;

    /// <summary>Starts sessions, given how many more the waiting requests could use.</summary>
    public void Grow(TimeSpan now, int wanted)
    {
        _shortSince = wanted == 0 ? null : _shortSince ?? now;
        if ((wanted == 0 && _pool.MinIdle == 0) || !HasRoom)
        {
            return;
        }

        var (serving, idle, starting) = (0, 0, 0);
        foreach (var session in All)
        {
            serving += session.State == SessionState.Serving ? 1 : 0;
            idle += session.IsIdle ? 1 : 0;
            starting += session.State == SessionState.Starting ? 1 : 0;
        }

        // The delay is for sessions that will soon be free. One that a snapshot holds may not be, and a reader may leave the idle writer alone.
        var isUrgent = serving == 0 || HoldSnapshots || (idle > 0 && ReaderIsNext);
        var isDue = wanted > starting && (isUrgent || dispatcher.Alarm.HasPassed(Clock.After(_shortSince!.Value, _pool.StartDelay), now));
        var missing = Math.Max(isDue ? wanted : 0, dispatcher.IsOpen ? _pool.MinIdle - idle : 0);

        // One at a time until one has connected: that spares a server in trouble, and lets the first create a SQLite file alone.
        missing = (_hasConnected && LastConnectFailure is null ? missing : Math.Min(missing, 1)) - starting;
        for (; missing > 0 && HasRoom && dispatcher.Alarm.HasPassed(_nextStart, now); missing--)
        {
            var session = new PoolSession(dispatcher, workers.Place()!);
            All.Add(session);
            session.Worker.Sessions.Add(session);
            dispatcher.Relay.Do(() => Start(session));
        }
    }

    /// <summary>A session has met a fatal error.</summary>
    public void NoteFailure(PoolSession session, ErrorInfo error, TimeSpan now)
    {
        var isNews = session.State != SessionState.Ending;
        session.State = SessionState.Ending;

        // The others have most likely lost the server too, and a request should not spend its retries on finding that out.
        if (isNews && error.Kind == ErrorKind.ConnectionLost)
        {
            All.FindAll(other => other.IsIdle).ForEach(other => upkeep.Check(other, now));
        }
    }

    public void StopAll(ErrorInfo cause)
    {
        All.ForEach(session => session.State = SessionState.Ending);
        workers.All.ForEach(worker => dispatcher.Relay.Do(() => worker.Link.Fail(cause)));
        dispatcher.Relay.Do(() => _closed.CancelAsync());
    }

    public PoolStats Count(long waitTimeouts) => new()
    {
        WorkerProcessIds = [.. All.Where(session => session.IsConnected).Select(session => session.Link!.ProcessId!.Value).Distinct()],
        Connections = All.Count(session => session.IsConnected),
        Idle = All.Count(session => session.IsIdle),
        Held = All.Count(session => session is { IsConnected: true, IsHeld: true, Loan: not { IsComingBack: true } }),
        Starting = All.Count(session => session.State == SessionState.Starting),
        Running = All.Sum(session => session.Running),
        Queued = dispatcher.Queued,
        Restarts = _restarts,
        ConnectFailures = _connectFailures,
        WaitTimeouts = waitTimeouts,
    };

    /// <summary>Closes the sessions of a pool that is being disposed, as each has nothing left to do.</summary>
    public void WindDown(TimeSpan now)
    {
        var since = _closingSince ??= now;
        var isDrained = dispatcher.Queued == 0;
        foreach (var session in All)
        {
            if (session.State == SessionState.Starting)
            {
                if (isDrained && dispatcher.Alarm.HasPassed(since + Claim.Patience(connector.Options), now))
                {
                    session.State = SessionState.Ending;
                    dispatcher.Relay.Do(() => AbortStart(session));
                }
            }
            else if (session.Link is { } link)
            {
                var isIdle = (session.Drain ??= new Drain(link, dispatcher.Relay, "pool")).EndWaitIfIdle(now);
                if (session.Claim is null ? isDrained : isIdle)
                {
                    upkeep.Close(session);
                }

                dispatcher.Alarm.RingBy(now + IdleWatch.Poll);
            }
        }
    }

    // An idle session that a reader is not given is the writer. With that to spare, the reader is not to wait for leases.
    private int CountWithoutLoops() => ReaderIsNext && All.Exists(static session => session.IsIdle)
        ? All.Count(static session => session is { State: SessionState.Starting } or { IsKeptForLoop: false, Running: > 0 })
        : All.Count(static session => !session.IsKeptForLoop);

    private void AbortStart(PoolSession session)
    {
        if (session.Link is { } link)
        {
            link.Fail(new ErrorInfo(ErrorKind.Closed, Outcome.NotRun, "The pool was disposed while a worker was connecting."));
        }
        else
        {
            _ = _closed.CancelAsync();
        }
    }

    private void Start(PoolSession session)
    {
        // A session serves everyone, so it must not keep the async-local values of the caller that happened to need it.
        using (ExecutionContext.SuppressFlow())
        {
            _ = RunAsync(session);
        }
    }

    private async Task RunAsync(PoolSession session)
    {
        AsyncDbException? failure;
        try
        {
            var link = await connector.StartAsync(_closed.Token, session.Worker.Link).ConfigureAwait(false);
            Attach(session, link);
            failure = await link.Completion.ConfigureAwait(false);
        }
        catch (Exception exception)
        {
            // Whatever it was, the session must not count as starting for good.
            var message = $"The worker could not be started. {exception.GetType()}: {exception.Message}";
            var error = (exception as RequestException)?.Error ?? new ErrorInfo(ErrorKind.Connect, Outcome.NotRun, message) { IsTransient = true };
            failure = new AsyncDbException(error with { Kind = ErrorKind.Connect, Outcome = Outcome.NotRun }, Connector.NoCaller);
        }

        OnEnded(session, failure);
    }

    private void Attach(PoolSession session, SessionLink link)
    {
        using var section = dispatcher.Relay.Enter();
        session.Link = link;
        if (session.State == SessionState.Ending)
        {
            dispatcher.Relay.Do(() => AbortStart(session));
        }

        // Its answer follows the connect's, and is heard on the pipe reader rather than the thread pool.
        dispatcher.Relay.Send(Chore.Idle(connector.Notifier, error => OnConnected(session, error)), link);
    }

    private void OnConnected(PoolSession session, Exception? error)
    {
        using var section = dispatcher.Relay.Enter();
        if (error is AsyncDbException { IsFatal: true } || session.State != SessionState.Starting)
        {
            return;
        }

        var now = Clock.Now;
        session.State = SessionState.Serving;
        session.HasConnected = _hasConnected = true;
        session.LastActive = _nextStart = now;
        session.Worker.ConnectedAt ??= now;
        session.Worker.KeptUntil = TimeSpan.Zero;
        _failuresInRow = 0;
        _shortSince = null;
        LastConnectFailure = null;
        upkeep.RetireIfDue(session);
        dispatcher.Advance(now);
        upkeep.Tend(All, now);
    }

    private void OnEnded(PoolSession session, AsyncDbException? failure)
    {
        using var section = dispatcher.Relay.Enter();
        var now = Clock.Now;
        var wasStarting = session.State == SessionState.Starting;
        All.Remove(session);
        session.Worker.Sessions.Remove(session);
        dispatcher.Forget(session);
        if (session.Claim is { } claim)
        {
            dispatcher.Relay.Do(() => claim.SessionEnded?.Invoke(failure));
        }

        if (failure is not null)
        {
            NoteFailure(session, failure.Info, now);
        }

        if (wasStarting)
        {
            // The fault may be the process's own, so the next try gets another.
            session.Worker.IsRetiring |= session.Worker.Sessions.Count == 0;
            OnConnectFailed(failure!, now);
        }
        else if (session.HasConnected)
        {
            OnLost(session, failure, now);
        }

        dispatcher.Advance(now);
    }

    private void OnLost(PoolSession session, AsyncDbException? failure, TimeSpan now)
    {
        if (_isInMemory)
        {
            var message = $"The in-memory database was lost with its worker, and the pool does not put an empty one in its place. {failure?.Info.Message}";
            dispatcher.Break(new ErrorInfo(ErrorKind.Closed, Outcome.NotRun, message.TrimEnd()) { IsFatal = true });
        }

        if (failure is not null && !session.Worker.IsMourned)
        {
            _restarts++;
            session.Worker.IsMourned = session.Worker.Link.IsEnding;
            session.Worker.KeptUntil = Clock.Earlier(now + KeepEmptyWorker, Clock.After(now, _pool.IdleTimeout));
            Tell(_isInMemory ? _pool.OnGiveUp : _pool.OnTransientError, failure);

            // Sessions that die as soon as they have connected must not be started in a tight loop.
            _nextStart = session.WasUsed ? _nextStart : Clock.Later(_nextStart, now + connector.Backoff.Delay(1));
        }
    }

    private void OnConnectFailed(AsyncDbException failure, TimeSpan now)
    {
        _connectFailures++;
        _failuresInRow++;
        var isHopeless = !_hasConnected && !failure.IsTransient;
        var givesUp = isHopeless || dispatcher.IsClosing || _failuresInRow % _pool.MaxConnectAttempts == 0;

        // A wrong name or password is told at once; but with nobody to tell, only MinIdle is trying, and may as well slow down.
        var isAnswered = isHopeless && dispatcher.Waiting.Count > 0;
        LastConnectFailure = failure.Info;
        _nextStart = now + connector.Backoff.Delay(isAnswered ? 1 : _failuresInRow);
        Tell(givesUp ? _pool.OnGiveUp : _pool.OnTransientError, failure);
        if (givesUp && !All.Exists(session => session.State != SessionState.Ending))
        {
            var tries = isHopeless || dispatcher.IsClosing
                ? string.Empty
                : $"The pool gave up after {_failuresInRow} failed connects (PoolOptions.MaxConnectAttempts). ";
            dispatcher.Waiting.EndAll(
                failure.Info with { Kind = ErrorKind.Connect, Outcome = Outcome.NotRun, IsFatal = false, Message = tries + failure.Info.Message });
        }
    }

    private void Tell(Action<AsyncDbException>? hook, AsyncDbException error)
    {
        if (hook is not null)
        {
            dispatcher.Relay.Do(() => connector.Tell(hook, error));
        }
    }
}
