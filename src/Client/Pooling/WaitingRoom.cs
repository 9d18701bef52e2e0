using AsyncDb.Requests;

namespace AsyncDb.Pooling;

/// <summary>A pool's requests that have no worker, and the memory that all of its requests hold. Needs the pool's lock.</summary>
internal sealed class WaitingRoom(Relay relay, long maxBytes)
{
    private readonly CapacitySignal _capacity = new(maxBytes);
    private long _bytes;

    /// <summary>Those that need the SQLite writer. They have a lane of their own, so that reads pass a scope that holds it.</summary>
    public RequestList Writes { get; } = new();

    public RequestList Others { get; } = new();

    /// <summary>Those that are to be run again from their <see cref="Ticket.Since"/> on.</summary>
    public RequestList Paused { get; } = new();

    public int Count => Writes.Count + Others.Count + Paused.Count;

    /// <summary>Whether every request has its last answer, those that workers were sent too.</summary>
    public bool IsSettled => _bytes == 0;

    public bool Contains(Request request) => Writes.Contains(request) || Others.Contains(request) || Paused.Contains(request);

    public List<Request> ToList() => [.. Writes.Enumerate(), .. Others.Enumerate(), .. Paused.Enumerate()];

    /// <summary>Counts a new request in, unless it would pass the limit.</summary>
    public bool TryAdmit(Request request)
    {
        var fits = request.Size <= maxBytes - _bytes;
        _bytes += fits ? request.Size : 0;
        return fits;
    }

    /// <summary>Counts out a request that has its last answer.</summary>
    public void Dismiss(Request request)
    {
        request.Ticket.Pool.Write?.End();
        _bytes -= request.Size;
        _capacity.Note(_bytes);
    }

    /// <summary>Ends a request that waits here, or is in no queue.</summary>
    public void End(Request request, ErrorInfo? error)
    {
        request.Links.List?.Remove(request);
        Dismiss(request);
        relay.Deliver(request, error);
    }

    public void EndAll(ErrorInfo error) => ToList().ForEach(request => End(request, error));

    public Task WhenHasCapacity() => _capacity.WaitAsync(_bytes);
}
