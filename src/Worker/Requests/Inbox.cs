using System.Diagnostics.CodeAnalysis;
using AsyncDb.Protocol;

namespace AsyncDb.Worker.Requests;

/// <summary>
/// One session's queue of requests. Once that is empty, the session may draw from the worker's <see cref="SharedQueue"/>.
/// The members down to <see cref="Add"/> are for the session's thread.
/// </summary>
internal sealed class Inbox(SharedQueue shared, IArrivals arrivals, Outbox outbox, Interrupter interrupter)
{
    private const int CompactAfter = 1024;

    // _gate guards the fields below, and is taken before the shared queue's.
    // Requests before _first are answered, those before _next have been started, and the rest wait.
    private readonly Lock _gate = new();
    private readonly List<WorkerRequest?> _requests = [];
    private int _first;
    private int _next;
    private long _waitingBytes;
    private long _lastId;
    private bool _takesShared;
    private bool _isClosed;

    // Set before a look at the shared queue, so that whoever adds to that afterwards wakes this session.
    private bool _isIdle;
    private volatile bool _waitsForClient;
    private volatile bool _isInGroup;

    /// <summary>How many requests could follow the one that was started last.</summary>
    public int Waiting
    {
        get
        {
            lock (_gate)
            {
                return DrawsFromShared ? shared.Count : _requests.Count - _next;
            }
        }
    }

    /// <summary>The id of the last of those, or zero. Ids rise in the order of arrival.</summary>
    public long NewestWaitingId
    {
        get
        {
            lock (_gate)
            {
                return DrawsFromShared ? shared.NewestId : _next < _requests.Count ? _requests[^1]!.Id : 0;
            }
        }
    }

    /// <summary>Whether it has a request that is not answered. For any thread.</summary>
    public bool HasWork
    {
        get
        {
            lock (_gate)
            {
                return _first < _requests.Count;
            }
        }
    }

    /// <summary>Whether the session will come for another request without being woken. For any thread.</summary>
    public bool IsAtWork => !Volatile.Read(ref _isIdle) && !_waitsForClient;

    /// <summary>Whether what it runs, or is about to, is likely a group of queries, so that it will soon be back. For any thread.</summary>
    public bool IsInGroup => _isInGroup;

    private bool DrawsFromShared => _takesShared && _next == _requests.Count && (_first == _next || IsInSharedBatch);

    private bool IsInSharedBatch => _requests[_first]!.IsFromSharedQueue;

    /// <summary>Waits for the next request, once all that were started are answered. Null when the inbox is closed.</summary>
    public WorkerRequest? Take()
    {
        while (true)
        {
            var seen = arrivals.Count;
            var request = TakeIfAny(out var isClosed);
            if (request is not null || isClosed)
            {
                shared.Offer();
                return request;
            }

            WaitForClient(seen);
        }
    }

    /// <summary>The request that could join the running one in a batch. A batch is from one queue only.</summary>
    public WorkerRequest? Peek()
    {
        lock (_gate)
        {
            var next = DrawsFromShared ? shared.Peek() : _next < _requests.Count ? _requests[_next] : null;
            return next is { IsWhole: true } && next.IsFromSharedQueue == IsInSharedBatch && !_isClosed ? next : null;
        }
    }

    /// <summary>Starts the request that <see cref="Peek"/> gave, unless it was cancelled or taken by another session since.</summary>
    public bool TryStart([NotNullWhen(true)] WorkerRequest? request)
    {
        lock (_gate)
        {
            if (request is not null && DrawsFromShared)
            {
                Draw(request);
            }

            return !_isClosed && _next < _requests.Count && _requests[_next] == request && StartNext() is not null;
        }
    }

    /// <summary>Puts <paramref name="request"/> and all that were started after it back at the front. None may have been answered.</summary>
    public void Rewind(WorkerRequest request)
    {
        lock (_gate)
        {
            do
            {
                _waitingBytes += _requests[--_next]!.WindowBytes;
            }
            while (_requests[_next] != request);
        }
    }

    /// <summary>Has the client send again the shared requests that wait here behind <paramref name="request"/>, which may take long.</summary>
    public void GiveBackBehind(WorkerRequest request)
    {
        lock (_gate)
        {
            for (var index = _requests.IndexOf(request, _next) + 1; index < _requests.Count; index++)
            {
                if (_requests[index] is { IsFromSharedQueue: true } other)
                {
                    _requests.RemoveAt(index--);
                    outbox.Post(FrameType.Dropped, other.Id);
                }
            }
        }
    }

    /// <summary>Queues what the client has sent already, so that a batch sees it.</summary>
    public void ReceiveAvailable() => arrivals.ReceiveAvailable();

    /// <summary>Waits until a stream has credit beyond <paramref name="sentBytes"/>, or is told to stop.</summary>
    public void WaitForCredit(WorkerRequest request, long sentBytes)
    {
        for (var seen = arrivals.Count; request.Credit <= sentBytes && request.Stop == StopMode.None; seen = arrivals.Count)
        {
            WaitForClient(seen);
        }
    }

    /// <summary>Waits for the request's next chunk of input. Null if it is cancelled first.</summary>
    public byte[]? TakeInput(WorkerRequest request)
    {
        for (var seen = arrivals.Count; request.Stop == StopMode.None; seen = arrivals.Count)
        {
            lock (_gate)
            {
                if (request.Input is { Count: > 0 } chunks && chunks.Peek().IsWhole)
                {
                    return chunks.Dequeue().Bytes;
                }
            }

            WaitForClient(seen);
        }

        return null;
    }

    // The members below are for whichever thread reads the client's frames.
    public void Add(WorkerRequest request)
    {
        lock (_gate)
        {
            if (_requests.Count - _next > Wire.WindowRequests || _waitingBytes > Wire.WindowBytes)
            {
                throw new ProtocolException("more requests than the window allows");
            }

            _lastId = request.Id > _lastId ? request.Id : throw new ProtocolException("requests out of order");
            _waitingBytes += request.WindowBytes;
            _requests.Add(request);
        }
    }

    /// <summary>False if the request is not here.</summary>
    public bool TryCancel(long id, StopMode mode)
    {
        lock (_gate)
        {
            var index = IndexOf(id);
            if (index < 0)
            {
                return false;
            }

            var request = _requests[index]!;
            request.Stop = mode > request.Stop ? mode : request.Stop;
            if (index >= _next)
            {
                // Answered under the lock, so that no later request starts before the client can know of this.
                _requests.RemoveAt(index);
                _waitingBytes -= request.WindowBytes;
                outbox.Send(FrameType.Dropped, id);
            }
            else if (request != interrupter.Current)
            {
                outbox.Send(FrameType.CancelDeferred, id);
            }

            return true;
        }
    }

    public void SetCredit(long id, long credit)
    {
        lock (_gate)
        {
            if (IndexOf(id) is >= 0 and var index)
            {
                _requests[index]!.Credit = credit;
            }
        }
    }

    public void AddInput(long id, Parts chunk)
    {
        lock (_gate)
        {
            if (IndexOf(id) is >= 0 and var index)
            {
                var chunks = _requests[index]!.Input ??= new Queue<Parts>();
                chunks.Enqueue(chunks.Count <= Wire.InputChunksAhead ? chunk : throw new ProtocolException("input that was not asked for"));
            }
        }
    }

    /// <summary>Says whether the session is to take requests from the shared queue.</summary>
    public void SetTakesShared(bool takes)
    {
        lock (_gate)
        {
            _takesShared = takes && !_isClosed;
            shared.SetTaker(this, _takesShared);
        }
    }

    /// <summary>Wakes the session if it is idle. For any thread.</summary>
    public bool TryWake()
    {
        var wasIdle = Volatile.Read(ref _isIdle) && Interlocked.Exchange(ref _isIdle, false);
        if (wasIdle)
        {
            arrivals.Wake();
        }

        return wasIdle;
    }

    /// <summary>Starts no further request. Gives the id of the last one that is running, or zero.</summary>
    public long Close()
    {
        lock (_gate)
        {
            _isClosed = true;
            SetTakesShared(false);
            return _first < _next ? _requests[_next - 1]!.Id : 0;
        }
    }

    public void CancelRunning()
    {
        lock (_gate)
        {
            for (var index = _first; index < _next; index++)
            {
                _requests[index]!.Stop = StopMode.Cancel;
            }
        }
    }

    private WorkerRequest? TakeIfAny(out bool isClosed)
    {
        lock (_gate)
        {
            ForgetAnswered();
            isClosed = _isClosed;
            if (DrawsFromShared)
            {
                Volatile.Write(ref _isIdle, true);
                Draw(expected: null);
            }

            Volatile.Write(ref _isIdle, _next == _requests.Count);
            return !_isClosed && _next < _requests.Count && _requests[_next]!.IsWhole ? StartNext() : null;
        }
    }

    /// <summary>The client hears of it with the flush that comes before any effect.</summary>
    private void Draw(WorkerRequest? expected)
    {
        if (shared.Take(expected) is { } request)
        {
            _requests.Add(request);
            outbox.Post(FrameType.Taken, request.Id);
        }
    }

    private void WaitForClient(long seen)
    {
        outbox.Flush();
        _waitsForClient = true;

        // Requests may have been left for this session, while it counted as being at work.
        Interlocked.MemoryBarrier();
        shared.Offer();
        arrivals.Wait(seen);
        _waitsForClient = false;
    }

    private int IndexOf(long id)
    {
        for (var index = _first; index < _requests.Count; index++)
        {
            if (_requests[index]!.Id == id)
            {
                return index;
            }
        }

        return -1;
    }

    private WorkerRequest StartNext()
    {
        var request = _requests[_next++]!;
        _waitingBytes -= request.WindowBytes;
        _isInGroup = request.JoinsGroups;
        return request;
    }

    private void ForgetAnswered()
    {
        for (; _first < _next; _first++)
        {
            _requests[_first]!.Forget();
            _requests[_first] = null;
        }

        if (_first == _requests.Count || _first > CompactAfter)
        {
            _requests.RemoveRange(0, _first);
            _first = _next = 0;
        }
    }
}
