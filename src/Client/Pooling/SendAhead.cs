using AsyncDb.Requests;
using AsyncDb.Timing;

namespace AsyncDb.Pooling;

/// <summary>
/// The plain requests that wait in the worker, for whichever session is free next. They go there only while one worker holds
/// all sessions, so none is ever left behind a slow request while a session is idle elsewhere. Needs the pool's lock.
/// </summary>
internal sealed class SendAhead(Dispatcher dispatcher, Connector connector, WorkerSet workers, Router router, Demand demand)
{
    // A writer that has had nothing to do for this long may read. Calling it back costs the next write a round trip.
    private static readonly TimeSpan WriterRest = TimeSpan.FromMilliseconds(10);

    // Behind a command frames may be lost, so a death would leave the outcome of all of them unknown.
    private readonly bool _isAllowed = connector.Pool.Load is null && connector.Options.Template?.Command is null;
    private readonly LinkedList<Request> _requests = new();
    private PoolWorker? _worker;
    private bool _isOpen;
    private bool _isRecalling;

    public int Count => _requests.Count;

    public Request? Oldest => _requests.First?.Value;

    public IEnumerable<Request> All => _requests;

    /// <summary>Decides whether requests may go ahead now, and calls them back if no session is left to take them.</summary>
    public void Review()
    {
        var mayOpen = _isAllowed && workers.AreAllInOne;
        if (Count == 0)
        {
            _isRecalling = false;
            _worker = mayOpen ? workers.All.Find(static worker => worker.TakesSessions) : null;
        }

        _isOpen = mayOpen && !_isRecalling && _worker is { TakesSessions: true } && HasTaker(_worker);
        if (!_isOpen && !_isRecalling && Count > 0)
        {
            _isRecalling = true;
            foreach (var request in _requests)
            {
                Recall(request);
            }
        }
    }

    public bool Accepts(Request request) =>
        _isOpen && Count < Router.DeepLoad && !request.IsClaim && !PoolTicket.Of(request).MustWaitInPool
        && !(_worker!.Served + Count >= connector.Pool.RetireAfterRequests)
        && !(request is StreamRequest && router.Writer is { HasOwnState: true });

    public void Add(Request request, TimeSpan now)
    {
        if (Count == 0)
        {
            TellSessions(now);
        }

        PoolTicket.Of(request).PlaceAhead = _requests.AddLast(request);
        dispatcher.Relay.Send(request, _worker!.Queue);
    }

    /// <summary>False if it was not waiting in the worker.</summary>
    public bool Remove(PoolTicket ticket)
    {
        if (ticket.PlaceAhead is not { } place)
        {
            return false;
        }

        _requests.Remove(place);
        ticket.PlaceAhead = null;
        return true;
    }

    /// <summary>It comes back as an answer, unless a session takes it first.</summary>
    public void Recall(Request request)
    {
        var queue = _worker!.Queue;
        dispatcher.Relay.Do(() => queue.Withdraw(request));
    }

    /// <summary>Tells the sessions which of them are to take requests. That need only be right while some wait.</summary>
    public void TellSessions(TimeSpan now)
    {
        foreach (var session in _worker!.Sessions)
        {
            var takes = session.IsInService && (session != router.Writer || MayWriterRead(session, now));
            if (takes != session.TakesShared)
            {
                Tell(session, takes);
            }
        }
    }

    private void Tell(PoolSession session, bool takes)
    {
        session.TakesShared = takes;
        dispatcher.Relay.Do(() => session.Link!.SetTakesShared(takes));
        if (!takes && Count > 0 && session.State == SessionState.Serving)
        {
            session.IsSettling = true;
            dispatcher.Relay.Send(Chore.Idle(connector.Notifier, _ => OnSettled(session)), session.Link!);
        }
    }

    private void OnSettled(PoolSession session)
    {
        using var section = dispatcher.Relay.Enter();
        session.IsSettling = false;
        dispatcher.Advance(Clock.Now);
    }

    private bool HasTaker(PoolWorker worker)
    {
        foreach (var session in worker.Sessions)
        {
            // The writer alone will do if another is on its way. Else reads and writes take turns on it, in the pool's order.
            if (session.IsInService && (session != router.Writer || router.HasOtherThanWriter()))
            {
                return true;
            }
        }

        return false;
    }

    private bool MayWriterRead(PoolSession writer, TimeSpan now) =>
        writer is { Writes: 0, IsSettling: false } && dispatcher.Waiting.Writes.Count == 0
        && (writer.TakesShared
            || (!writer.HasOwnState && now - writer.LastActive > WriterRest)
            || !_worker!.Sessions.Exists(other => other != writer && other.IsInService)
            || demand.IsStuck(now));
}
