using AsyncDb.Processes;
using AsyncDb.Protocol;
using AsyncDb.Requests;

namespace AsyncDb.Sessions;

/// <summary>
/// A channel's unanswered requests. Only a window of them is sent, which bounds the worker's memory and the backlog in front
/// of a cancel. Needs the channel's lock.
/// </summary>
internal sealed class RequestQueue(WorkerLink worker, int channel)
{
    public RequestList Sent { get; } = new();

    public RequestList Unsent { get; } = new();

    public ByteBudget Budget { get; } = new(worker.Notifier.Options.MaxQueuedBytes);

    /// <summary>The last request that may be sent.</summary>
    public long SendableId { get; set; }

    public int Count => Sent.Count + Unsent.Count;

    /// <summary>How many requests it has ever held.</summary>
    public long Total { get; private set; }

    public Request? Oldest => Sent.First ?? Unsent.First;

    public void Add(Request request, IRequestSession? session)
    {
        var id = worker.NextId();
        request.Dispatch = new Dispatch(id, Oldest?.Dispatch.Id ?? id) { Session = session };
        Unsent.Add(request);
        Budget.Add(request);
        Total++;
    }

    /// <summary>For a request from the shared queue. The session had answered all that it had heard of, so it goes before those.</summary>
    public void AddTaken(Request request)
    {
        var next = Sent.Last is { Dispatch.WasTaken: true } ? null : Sent.First;
        while (next is { Dispatch.WasTaken: true })
        {
            next = next.Links.Next;
        }

        request.Dispatch.WasTaken = true;
        Sent.AddBefore(next, request);
        Budget.Add(request);
        Total++;
    }

    /// <summary>Moves what the window has room for to the sender.</summary>
    public void Advance()
    {
        while (Unsent.First is { } next && next.Dispatch.Id <= SendableId && Sent.Count < Wire.WindowRequests && Sent.Bytes < Wire.WindowBytes)
        {
            Unsent.Remove(next);

            // First, since another thread may send the frame, and the reader looks for its request without the lock.
            Sent.Add(next);
            worker.Sender.Append(next, channel);
        }
    }

    public void Remove(Request request)
    {
        request.Links.List!.Remove(request);
        Budget.Remove(request);
    }

    public Request? FindSent(long id)
    {
        var request = Sent.First;
        while (request is not null && request.Dispatch.Id != id)
        {
            request = request.Links.Next;
        }

        return request;
    }

    public List<Request> ToList() => [.. Sent.Enumerate(), .. Unsent.Enumerate()];

    public List<Request> RemoveAll()
    {
        var all = ToList();
        all.ForEach(Remove);
        return all;
    }
}
