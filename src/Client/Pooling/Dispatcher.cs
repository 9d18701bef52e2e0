using AsyncDb.Processes;
using AsyncDb.Protocol;
using AsyncDb.Requests;
using AsyncDb.Scopes;

namespace AsyncDb.Pooling;

/// <summary>
/// The heart of a pool: it takes requests, hands them to workers in order, and sees their answers. One lock guards it and its
/// parts, and is taken before a link's. Every change ends in <see cref="Advance"/>.
/// </summary>
[System.Diagnostics.CodeAnalysis.SuppressMessage("Design", "CA1001", Justification = "The alarm is disposed when the last worker has exited.")]
internal sealed class Dispatcher : IRequestSink, IRequestHolder
{
    private static readonly ErrorInfo Disposed = new(ErrorKind.Closed, Outcome.NotRun, "The pool has been disposed.") { IsFatal = true };

    private readonly Connector _connector;
    private readonly WorkerSet _workers;
    private readonly Router _router;
    private readonly Retries _retries;
    private readonly WaitLimits _limits;
    private readonly TaskCompletionSource _completion = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private ErrorInfo? _refusal;
    private long _lastNumber;
    private bool _isAborted;
    private volatile bool _isClosing;

    public Dispatcher(Connector connector)
    {
        (_connector, _refusal) = (connector, connector.NameError);
        Relay = new Relay(connector.Notifier.Log);
        Alarm = new Alarm(OnAlarm);
        Waiting = new WaitingRoom(Relay, connector.Options.MaxQueuedBytes);
        _workers = new WorkerSet(this, connector);
        _router = new Router(_workers, connector);
        _retries = new Retries(this, connector, _router);
        _limits = new WaitLimits(this, connector, _workers, _router);
        using var section = Relay.Enter();
        Advance(Clock.Now);
    }

    public Relay Relay { get; }

    public Alarm Alarm { get; }

    public WaitingRoom Waiting { get; }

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
            return _workers.Count(_limits.Timeouts);
        }
    }

    public void Submit(Request request)
    {
        request.Ticket.Flow = FlowMarks.Current;
        using var section = Relay.Enter();
        request.Holder = this;
        var refusal = _refusal ?? (request.StopCause is not null ? StopCause.BeforeStart : Waiting.TryAdmit(request) ? null : QueueIsFull(request));
        if (refusal is not null)
        {
            Relay.Deliver(request, refusal);
            return;
        }

        var now = Clock.Now;
        (request.Ticket.Since, request.Ticket.Pool.Number) = (now, ++_lastNumber);
        _router.Classify(request);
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
        return Waiting.WhenHasCapacity();
    }

    public void Close()
    {
        using var section = Relay.Enter();
        if (!_isClosing)
        {
            (_isClosing, _refusal) = (true, Disposed);
            Advance(Clock.Now);
        }
    }

    /// <summary>Closes, fails what waits, and stops every worker.</summary>
    public void Abort(ErrorInfo error)
    {
        using var section = Relay.Enter();
        (_isClosing, _isAborted) = (true, true);
        Break(error);
        _workers.StopAll(error);
        Advance(Clock.Now);
    }

    /// <summary>See <see cref="IRequestSupervisor.TakeOver"/>.</summary>
    public bool OnAnswer(PoolWorker worker, Request request, ErrorInfo? error, SessionStatus status)
    {
        using var section = Relay.Enter();
        var now = Clock.Now;
        ref var ticket = ref request.Ticket.Pool;
        worker.Running--;
        worker.Writes -= ticket.IsOnWriter ? 1 : 0;
        worker.Backlog -= ticket.Cost;
        if (error is not { Outcome: Outcome.NotRun })
        {
            ticket.Traits?.Note(now - worker.LastActive);
            worker.LastActive = now;
        }

        var isKept = error is not null && !_isAborted && _retries.TryKeep(worker, request, error, now);
        if (!isKept)
        {
            Waiting.Dismiss(request);
        }

        if (error is { IsFatal: true })
        {
            _workers.NoteFailure(worker, error, now);
        }

        _retries.TakeOrphansBack(worker, now);
        if (_isAborted)
        {
            Waiting.EndAll(_refusal!);
        }

        _workers.RetireIfDue(worker, status);
        Advance(now);
        return isKept;
    }

    public void OnRelease(PoolWorker worker)
    {
        using var section = Relay.Enter();
        var now = Clock.Now;
        (worker.Claim, worker.LastActive) = (null, now);
        worker.Served += worker.Link!.Queue.LastId - worker.ClaimedAtId;
        _workers.RetireIfDue(worker, worker.Status);
        Advance(now);
    }

    public void DismissWriter(WorkerLink link)
    {
        using var section = Relay.Enter();
        if (_router.Writer is { } writer && writer.Link == link)
        {
            _router.Forget(writer);
            Advance(Clock.Now);
        }
    }

    /// <summary>A worker has exited. Needs the lock.</summary>
    public void Forget(PoolWorker worker)
    {
        // With writes still on their way back, the role passes on when the last of them is in the queue again.
        if (worker.IsDoneWriting)
        {
            _router.Forget(worker);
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
        HandOut(now);
        if (Waiting.Count > 0)
        {
            _limits.Watch(now);
        }

        _workers.Adjust(now, Waiting.Others.Count + (Waiting.Writes.Count > 0 && _router.CanMoveWriter ? 1 : 0));
        if (_isClosing && Waiting.IsSettled && _workers.All.Count == 0)
        {
            Alarm.Dispose();
            Relay.Do(() => _completion.TrySetResult());
        }
    }

    private void HandOut(TimeSpan now)
    {
        // The older head goes first. If it must wait, the younger lane leaves it the worker that it is waiting for.
        var (writesWait, othersWait) = (false, false);
        while (true)
        {
            var write = writesWait ? null : Waiting.Writes.First;
            var other = othersWait ? null : Waiting.Others.First;
            if (write is { Ticket.Pool.After: { } earlier })
            {
                writesWait = !earlier.IsOver;
                if (!writesWait)
                {
                    write.Ticket.Pool.After = null;
                    Waiting.Writes.Remove(write);
                    Waiting.Others.AddInOrder(write);
                }
            }
            else if (write is not null && (other is null || write.Ticket.Pool.Number < other.Ticket.Pool.Number))
            {
                writesWait = (othersWait && !_router.HasOtherThanWriter()) || !TryAssign(write, _router.ForWrite(write, now), now);
            }
            else if (other is null)
            {
                return;
            }
            else if (_router.NeedsWriter(other))
            {
                Waiting.Others.Remove(other);
                Waiting.Writes.AddInOrder(other);
            }
            else
            {
                othersWait = !TryAssign(other, _router.ForOther(other, now, spareWriter: writesWait), now);
            }
        }
    }

    private bool TryAssign(Request request, PoolWorker? worker, TimeSpan now)
    {
        if (worker is null)
        {
            return false;
        }

        if (request.Ticket.Claim is { } claim)
        {
            (worker.Claim, worker.ClaimedAtId) = (claim, worker.Link!.Queue.LastId);
            claim.Grant(worker, worker.Link);
            Waiting.End(request, null);
            return true;
        }

        ref var ticket = ref request.Ticket.Pool;
        ticket.IsOnWriter = Waiting.Writes.Contains(request);
        request.Links.List!.Remove(request);
        ticket.Waited += now - request.Ticket.Since;

        // A write may have to wait for the disk, so no read is sent ahead behind one.
        ticket.Cost = ticket.IsOnWriter ? TextTraits.Budget : ticket.Traits?.Cost ?? TextTraits.Budget;
        worker.LastActive = worker.Running++ == 0 ? now : worker.LastActive;
        worker.Writes += ticket.IsOnWriter ? 1 : 0;
        worker.Backlog += ticket.Cost;
        worker.Served++;
        var isOnReader = !ticket.IsOnWriter && ticket.Route != Route.Any && worker != _router.Writer;
        request.Options = (request.Options & ~RequestOptions.OnReader) | RequestOptions.Shared | (isOnReader ? RequestOptions.OnReader : 0);
        request.Supervisor = worker;
        Relay.Send(request, worker.Link!);
        _workers.RetireIfDue(worker, SessionStatus.None);
        return true;
    }

    private void OnAlarm()
    {
        using var section = Relay.Enter();
        var now = Clock.Now;
        Alarm.Clear();
        _retries.ResumePaused(now);
        _limits.Enforce(now);
        _workers.Tend(now);
        Advance(now);
    }

    private ErrorInfo QueueIsFull(Request request)
    {
        var (limit, couldFit) = ($"the {_connector.Options.MaxQueuedBytes} bytes of DbOptions.MaxQueuedBytes", request.Size <= _connector.Options.MaxQueuedBytes);
        var message = couldFit
            ? $"With this request the pool would pass {limit}; {Waiting.Count} are waiting. Await WaitForCapacityAsync, or raise the limit."
            : $"This request alone, at {request.Size} bytes, would pass {limit}.";
        return new ErrorInfo(ErrorKind.Limit, Outcome.NotRun, message) { IsTransient = couldFit };
    }
}
