using AsyncDb.Requests;

namespace AsyncDb.Pooling;

/// <summary>A pool's requests that have not been sent, and the memory that all of its requests hold. Needs the pool's lock.</summary>
internal sealed class WaitingRoom(Relay relay, long maxBytes)
{
    /// <summary>Counts each request until it has its last answer.</summary>
    public ByteBudget Budget { get; } = new(maxBytes);

    /// <summary>Those that need the SQLite writer. They have a lane of their own, so that reads pass a scope that holds it.</summary>
    public RequestList Writes { get; } = new();

    public RequestList Others { get; } = new();

    /// <summary>Those that are to be run again from their <see cref="Request.Since"/> on.</summary>
    public RequestList Paused { get; } = new();

    public int Count => Writes.Count + Others.Count + Paused.Count;

    /// <summary>Puts a request in a lane, in front of those that came after it.</summary>
    public static void Move(Request request, RequestList lane)
    {
        request.Links.List?.Remove(request);
        PoolTicket.Of(request).IsOutOfTurn = true;
        lane.AddInOrder(request);
    }

    public bool Contains(Request request) => Writes.Contains(request) || Others.Contains(request) || Paused.Contains(request);

    public List<Request> ToList() => [.. Writes.Enumerate(), .. Others.Enumerate(), .. Paused.Enumerate()];

    /// <summary>Counts out a request that has its last answer.</summary>
    public void Dismiss(Request request)
    {
        PoolTicket.Of(request).Write?.End();
        Budget.Remove(request);
    }

    /// <summary>Ends a request that waits here, or is in no queue.</summary>
    public void End(Request request, ErrorInfo? error)
    {
        request.Links.List?.Remove(request);
        Dismiss(request);
        relay.Deliver(request, error);
    }

    public void EndAll(ErrorInfo error) => ToList().ForEach(request => End(request, error));
}
