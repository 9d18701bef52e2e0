using System.Diagnostics.CodeAnalysis;
using AsyncDb.Platform;
using AsyncDb.Protocol;

namespace AsyncDb.Worker.Loop;

/// <summary>The worker's queue of requests. All but the <see cref="IRequestListener"/> members are for the executor.</summary>
internal sealed class Inbox : IRequestListener
{
    private const int CompactAfter = 1024;

    private readonly Outbox _outbox;
    private readonly Interrupter _interrupter;
    private readonly Ticker _ticker;
    private readonly PipeListener _listener;

    // _gate guards the fields below, and is taken before the outbox's.
    // Requests before _first are answered, those before _next have been started, and the rest wait.
    private readonly Lock _gate = new();
    private readonly List<WorkerRequest?> _requests = [];
    private int _first;
    private int _next;
    private long _waitingBytes;

    public Inbox(PipeEnd pipe, Outbox outbox, Interrupter interrupter, Ticker ticker, EmergencyExit exit)
    {
        (_outbox, _interrupter, _ticker) = (outbox, interrupter, ticker);
        _listener = new PipeListener(pipe, new RequestDecoder(this).Frames, ticker, exit);
    }

    /// <summary>How many requests have arrived and not been started.</summary>
    public int Waiting
    {
        get
        {
            lock (_gate)
            {
                return _requests.Count - _next;
            }
        }
    }

    /// <summary>The id of the last request that waits, or zero. Ids rise in the order of arrival.</summary>
    public long NewestWaitingId
    {
        get
        {
            lock (_gate)
            {
                return _next < _requests.Count ? _requests[^1]!.Id : 0;
            }
        }
    }

    public void StartListener() => _listener.Start();

    /// <summary>Waits for the next request, once all that were started are answered. Null when the client has gone.</summary>
    public WorkerRequest? Take()
    {
        while (true)
        {
            var seen = _listener.Reads;
            lock (_gate)
            {
                ForgetAnswered();
                if (_next < _requests.Count)
                {
                    return StartNext();
                }
            }

            _outbox.Flush();
            if (!_listener.Receive(seen, idle: true))
            {
                return null;
            }
        }
    }

    /// <summary>The request that waits at the front, for a batch to look at.</summary>
    public WorkerRequest? Peek()
    {
        lock (_gate)
        {
            return _next < _requests.Count ? _requests[_next] : null;
        }
    }

    /// <summary>Starts the request that <see cref="Peek"/> gave, unless it was cancelled since.</summary>
    public bool TryStart([NotNullWhen(true)] WorkerRequest? request)
    {
        lock (_gate)
        {
            return _next < _requests.Count && _requests[_next] == request && StartNext() is not null;
        }
    }

    /// <summary>Puts <paramref name="request"/> and all that were started after it back at the front. None may have been answered.</summary>
    public void Rewind(WorkerRequest request)
    {
        lock (_gate)
        {
            do
            {
                _waitingBytes += _requests[--_next]!.Payload.Length;
            }
            while (_requests[_next] != request);
        }
    }

    /// <summary>Queues what is in the pipe already, so that a batch sees it.</summary>
    public void ReceiveAvailable() => _listener.ReceiveAvailable();

    public void ListenIfUnread() => _listener.ListenIfUnread();

    public void ListenDuring(Action action) => _listener.ListenDuring(action);

    /// <summary>Waits until a stream has credit beyond <paramref name="sentBytes"/>, or is told to stop.</summary>
    public void WaitForCredit(WorkerRequest request, long sentBytes)
    {
        for (var seen = _listener.Reads; request.Credit <= sentBytes && request.Stop == StopMode.None; seen = _listener.Reads)
        {
            _outbox.Flush();
            _listener.Receive(seen, idle: false);
        }
    }

    /// <summary>Waits for the request's next chunk of input. Null if it is cancelled first.</summary>
    public byte[]? TakeInput(WorkerRequest request)
    {
        for (var seen = _listener.Reads; request.Stop == StopMode.None; seen = _listener.Reads)
        {
            lock (_gate)
            {
                if (request.Input is { Count: > 0 } chunks)
                {
                    return chunks.Dequeue();
                }
            }

            _listener.Receive(seen, idle: false);
        }

        return null;
    }

    void IRequestListener.OnRequest(WorkerRequest request)
    {
        lock (_gate)
        {
            if (_requests.Count - _next > Wire.WindowRequests || _waitingBytes > Wire.WindowBytes)
            {
                throw new ProtocolException("more requests than the window allows");
            }

            _waitingBytes += request.Payload.Length;
            _requests.Add(request);
        }
    }

    void IRequestListener.OnCancel(long id, StopMode mode)
    {
        lock (_gate)
        {
            var index = IndexOf(id);
            if (index < 0)
            {
                return;
            }

            var request = _requests[index]!;
            request.Stop = mode > request.Stop ? mode : request.Stop;
            if (index >= _next)
            {
                // Answered under the lock, so that no later request starts before the client can know of this.
                _requests.RemoveAt(index);
                _waitingBytes -= request.Payload.Length;
                _outbox.Send(FrameType.Dropped, id);
            }
            else if (request != _interrupter.Current)
            {
                _outbox.Send(FrameType.CancelDeferred, id);
            }
        }

        _ticker.TickNow();
    }

    void IRequestListener.OnCredit(long id, long credit)
    {
        lock (_gate)
        {
            if (IndexOf(id) is >= 0 and var index)
            {
                _requests[index]!.Credit = credit;
            }
        }
    }

    void IRequestListener.OnInput(long id, byte[] chunk)
    {
        lock (_gate)
        {
            if (IndexOf(id) is >= 0 and var index)
            {
                var chunks = _requests[index]!.Input ??= new Queue<byte[]>();
                chunks.Enqueue(chunks.Count <= Wire.InputChunksAhead ? chunk : throw new ProtocolException("input that was not asked for"));
            }
        }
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
        _waitingBytes -= request.Payload.Length;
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
