using AsyncDb.Platform;
using AsyncDb.Protocol;
using AsyncDb.Worker.Drivers;
using AsyncDb.Worker.Sessions;

namespace AsyncDb.Worker.Loop;

/// <summary>The worker's main thread, the executor: it owns the connection and runs requests in order.</summary>
internal sealed class RequestLoop
{
    private const int TicksPerDeferral = 8;

    private readonly Outbox _outbox;
    private readonly Interrupter _interrupter = new();
    private readonly Inbox _inbox;
    private readonly ReplyWriter _replies;
    private readonly Ticker _ticker;
    private readonly EmergencyExit _exit;
    private long _ticksAfterLeave;

    public RequestLoop(PipeEnd input, PipeEnd output)
    {
        _outbox = new Outbox(output);
        _exit = new EmergencyExit(_outbox, _interrupter);
        _outbox.Broken = _exit.Abandon;
        _ticker = new Ticker(_exit);
        _inbox = new Inbox(input, _outbox, _interrupter, _ticker, _exit);
        _replies = new ReplyWriter(_outbox, _inbox);
    }

    public void Run()
    {
        _outbox.Greet();
        StartThreads();
        Serve();
    }

    /// <summary>Runs a client's <paramref name="frames"/>, which must end with a close, and drops the replies.</summary>
    public static void Rehearse(ReadOnlySpan<byte> frames)
    {
        var loop = new RequestLoop(PipeEnd.Closed(), PipeEnd.Closed());
        loop._outbox.Broken = null;
        var reader = new RequestDecoder(loop._inbox).Frames;
        frames.CopyTo(reader.GetSpace());
        reader.Accept(frames.Length);
        reader.Release();
        loop.Serve();
    }

    /// <summary>All of them, before any request can depend on one.</summary>
    private void StartThreads()
    {
        try
        {
            _exit.Start();
            _inbox.StartListener();
            _ticker.Start(Tick);
        }
        catch (Exception error) when (Shortage.IsCauseOf(error))
        {
            _exit.Fail(ErrorKind.Connect, $"The worker could not start its threads: {Shortage.OfThreads}.", isTransient: true);
        }
    }

    private void Serve()
    {
        using var session = _inbox.Take() is { } first ? Connect(first) : null;
        while (session is { IsOver: false } && _inbox.Take() is { } request)
        {
            session.Run(request);
        }

        _outbox.Flush();
    }

    /// <summary>What has to go on while the executor is inside a slow request.</summary>
    private void Tick()
    {
        _inbox.ListenIfUnread();
        _replies.SendStreamedRows();
        _outbox.FlushIfStale();
        if (_interrupter.IsRequested)
        {
            // A server's cancel goes over the network.
            _inbox.ListenDuring(_interrupter.InterruptIfRequested);
        }
        else if (_interrupter.Current is { Stop: StopMode.Leave } left && ++_ticksAfterLeave % TicksPerDeferral == 0)
        {
            // A write runs to its end without its reader, and the client must not take that for a cancel that is ignored.
            _outbox.Send(FrameType.CancelDeferred, left.Id);
        }
    }

    private Session? Connect(WorkerRequest request)
    {
        _interrupter.Current = request;
        _replies.Begin(request);
        try
        {
            var settings = request.Settings!;
            _replies.Settings = settings;
            _ticker.MemoryLimitBytes = settings.MemoryLimitBytes;
            return Session.Open(new DriverSetup(settings, _inbox, _outbox, _replies, _interrupter), request);
        }
        catch (RequestException failure)
        {
            _replies.Fail(failure.Error with { Kind = ErrorKind.Connect, Outcome = Outcome.NotRun, IsFatal = true }, SessionStatus.None);
            return null;
        }
    }
}
