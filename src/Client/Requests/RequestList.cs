namespace AsyncDb.Requests;

/// <summary>A queue from whose middle a cancelled request leaves at no cost. A request is in one list at a time. Not thread-safe.</summary>
internal sealed class RequestList
{
    private Request? _first;
    private Request? _last;

    // Where AddInOrder goes on from, so that merging a long run of requests takes one pass.
    private Request? _lastPlaced;

    /// <summary>May be read without the owner's lock.</summary>
    public Request? First => Volatile.Read(ref _first);

    public Request? Last => _last;

    public int Count { get; private set; }

    public long Bytes { get; private set; }

    public bool Contains(Request request) => request.Links.List == this;

    public void Add(Request request) => Insert(request, _last, null);

    public void AddFirst(Request request) => Insert(request, null, _first);

    /// <summary>Adds it at the end if <paramref name="next"/> is null.</summary>
    public void AddBefore(Request? next, Request request) => Insert(request, next is null ? _last : next.Links.Previous, next);

    /// <summary>Puts a request in front of those with a higher <see cref="Request.Number"/>.</summary>
    public void AddInOrder(Request request)
    {
        var number = request.Number;
        var next = number > _last?.Number ? null : number > _lastPlaced?.Number ? _lastPlaced : _first;
        while (next is not null && next.Number < number)
        {
            next = next.Links.Next;
        }

        AddBefore(next, request);
        _lastPlaced = request;
    }

    public void Remove(Request request)
    {
        var (_, previous, next) = request.Links;
        Join(previous, next);
        _lastPlaced = _lastPlaced == request ? previous : _lastPlaced;
        request.Links = default;
        Count--;
        Bytes -= request.Size;
    }

    public IEnumerable<Request> Enumerate()
    {
        for (var request = _first; request is not null; request = request.Links.Next)
        {
            yield return request;
        }
    }

    private void Insert(Request request, Request? previous, Request? next)
    {
        request.Links.List = this;
        Join(request, next);
        Join(previous, request);
        Count++;
        Bytes += request.Size;
    }

    private void Join(Request? left, Request? right)
    {
        (right is null ? ref _last : ref right.Links.Previous) = left;
        Volatile.Write(ref left is null ? ref _first : ref left.Links.Next, right);
    }
}
