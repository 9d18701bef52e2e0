using AsyncDb.Names;
using AsyncDb.Platform;
using AsyncDb.Protocol;
using AsyncDb.Worker.Requests;

namespace AsyncDb.Worker.Loop;

/// <summary>The worker as a whole: it passes the client's frames to its sessions, and lasts until the client has gone.</summary>
internal sealed class Switchboard : IRequestListener
{
    private const int TicksPerMemoryCheck = 8;

    private readonly RequestDecoder _decoder;

    // _gate guards changes to _sessions and _isClientGone.
    private readonly Lock _gate = new();
    private volatile SessionThread[] _sessions = [];
    private bool _isClientGone;

    // Of whichever thread reads the pipe.
    private readonly List<SessionThread> _unstarted = [];
    private readonly List<SessionThread> _addressed = [];
    private int _highestSession;

    private long _memoryLimitBytes;
    private long _ticks;

    public Switchboard(PipeEnd input, PipeEnd output, bool isRehearsal = false)
    {
        Replies = new ReplyPipe(output, onBroken: isRehearsal ? static () => { } : () => Exit!.Abandon());
        Exit = new EmergencyExit(Replies, () => Array.ForEach(_sessions, session => session.InterruptNow()));
        Ticker = new Ticker(Tick, () => !HasWork && !_decoder!.IsMidValue);
        _decoder = new RequestDecoder(this);
        Listener = new PipeListener(input, _decoder.Frames, this);
    }

    public ReplyPipe Replies { get; }

    public SharedQueue SharedQueue { get; } = new();

    public EmergencyExit Exit { get; }

    public Ticker Ticker { get; }

    public PipeListener Listener { get; }

    public bool HasSoleSession => _sessions.Length == 1;

    /// <summary>Whether it has several sessions that mostly wait for a server.</summary>
    public bool HasServerSessions => _sessions.Length > 1 && !SharedQueue.IsBoundByCores;

    private bool HasWork => SharedQueue.Count > 0 || Array.Exists(_sessions, session => session.Inbox.HasWork);

    /// <summary>Runs a client's <paramref name="frames"/> for one session, which must end with a close, and drops the replies.</summary>
    public static void Rehearse(ReadOnlySpan<byte> frames)
    {
        var board = new Switchboard(PipeEnd.Closed(), PipeEnd.Closed(), isRehearsal: true);
        frames.CopyTo(board._decoder.Frames.GetSpace());
        board._decoder.Frames.Accept(frames.Length);
        board._sessions[0].Serve();
    }

    /// <summary>It never returns.</summary>
    public void Run()
    {
        Replies.Greet();
        try
        {
            Exit.Start();
            Ticker.Start();
        }
        catch (Exception error) when (Shortage.IsCauseOf(error))
        {
            Exit.Fail(ErrorKind.Connect, $"The worker could not start its threads: {Shortage.OfThreads}.", isTransient: true);
        }

        Listener.Run();
    }

    /// <summary>Called after each read, so that a session wakes to all that came for it together.</summary>
    public void WakeAddressed()
    {
        _unstarted.ForEach(static session => session.Start());
        _unstarted.Clear();
        _addressed.ForEach(static session => session.Wake());
        _addressed.Clear();
        SharedQueue.Offer();
    }

    public void WakeAll() => Array.ForEach(_sessions, static session => session.Wake());

    /// <summary>Sends a frame that no session's muting holds back.</summary>
    public void Tell(FrameType type, long number, int session)
    {
        Replies.Post(type, number, session);
        Replies.Flush();
    }

    /// <summary>For a session that has closed its connection.</summary>
    public void Remove(SessionThread session)
    {
        lock (_gate)
        {
            _sessions = Array.FindAll(_sessions, other => other != session);
            ExitIfDone();
        }

        if (_sessions.Length == 0)
        {
            Listener.Listen();
        }

        Tell(FrameType.Ended, 0, session.Number);
    }

    /// <summary>Idle sessions close their databases in good order. A busy one cannot be waited for.</summary>
    public void OnClientGone()
    {
        Exit.StartDeadline();
        if (HasWork)
        {
            Exit.Abandon();
        }

        lock (_gate)
        {
            _isClientGone = true;
            ExitIfDone();
        }

        Array.ForEach(_sessions, session => session.Abort());
    }

    void IRequestListener.OnRequest(int session, WorkerRequest request)
    {
        if (request.Settings is { } settings)
        {
            Open(session, settings).Inbox.Add(request);
        }
        else if (session == Wire.NoSession && _highestSession > 0)
        {
            SharedQueue.Add(request);
        }
        else
        {
            Address(session)?.Inbox.Add(request);
        }
    }

    void IRequestListener.OnCancel(int session, long id, StopMode mode)
    {
        if (session != Wire.NoSession)
        {
            Address(session)?.Inbox.TryCancel(id, mode);
        }
        else if (SharedQueue.TryRemove(id))
        {
            Tell(FrameType.Dropped, id, Wire.NoSession);
        }

        Ticker.TickNow();
    }

    void IRequestListener.OnCredit(int session, long id, long credit) => Address(session)?.Inbox.SetCredit(id, credit);

    void IRequestListener.OnInput(int session, long id, Parts chunk) => Address(session)?.Inbox.AddInput(id, chunk);

    void IRequestListener.OnLastPart() => WakeAll();

    void IRequestListener.OnServe(int session, bool takesShared) => Find(session)?.Inbox.SetTakesShared(takesShared);

    void IRequestListener.OnAbort(int session)
    {
        if (Array.Find(_sessions, candidate => candidate.Number == session) is { } live)
        {
            live.Abort();
            Ticker.TickNow();
        }
        else
        {
            Tell(FrameType.Ended, 0, session);
        }
    }

    private SessionThread Open(int number, SessionSettings settings)
    {
        if (number <= Wire.NoSession || Array.Exists(_sessions, session => session.Number == number))
        {
            throw new ProtocolException("requests out of order");
        }

        _highestSession = Math.Max(_highestSession, number);
        _memoryLimitBytes = settings.MemoryLimitBytes;
        SharedQueue.IsBoundByCores = settings.Driver == DriverKind.Sqlite;
        var opened = new SessionThread(this, number);
        lock (_gate)
        {
            _sessions = [.. _sessions, opened];
        }

        _unstarted.Add(opened);
        return opened;
    }

    private SessionThread? Address(int number)
    {
        var session = Find(number);
        if (session is not null && (_addressed.Count == 0 || _addressed[^1] != session))
        {
            _addressed.Add(session);
        }

        return session;
    }

    /// <summary>Null for one that has ended, which the client may not have heard yet.</summary>
    private SessionThread? Find(int number)
    {
        foreach (var session in _sessions)
        {
            if (session.Number == number)
            {
                return session;
            }
        }

        return number > Wire.NoSession && number <= _highestSession ? null : throw new ProtocolException("requests out of order");
    }

    private void ExitIfDone()
    {
        if (_isClientGone && _sessions.Length == 0)
        {
            ChildProcess.ExitNow(0);
        }
    }

    private void Tick()
    {
        Listener.ListenIfUnread();
        foreach (var session in _sessions)
        {
            session.Tick();
        }

        SharedQueue.OfferIfSlow();
        Replies.FlushIfStale();
        if (_memoryLimitBytes > 0 && _ticks++ % TicksPerMemoryCheck == 0 && Environment.WorkingSet > _memoryLimitBytes)
        {
            Exit.Fail(ErrorKind.Limit, $"The worker stopped because it used more than the {_memoryLimitBytes} bytes of WorkerTemplate.MemoryLimitBytes.");
        }
    }
}
