using System.Diagnostics.CodeAnalysis;
using AsyncDb.Platform;
using AsyncDb.Protocol;

namespace AsyncDb.Worker.Loop;

/// <summary>
/// Decides who reads the request pipe. The executor does when it has nothing to run, which saves a thread switch on
/// every request. Once it has stayed away for a tick, a second thread does, so that a cancel or the app's end is heard.
/// </summary>
[SuppressMessage("Design", "CA1001", Justification = "It lasts as long as the process.")]
internal sealed class PipeListener(PipeEnd pipe, FrameReader frames, Ticker ticker, EmergencyExit exit)
{
    private readonly AdaptivePoller _poller = new(pipe.IsReadable);
    private readonly SemaphoreSlim _standInTurn = new(0);
    private volatile bool _tickerIsAway;

    // _gate guards the fields below. It is never held during a read.
    private readonly object _gate = new();
    private Reader _reader;
    private long _reads;
    private long _readsAtLastTick = -1;
    private bool _executorIsIdle;

    private enum Reader
    {
        Nobody,
        Executor,
        StandIn,
        Ended,
    }

    /// <summary>Changes whenever frames have been handled. Read it before testing what you wait for.</summary>
    public long Reads => Volatile.Read(ref _reads);

    public void Start() => new Thread(StandIn) { IsBackground = true, Name = "AsyncDb listener" }.UnsafeStart();

    /// <summary>
    /// Blocks the executor until <see cref="Reads"/> has passed <paramref name="seen"/>. At the end of the pipe it returns
    /// false if the executor is idle, and otherwise ends the process.
    /// </summary>
    public bool Receive(long seen, bool idle)
    {
        lock (_gate)
        {
            _executorIsIdle = idle;
            while (_reader == Reader.StandIn && _reads == seen)
            {
                ticker.Rest(idle && !frames.IsMidFrame);
                Monitor.Wait(_gate);
                ticker.Resume();
            }

            _executorIsIdle = false;
            if (_reader == Reader.Ended || _reads != seen)
            {
                return _reader != Reader.Ended;
            }

            _reader = Reader.Executor;
        }

        var isOpen = _poller.Poll() ? Read() : ReadAtRest(idle);
        Release(isOpen, idle);
        return isOpen;
    }

    /// <summary>Has the executor handle what is in the pipe already, without waiting.</summary>
    public void ReceiveAvailable()
    {
        if (TryClaim(Reader.Executor))
        {
            Release(!pipe.IsReadable() || Read(), idle: false);
        }
    }

    public void ListenIfUnread()
    {
        var reads = Reads;
        if (reads == _readsAtLastTick)
        {
            Listen();
        }

        _readsAtLastTick = reads;
    }

    /// <summary>For the ticker: keeps the pipe read while it does something that may hang, so that the app's end is heard.</summary>
    public void ListenDuring(Action action)
    {
        _tickerIsAway = true;
        Listen();
        action();
        _tickerIsAway = false;
    }

    private void Listen()
    {
        if (TryClaim(Reader.StandIn))
        {
            _standInTurn.Release();
        }
    }

    private bool TryClaim(Reader reader)
    {
        lock (_gate)
        {
            var isFree = _reader == Reader.Nobody;
            _reader = isFree ? reader : _reader;
            return isFree;
        }
    }

    private void Release(bool isOpen, bool idle)
    {
        lock (_gate)
        {
            idle |= _executorIsIdle;
            if (isOpen || idle)
            {
                var executorMayWait = _reader == Reader.StandIn;
                _reader = isOpen ? Reader.Nobody : Reader.Ended;
                Volatile.Write(ref _reads, _reads + 1);
                if (executorMayWait)
                {
                    Monitor.Pulse(_gate);
                }
            }
        }

        if (!isOpen)
        {
            // An idle executor closes the database in good order; a busy one cannot be waited for.
            exit.StartDeadline();
            if (!idle)
            {
                exit.Abandon();
            }
        }
        else if (_tickerIsAway)
        {
            Listen();
        }
    }

    private void StandIn()
    {
        while (true)
        {
            _standInTurn.Wait();
            var isOpen = Read();

            // A cancel may lie behind a backlog of requests.
            while (isOpen && pipe.IsReadable() && !Volatile.Read(ref _executorIsIdle))
            {
                isOpen = Read();
            }

            Release(isOpen, idle: false);
        }
    }

    private bool ReadAtRest(bool idle)
    {
        ticker.Rest(idle && !frames.IsMidFrame);
        var isOpen = Read();
        ticker.Resume();
        return isOpen;
    }

    private bool Read()
    {
        try
        {
            var count = pipe.Read(frames.GetSpace());
            if (count == 0)
            {
                return frames.IsMidFrame ? throw new ProtocolException("half a frame, and then closed the pipe") : false;
            }

            frames.Accept(count);
        }
        catch (Exception error) when (ProtocolException.IsMalformedData(error))
        {
            exit.Fail(ErrorKind.Protocol, $"The worker stopped because its client sent {ProtocolException.Describe(error)}.");
        }
        catch (OutOfMemoryException)
        {
            exit.Fail(ErrorKind.Limit, "The worker ran out of memory while reading a request. Raise WorkerTemplate.MemoryLimitBytes.");
        }

        return true;
    }
}
