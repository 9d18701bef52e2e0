using AsyncDb.Names;
using AsyncDb.Protocol;
using AsyncDb.Requests;

namespace AsyncDb.Processes;

/// <summary>
/// A link's unanswered requests. Only a window of them is sent, which bounds the worker's memory and the backlog in front
/// of a cancel. Needs the link's lock.
/// </summary>
internal sealed class RequestQueue(RequestSender sender, long maxBytes)
{
    private readonly CapacitySignal _capacity = new(maxBytes);
    private long _lastId;

    public RequestList Sent { get; } = new();

    public RequestList Unsent { get; } = new();

    /// <summary>The last request that may be sent: none before the greeting, then the connect, then all.</summary>
    public long SendableId { get; set; }

    public int Count => Sent.Count + Unsent.Count;

    public long Bytes => Sent.Bytes + Unsent.Bytes;

    /// <summary>Grows by one with each request.</summary>
    public long LastId => _lastId;

    public Request? Oldest => Sent.First ?? Unsent.First;

    public bool Fits(Request request, DatabaseName? database) => request.Size <= maxBytes - Bytes || TransactionBounds.AlwaysFits(request, database);

    public void Add(Request request, WorkerLink link)
    {
        var id = ++_lastId;
        request.Dispatch = new Dispatch { Link = link, Id = id, OldestUnanswered = Oldest?.Dispatch.Id ?? id };
        Unsent.Add(request);
    }

    /// <summary>Moves what the window has room for to the sender.</summary>
    public void Advance()
    {
        while (Unsent.First is { } next && next.Dispatch.Id <= SendableId && Sent.Count < Wire.WindowRequests && Sent.Bytes < Wire.WindowBytes)
        {
            Unsent.Remove(next);
            sender.Append(next);
            Sent.Add(next);
        }
    }

    public void Remove(Request request)
    {
        request.Links.List!.Remove(request);
        _capacity.Note(Bytes);
    }

    public Request? FindSent(long id) => Sent.Enumerate().FirstOrDefault(request => request.Dispatch.Id == id);

    public bool WasIssued(long id) => id > 0 && id <= _lastId;

    /// <summary>Ends when the queue is below half its limit.</summary>
    public Task WhenHasCapacity() => _capacity.WaitAsync(Bytes);

    public List<Request> RemoveAll()
    {
        List<Request> all = [.. Sent.RemoveAll(), .. Unsent.RemoveAll()];
        _capacity.Note(Bytes);
        return all;
    }
}
