using AsyncDb.Platform;
using AsyncDb.Protocol;

namespace AsyncDb.Worker.Loop;

/// <summary>
/// Decides who reads the request pipe. A worker's sole session does when it has nothing to run, which saves a thread switch on
/// every request. The main thread does while there are several sessions or none, and once a sole one has stayed away for a
/// tick, so that a cancel or the app's end is heard.
/// </summary>
internal sealed class PipeListener(PipeEnd pipe, FrameReader frames, Switchboard board)
{
    private readonly AdaptivePoller _poller = new(pipe.IsReadable);
    private readonly Doorbell _mainThreadsTurn = new();
    private bool _isClaimed = true;
    private bool _givesWay;
    private long _reads;
    private long _readsAtLastTick = -1;

    /// <summary>The main thread's work.</summary>
    public void Run()
    {
        while (ReadForSessions())
        {
            var seen = _mainThreadsTurn.Rings;
            Release();
            board.WakeAll();
            _mainThreadsTurn.Wait(seen);
        }

        Thread.Sleep(Timeout.Infinite);
    }

    /// <summary>Has a sole session read the pipe in place of sleeping until <paramref name="bell"/> rings. False if it may not.</summary>
    public bool TryReceive(Doorbell bell, long seen)
    {
        if (!board.HasSoleSession || !TryClaim())
        {
            return false;
        }

        if (bell.Rings != seen || (_poller.Poll() ? Read() : ReadAtRest()))
        {
            Release();
        }

        return true;
    }

    /// <summary>Has a sole session handle what is in the pipe already, without waiting.</summary>
    public void ReceiveAvailable()
    {
        if (TryClaim() && (!pipe.IsReadable() || Read()))
        {
            Release();
        }
    }

    /// <summary>For the ticker.</summary>
    public void ListenIfUnread()
    {
        var reads = Volatile.Read(ref _reads);
        if (reads == _readsAtLastTick)
        {
            Listen();
        }

        _readsAtLastTick = reads;
    }

    /// <summary>Hands the pipe to the main thread, unless it is being read.</summary>
    public void Listen()
    {
        if (TryClaim())
        {
            _mainThreadsTurn.Ring();
        }
    }

    private bool TryClaim() => !Volatile.Read(ref _isClaimed) && !Interlocked.Exchange(ref _isClaimed, true);

    private void Release()
    {
        Volatile.Write(ref _reads, _reads + 1);
        Interlocked.Exchange(ref _isClaimed, false);
        if (!board.HasSoleSession)
        {
            Listen();
        }
    }

    private bool ReadForSessions()
    {
        // It goes on while there is more, since a cancel may lie behind a backlog of requests.
        while (Read())
        {
            if (!_givesWay && board.HasServerSessions)
            {
                // With more threads than cores, each hand-over would otherwise cut short the batch that its sender was gathering.
                _givesWay = true;
                ChildProcess.WakeWithoutPreempting();
            }

            if (board.HasSoleSession && !pipe.IsReadable())
            {
                return true;
            }
        }

        return false;
    }

    private bool ReadAtRest()
    {
        board.Ticker.Rest();
        var isOpen = Read();
        board.Ticker.Resume();
        return isOpen;
    }

    /// <summary>False at the end of the pipe, which then stays claimed for good.</summary>
    private bool Read()
    {
        try
        {
            var count = pipe.Read(frames.GetSpace());
            if (count == 0 && frames.IsMidFrame)
            {
                throw new ProtocolException("half a frame, and then closed the pipe");
            }

            if (count == 0)
            {
                board.OnClientGone();
                return false;
            }

            frames.Accept(count);
            board.WakeAddressed();
        }
        catch (Exception error) when (ProtocolException.IsMalformedData(error))
        {
            board.Exit.Fail(ErrorKind.Protocol, $"The worker stopped because its client sent {ProtocolException.Describe(error)}.");
        }
        catch (OutOfMemoryException)
        {
            board.Exit.Fail(ErrorKind.Limit, "The worker ran out of memory while reading a request. Raise WorkerTemplate.MemoryLimitBytes.");
        }

        return true;
    }
}
