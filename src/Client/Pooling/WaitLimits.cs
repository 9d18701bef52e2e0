using AsyncDb.Protocol;
using AsyncDb.Requests;
using AsyncDb.Scopes;
using AsyncDb.Sessions;
using AsyncDb.Timing;

namespace AsyncDb.Pooling;

/// <summary>Ends the waits that have lasted too long, or could never end. Needs the pool's lock.</summary>
internal sealed class WaitLimits(Dispatcher dispatcher, Connector connector, SessionSet sessions, Router router)
{
    public long Timeouts { get; private set; }

    private WaitingRoom Waiting => dispatcher.Waiting;

    /// <summary>Frees sessions for the requests that wait, and sets the alarm for them.</summary>
    public void Watch(TimeSpan now)
    {
        TakeOffers(now);
        var deadline = Clock.Earlier(DeadlineOf(Waiting.Writes.First), DeadlineOf(Waiting.Others.First));
        var ahead = dispatcher.Ahead.Oldest is { } oldest && !PoolTicket.Of(oldest).MustWaitInPool ? DeadlineOf(oldest) : Clock.Never;
        dispatcher.Alarm.RingBy(Clock.Earlier(now + IdleWatch.Poll, Clock.Earlier(deadline, ahead)));
    }

    /// <summary>Takes sessions that leases have offered: in a full pool as many as others wait for, and in a closing one all.</summary>
    public void TakeOffers(TimeSpan now)
    {
        if (!sessions.All.Exists(static session => session.Loan is { IsOffered: true }) || (sessions.CanGrow && !dispatcher.IsClosing))
        {
            return;
        }

        var missing = dispatcher.IsClosing ? int.MaxValue
            : Waiting.Others.Count + Waiting.Writes.Count + dispatcher.Ahead.Count - sessions.All.Count(IsAboutToServe);
        foreach (var session in sessions.All)
        {
            if (missing > 0 && session.Loan is { } loan && loan.TryTake(now))
            {
                missing--;
                dispatcher.Relay.Do(loan.Return);
            }
        }
    }

    public void Enforce(TimeSpan now)
    {
        ErrorInfo? timeout = null;
        foreach (var request in (List<Request>)[.. Expired(Waiting.Writes.Enumerate(), now), .. Expired(Waiting.Others.Enumerate(), now)])
        {
            Timeouts++;
            var ownLease = sessions.All.Find(session => session.Claim is { Kind: ClaimKind.Lease } && WaitsForItself(request, session, now))?.Claim;
            Waiting.End(request, ownLease?.SelfWait(now) ?? (timeout ??= TimedOut()));
        }

        // Only the worker knows whether one of these has started. Those that it gives back are ended at the next look.
        foreach (var request in Expired(dispatcher.Ahead.All, now).Where(request => !PoolTicket.Of(request).MustWaitInPool))
        {
            PoolTicket.Of(request).MustWaitInPool = true;
            dispatcher.Ahead.Recall(request);
        }

        if (dispatcher.Queued > 0)
        {
            sessions.All.ForEach(session => FreeIfWaitedFor(session, now));
        }
    }

    private static bool HasWaited(Request? request, TimeSpan now) => now - request?.Since >= IdleWatch.Poll;

    private bool IsAboutToServe(PoolSession session) =>
        session.IsIdle || session.Loan is { IsComingBack: true } || (session.State == SessionState.Starting && sessions.LastConnectFailure is null);

    private void FreeIfWaitedFor(PoolSession session, TimeSpan now)
    {
        var isWaitedFor = (session == router.Writer && HasWaited(Waiting.Writes.First, now))
            || (!sessions.CanGrow && HasWaited(dispatcher.Ahead.Oldest ?? Waiting.Others.First, now));

        // The loop over a stream may be what waits. With a request behind it, the link buffers the rest of the stream if that fits.
        var mayBeFreed = session is { Claim: null } or { Loan.IsOffered: true };
        if (isWaitedFor && mayBeFreed && session is { IsConnected: true, Link.Activity: { Unanswered: 1, Oldest: StreamRequest { IsWaitingOnApp: true } } })
        {
            var nudge = Chore.Idle(connector.Notifier);
            nudge.Options = RequestOptions.InSnapshot;
            dispatcher.Relay.Send(nudge, session.Link);
        }

        // A lease may well rest while its flow's other work waits, so there the same is said only at WaitTimeout.
        if (session.Claim is { } claim && claim.HasRested(now) && claim.Kind != ClaimKind.Lease)
        {
            Waiting.ToList().FindAll(request => WaitsForItself(request, session, now)).ForEach(request => Waiting.End(request, claim.SelfWait(now)));
        }
    }

    private TimeSpan DeadlineOf(Request? request) =>
        request is null ? Clock.Never : Clock.After(request.Since - PoolTicket.Of(request).Waited, connector.Pool.WaitTimeout);

    private IEnumerable<Request> Expired(IEnumerable<Request> lane, TimeSpan now)
    {
        foreach (var request in lane)
        {
            if (dispatcher.Alarm.HasPassed(DeadlineOf(request), now))
            {
                yield return request;
            }
            else if (!PoolTicket.Of(request).IsOutOfTurn)
            {
                yield break;
            }
        }
    }

    /// <summary>Whether every session that could serve it, <paramref name="holder"/> among them, is held by an idle claim of its own flow.</summary>
    private bool WaitsForItself(Request request, PoolSession holder, TimeSpan now)
    {
        var needsHolder = Waiting.Writes.Contains(request) && holder == router.Writer;
        return holder.Claim!.HoldsUpOwnFlow(request, now)
            && (needsHolder || (!sessions.HasRoom && sessions.All.TrueForAll(session => session.Claim?.HoldsUpOwnFlow(request, now) == true)));
    }

    private ErrorInfo TimedOut()
    {
        var limit = $"within the {Durations.Format(connector.Pool.WaitTimeout)} of PoolOptions.WaitTimeout.";
        var failure = sessions.LastConnectFailure is { } last ? $" The last connect failed: {last.Message}" : string.Empty;
        var message = failure.Length > 0 && !sessions.All.Exists(session => session.IsConnected)
            ? $"The pool could not connect to the database {limit}{failure}"
            : $"No worker was free {limit} {DescribeUse()}{failure}";
        return new ErrorInfo(ErrorKind.Timeout, Outcome.NotRun, message) { IsTransient = true };
    }

    private string DescribeUse()
    {
        var holders = sessions.All.Select(session => session.Claim?.ToString()).OfType<string>().Distinct().Take(3).ToList();
        var option = sessions.Limit == dispatcher.ConnectionLimit && sessions.Limit != connector.Pool.ConnectionLimit ? "Maximum Pool Size"
            : connector.Pool.MaxConnections == sessions.Limit ? "PoolOptions.MaxConnections"
            : "PoolOptions.MaxWorkers";
        var besides = sessions.HasPassedLimit ? ", which open ADO.NET readers may pass" : string.Empty;
        return $"The pool has {sessions.Count(Timeouts)}; its limit is {sessions.Limit} ({option}){besides}." +
            (holders.Count > 0 ? $" Connections are held by the {string.Join(" and the ", holders)}." : string.Empty);
    }
}
