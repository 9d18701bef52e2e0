using AsyncDb.Processes;
using AsyncDb.Protocol;
using AsyncDb.Requests;
using AsyncDb.Scopes;

namespace AsyncDb.Pooling;

/// <summary>A pool's workers, from their start to their exit. The public members need the pool's lock.</summary>
[System.Diagnostics.CodeAnalysis.SuppressMessage("Design", "CA1001", Justification = "The token source has no timer.")]
internal sealed class WorkerSet(Dispatcher dispatcher, Connector connector)
{
    private readonly PoolOptions _pool = connector.Pool;
    private readonly bool _isInMemory = connector.Name is { IsInMemory: true };

    // SQLite's work is the workers' own, so more of them than cores only split the batches.
    private readonly int _usefulForQuickWork = connector.Name is { Driver: Names.DriverKind.Sqlite } ? Environment.ProcessorCount : int.MaxValue;
    private readonly Upkeep _upkeep = new(dispatcher, connector);
    private readonly CancellationTokenSource _closed = new();
    private TimeSpan? _shortSince;
    private TimeSpan? _closingSince;
    private TimeSpan _nextStart;
    private int _failuresInRow;
    private bool _hasConnected;
    private long _restarts;
    private long _connectFailures;

    public List<PoolWorker> All { get; } = [];

    public int Limit => _isInMemory ? 1 : _pool.MaxWorkers;

    /// <summary>Null if a connect has succeeded since.</summary>
    public ErrorInfo? LastConnectFailure { get; private set; }

    public bool CanGrow => All.Count < Limit && LastConnectFailure is null && _pool.StartDelay != Timeout.InfiniteTimeSpan;

    /// <summary>Starts and closes workers, given how many the waiting requests could use.</summary>
    public void Adjust(TimeSpan now, int wanted)
    {
        if (dispatcher.IsClosing)
        {
            WindDown(now);
        }

        if (All.Count >= Limit)
        {
            _shortSince = null;
            return;
        }

        var (serving, idle, starting, isStacked) = (0, 0, 0, false);
        foreach (var worker in All)
        {
            serving += worker.State == WorkerState.Serving ? 1 : 0;
            idle += worker.IsIdle ? 1 : 0;
            starting += worker.State == WorkerState.Starting ? 1 : 0;
            isStacked |= worker.Running - worker.Writes > 1;
        }

        wanted = Math.Max(wanted, isStacked && idle == 0 && serving < _usefulForQuickWork && dispatcher.IsOpen ? 1 : 0);
        _shortSince = wanted == 0 ? null : _shortSince ?? now;
        var isDue = wanted > starting && (serving == 0 || dispatcher.Alarm.HasPassed(Clock.After(_shortSince!.Value, _pool.StartDelay), now));
        var missing = Math.Max(isDue ? wanted : 0, dispatcher.IsOpen ? _pool.MinIdle - idle : 0);

        // One at a time until one has connected: that spares a server in trouble, and lets the first create a SQLite file alone.
        missing = (_hasConnected && LastConnectFailure is null ? missing : Math.Min(missing, 1)) - starting;
        for (; missing > 0 && All.Count < Limit && dispatcher.Alarm.HasPassed(_nextStart, now); missing--)
        {
            var worker = new PoolWorker(dispatcher);
            All.Add(worker);
            dispatcher.Relay.Do(() => Start(worker));
        }
    }

    /// <summary>Looks at the deadlines of all workers.</summary>
    public void Tend(TimeSpan now)
    {
        if (!_isInMemory)
        {
            _upkeep.Tend(All, now);
        }
    }

    public void RetireIfDue(PoolWorker worker, SessionStatus status)
    {
        if (!_isInMemory && (worker.State == WorkerState.Retiring || (status & SessionStatus.Retiring) != 0 || worker.Served >= _pool.RetireAfterRequests))
        {
            _upkeep.Retire(worker);
        }
    }

    /// <summary>A worker has met a fatal error.</summary>
    public void NoteFailure(PoolWorker worker, ErrorInfo error, TimeSpan now)
    {
        var isNews = worker.State != WorkerState.Ending;
        worker.State = WorkerState.Ending;

        // The others have most likely lost the server too, and a request should not spend its retries on finding that out.
        if (isNews && error.Kind == ErrorKind.ConnectionLost)
        {
            All.FindAll(other => other.IsIdle).ForEach(other => _upkeep.Check(other, now));
        }
    }

    public void StopAll(ErrorInfo cause)
    {
        foreach (var worker in All)
        {
            worker.State = WorkerState.Ending;
            dispatcher.Relay.Do(worker.Link is { } link ? () => link.Fail(cause) : () => AbortStart(worker));
        }
    }

    public PoolStats Count(long waitTimeouts) => new()
    {
        WorkerProcessIds = [.. All.Where(worker => worker.IsConnected).Select(worker => worker.Link!.ProcessId!.Value)],
        Idle = All.Count(worker => worker.IsIdle),
        Held = All.Count(worker => worker is { IsConnected: true, Claim: not null }),
        Starting = All.Count(worker => worker.State == WorkerState.Starting),
        Running = All.Sum(worker => worker.Running),
        Queued = dispatcher.Waiting.Count,
        Restarts = _restarts,
        ConnectFailures = _connectFailures,
        WaitTimeouts = waitTimeouts,
    };

    private void WindDown(TimeSpan now)
    {
        var patience = Claim.Patience(connector.Options);
        var since = _closingSince ??= now;
        var isDrained = dispatcher.Waiting.Count == 0;
        foreach (var worker in All)
        {
            if (worker.State == WorkerState.Starting)
            {
                if (isDrained && dispatcher.Alarm.HasPassed(since + patience, now))
                {
                    worker.State = WorkerState.Ending;
                    dispatcher.Relay.Do(() => AbortStart(worker));
                }
            }
            else if (worker.Link is { } link)
            {
                var isIdle = (worker.Drain ??= new Drain(link, dispatcher.Relay, "pool")).EndWaitIfIdle(now);
                if (worker.Claim is null ? isDrained : isIdle)
                {
                    _upkeep.Close(worker);
                }

                dispatcher.Alarm.RingBy(now + Claim.Poll);
            }
        }
    }

    private void AbortStart(PoolWorker worker)
    {
        if (worker.Link is { } link)
        {
            link.Fail(new ErrorInfo(ErrorKind.Closed, Outcome.NotRun, "The pool was disposed while a worker was connecting."));
        }
        else
        {
            _ = _closed.CancelAsync();
        }
    }

    private void Start(PoolWorker worker)
    {
        // A worker serves everyone, so it must not keep the async-local values of the caller that happened to need it.
        using (ExecutionContext.SuppressFlow())
        {
            _ = RunAsync(worker);
        }
    }

    private async Task RunAsync(PoolWorker worker)
    {
        AsyncDbException? failure;
        try
        {
            var link = await connector.StartAsync(_closed.Token).ConfigureAwait(false);
            Attach(worker, link);
            failure = await link.Completion.ConfigureAwait(false);
        }
        catch (Exception exception)
        {
            // Whatever it was, the worker must not count as starting for good.
            var message = $"The worker could not be started. {exception.GetType()}: {exception.Message}";
            var error = (exception as RequestException)?.Error ?? new ErrorInfo(ErrorKind.Connect, Outcome.NotRun, message) { IsTransient = true };
            failure = new AsyncDbException(error with { Kind = ErrorKind.Connect, Outcome = Outcome.NotRun }, Connector.NoCaller);
        }

        OnExit(worker, failure);
    }

    private void Attach(PoolWorker worker, WorkerLink link)
    {
        using var section = dispatcher.Relay.Enter();
        worker.Link = link;
        if (worker.State == WorkerState.Ending)
        {
            dispatcher.Relay.Do(() => AbortStart(worker));
        }

        // Its answer follows the connect's, and is heard on the pipe reader rather than the thread pool.
        dispatcher.Relay.Send(Chore.Idle(connector.Notifier, error => OnConnected(worker, error)), link);
    }

    private void OnConnected(PoolWorker worker, Exception? error)
    {
        using var section = dispatcher.Relay.Enter();
        if (error is AsyncDbException { IsFatal: true } || worker.State != WorkerState.Starting)
        {
            return;
        }

        var now = Clock.Now;
        (worker.State, worker.ConnectedAt, worker.LastActive) = (WorkerState.Serving, now, now);
        (_hasConnected, _failuresInRow, LastConnectFailure, _shortSince, _nextStart) = (true, 0, null, null, now);
        dispatcher.Advance(now);
        Tend(now);
    }

    private void OnExit(PoolWorker worker, AsyncDbException? failure)
    {
        using var section = dispatcher.Relay.Enter();
        var now = Clock.Now;
        var wasStarting = worker.State == WorkerState.Starting;
        All.Remove(worker);
        dispatcher.Forget(worker);
        if (worker.Claim is { } claim)
        {
            dispatcher.Relay.Do(() => claim.WorkerExited?.Invoke(failure));
        }

        if (failure is not null)
        {
            NoteFailure(worker, failure.Info, now);
        }

        if (wasStarting)
        {
            OnConnectFailed(failure!, now);
        }
        else if (worker.ConnectedAt is not null)
        {
            OnSessionEnded(worker, failure, now);
        }

        dispatcher.Advance(now);
    }

    private void OnSessionEnded(PoolWorker worker, AsyncDbException? failure, TimeSpan now)
    {
        if (_isInMemory)
        {
            var message = $"The in-memory database was lost with its worker, and the pool does not put an empty one in its place. {failure?.Info.Message}";
            dispatcher.Break(new ErrorInfo(ErrorKind.Closed, Outcome.NotRun, message.TrimEnd()) { IsFatal = true });
        }

        if (failure is not null)
        {
            _restarts++;
            Tell(_isInMemory ? _pool.OnGiveUp : _pool.OnTransientError, failure);

            // Workers that die as soon as they have connected must not be started in a tight loop.
            _nextStart = worker.Served == 0 ? Clock.Later(_nextStart, now + connector.Backoff.Delay(1)) : _nextStart;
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
        (LastConnectFailure, _nextStart) = (failure.Info, now + connector.Backoff.Delay(isAnswered ? 1 : _failuresInRow));
        Tell(givesUp ? _pool.OnGiveUp : _pool.OnTransientError, failure);
        if (givesUp && !All.Exists(worker => worker.State != WorkerState.Ending))
        {
            var tries = isHopeless || dispatcher.IsClosing ? string.Empty : $"The pool gave up after {_failuresInRow} failed connects (PoolOptions.MaxConnectAttempts). ";
            dispatcher.Waiting.EndAll(failure.Info with { Kind = ErrorKind.Connect, Outcome = Outcome.NotRun, IsFatal = false, Message = tries + failure.Info.Message });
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
