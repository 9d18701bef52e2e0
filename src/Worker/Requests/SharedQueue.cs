using AsyncDb.Protocol;

namespace AsyncDb.Worker.Requests;

/// <summary>
/// A pool's plain requests, which wait here for whichever session is free next. Sessions are woken one by one, each by the
/// one before, so that a session which takes many at once leaves the others asleep. For any thread.
/// </summary>
internal sealed class SharedQueue
{
    // _gate guards _requests and changes to _takers. No other lock is taken under it.
    private readonly Lock _gate = new();
    private readonly LinkedList<WorkerRequest> _requests = new();
    private volatile Inbox[] _takers = [];
    private volatile int _count;

    // The ticker's own.
    private long _oldestAtLastTick;
    private long _newestAtLastTick;

    /// <summary>Whether requests keep a core busy, as SQLite's do. Then more takers than spare cores would only split the batches.</summary>
    public bool IsBoundByCores { get; set; }

    public int Count => _count;

    /// <summary>Zero if none waits. Ids rise in the order of arrival.</summary>
    public long NewestId
    {
        get
        {
            lock (_gate)
            {
                return _requests.Last?.Value.Id ?? 0;
            }
        }
    }

    public void Add(WorkerRequest request)
    {
        lock (_gate)
        {
            _requests.AddLast(_count <= Wire.WindowRequests ? request : throw new ProtocolException("more requests than the window allows"));
            _count++;
        }
    }

    public WorkerRequest? Peek()
    {
        lock (_gate)
        {
            return _requests.First?.Value;
        }
    }

    /// <summary>Takes the oldest request out, if there is one and it is <paramref name="expected"/> or that is null.</summary>
    public WorkerRequest? Take(WorkerRequest? expected = null)
    {
        lock (_gate)
        {
            if (_requests.First?.Value is not { } oldest || oldest != (expected ?? oldest))
            {
                return null;
            }

            _requests.RemoveFirst();
            _count--;
            return oldest;
        }
    }

    /// <summary>False if a session has taken it.</summary>
    public bool TryRemove(long id)
    {
        lock (_gate)
        {
            var node = _requests.First;
            while (node?.Value.Id < id)
            {
                node = node.Next;
            }

            if (node?.Value.Id != id)
            {
                return false;
            }

            _requests.Remove(node);
            _count--;
            return true;
        }
    }

    public void SetTaker(Inbox inbox, bool takes)
    {
        lock (_gate)
        {
            _takers = [.. _takers.Where(taker => taker != inbox), .. takes ? [inbox] : Array.Empty<Inbox>()];
        }
    }

    /// <summary>Wakes an idle session if requests wait and another one would help.</summary>
    public void Offer()
    {
        if (_count > 0)
        {
            // Sessions that run groups are soon back for the next, which is the larger the fewer they are.
            var joinsGroup = Peek() is { JoinsGroups: true };
            var cores = Environment.ProcessorCount;
            Offer(joinsGroup ? cores : IsBoundByCores ? Math.Max(cores - 1, 1) : int.MaxValue, countsGroupsOnly: joinsGroup);
        }
    }

    /// <summary>For the ticker: brings in more sessions when requests have waited since the last tick.</summary>
    public void OfferIfSlow()
    {
        var oldest = Peek()?.Id ?? long.MaxValue;
        if (oldest <= _newestAtLastTick)
        {
            // With none taken at all, those at work are held up by something, whatever the number of cores.
            Offer(oldest == _oldestAtLastTick ? int.MaxValue : Environment.ProcessorCount);
        }

        _oldestAtLastTick = oldest;
        _newestAtLastTick = NewestId;
    }

    private void Offer(int mostAtWork, bool countsGroupsOnly = false)
    {
        if (_count == 0)
        {
            return;
        }

        var takers = _takers;
        var atWork = 0;
        foreach (var taker in takers)
        {
            atWork += taker.IsAtWork && (taker.IsInGroup || !countsGroupsOnly) ? 1 : 0;
        }

        for (var index = 0; atWork < mostAtWork && index < takers.Length && !takers[index].TryWake(); index++)
        {
        }
    }
}
