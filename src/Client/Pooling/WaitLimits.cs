using AsyncDb.Processes;
using AsyncDb.Requests;
using AsyncDb.Scopes;

namespace AsyncDb.Pooling;

/// <summary>Ends the waits that have lasted too long, or could never end. Needs the pool's lock.</summary>
internal sealed class WaitLimits(Dispatcher dispatcher, Connector connector, WorkerSet workers, Router router)
{
    private readonly TimeSpan _patience = Claim.Patience(connector.Options);

    public long Timeouts { get; private set; }

    private WaitingRoom Waiting => dispatcher.Waiting;

    /// <summary>Sets the alarm for the requests that wait.</summary>
    public void Watch(TimeSpan now) =>
        dispatcher.Alarm.RingBy(Clock.Earlier(now + Claim.Poll, Clock.Earlier(DeadlineOf(Waiting.Writes.First), DeadlineOf(Waiting.Others.First))));

    public void Enforce(TimeSpan now)
    {
        Expire(Waiting.Writes, now);
        Expire(Waiting.Others, now);
        if (Waiting.Count == 0)
        {
            return;
        }

        foreach (var worker in workers.All)
        {
            if (worker is { Claim: null, Running: 1, IsConnected: true } && IsWaitedFor(worker, now))
            {
                HurryStream(worker.Link!);
            }

            // A lease may well rest while its flow's other work waits, so there the same is said only at WaitTimeout.
            if (worker.Claim is { } claim && IsIdle(claim, now) && claim.Kind != ClaimKind.Lease)
            {
                Waiting.ToList()
                    .FindAll(request => now - request.Ticket.Since >= _patience && WaitsForItself(request, worker, now))
                    .ForEach(request => Waiting.End(request, claim.SelfWait(_patience)));
            }
        }
    }

    private static bool HasWaited(RequestList lane, TimeSpan now) => now - lane.First?.Ticket.Since >= Claim.Poll;

    private bool IsWaitedFor(PoolWorker worker, TimeSpan now) =>
        (worker == router.Writer && HasWaited(Waiting.Writes, now)) || (!workers.CanGrow && HasWaited(Waiting.Others, now));

    /// <summary>The loop over a stream may be what waits. With a request behind it, the link buffers the rest of the stream if that fits.</summary>
    private void HurryStream(WorkerLink link)
    {
        lock (link.Gate)
        {
            if (link.Queue is { Count: 1, Oldest: StreamRequest { IsWaitingOnApp: true } })
            {
                dispatcher.Relay.Send(Chore.Idle(connector.Notifier, static _ => { }), link);
            }
        }
    }

    private TimeSpan DeadlineOf(Request? request) =>
        request is null ? Clock.Never : Clock.After(request.Ticket.Since - request.Ticket.Pool.Waited, connector.Pool.WaitTimeout);

    private void Expire(RequestList lane, TimeSpan now)
    {
        ErrorInfo? timeout = null;
        for (var request = lane.First; request is not null;)
        {
            var next = request.Links.Next;
            if (dispatcher.Alarm.HasPassed(DeadlineOf(request), now))
            {
                Timeouts++;
                var ownLease = workers.All.Find(worker => worker.Claim is { Kind: ClaimKind.Lease } && WaitsForItself(request, worker, now))?.Claim;
                Waiting.End(request, ownLease?.SelfWait(now - ownLease.IdleSince(now)) ?? (timeout ??= TimedOut()));
            }
            else if (!request.Ticket.Pool.IsOutOfTurn)
            {
                return;
            }

            request = next;
        }
    }

    private bool IsIdle(Claim claim, TimeSpan now) => now - claim.IdleSince(now) >= _patience;

    private bool IsHeldByFlowOf(Request request, PoolWorker worker, TimeSpan now) =>
        worker.Claim is { } claim && request.Ticket.Flow?.Holds(claim) == true && IsIdle(claim, now);

    /// <summary>Whether every worker that could serve it, <paramref name="holder"/> among them, is held by an idle claim of its own flow.</summary>
    private bool WaitsForItself(Request request, PoolWorker holder, TimeSpan now)
    {
        if (!IsHeldByFlowOf(request, holder, now))
        {
            return false;
        }

        var needsHolder = Waiting.Writes.Contains(request) && holder == router.Writer;
        return needsHolder || (workers.All.Count >= workers.Limit && workers.All.TrueForAll(worker => IsHeldByFlowOf(request, worker, now)));
    }

    private ErrorInfo TimedOut()
    {
        var holders = workers.All.Select(worker => worker.Claim?.ToString()).OfType<string>().Distinct().Take(3).ToList();
        var message = $"No worker was free within the {Durations.Format(connector.Pool.WaitTimeout)} of PoolOptions.WaitTimeout. " +
            $"The pool has {workers.Count(Timeouts)}; its limit is {workers.Limit} (PoolOptions.MaxWorkers)." +
            (holders.Count > 0 ? $" Workers are held by the {string.Join(" and the ", holders)}." : string.Empty) +
            (workers.LastConnectFailure is { } failure ? $" The last connect failed: {failure.Message}" : string.Empty);
        return new ErrorInfo(ErrorKind.Timeout, Outcome.NotRun, message) { IsTransient = true };
    }
}
