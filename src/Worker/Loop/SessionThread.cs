using System.Diagnostics;
using AsyncDb.Platform;
using AsyncDb.Protocol;
using AsyncDb.Worker.Drivers;
using AsyncDb.Worker.Requests;
using AsyncDb.Worker.Sessions;

namespace AsyncDb.Worker.Loop;

/// <summary>
/// The thread that owns one session's connection and runs its requests in order. A second thread interrupts it, since a
/// server's cancel goes over the network, and must not hold up other sessions.
/// </summary>
internal sealed class SessionThread : IArrivals
{
    // As much as a main thread has, for the app's functions and deeply nested SQL.
    private const int StackBytes = 8 << 20;
    private const int StopperStackBytes = 512 << 10;
    private const int TicksPerDeferral = 8;
    private static readonly TimeSpan CutOffAfter = TimeSpan.FromMilliseconds(250);

    private readonly Switchboard _board;
    private readonly Outbox _outbox;
    private readonly ReplyWriter _replies;
    private readonly Interrupter _interrupter = new();
    private readonly Doorbell _arrived = new();
    private readonly Doorbell _stopWanted = new();
    private readonly AdaptivePoller _poller;
    private volatile bool _isOver;
    private long _abortedAt;
    private long _awaited;

    // The ticker's own.
    private long _ticksAfterLeave;
    private bool _isCutOff;

    public SessionThread(Switchboard board, int number)
    {
        _board = board;
        Number = number;
        _outbox = new Outbox(board.Replies, number);
        Inbox = new Inbox(board.SharedQueue, this, _outbox, _interrupter);
        _replies = new ReplyWriter(_outbox, Inbox);
        _poller = new AdaptivePoller(() => _arrived.Rings != _awaited);
    }

    public int Number { get; }

    public Inbox Inbox { get; }

    long IArrivals.Count => _arrived.Rings;

    public void Start()
    {
        _board.Ticker.Resume();
        try
        {
            new Thread(StopWhenWanted, StopperStackBytes) { IsBackground = true, Name = "AsyncDb stopper" }.UnsafeStart();
            new Thread(Serve, StackBytes) { IsBackground = true, Name = "AsyncDb session" }.UnsafeStart();
        }
        catch (Exception error) when (Shortage.IsCauseOf(error))
        {
            var message = $"The worker could not start a session's threads: {Shortage.OfThreads}.";
            _outbox.SendFatal(new ErrorInfo(ErrorKind.Connect, Outcome.NotRun, message) { IsFatal = true, IsTransient = true });
            End();
        }
    }

    public void Serve()
    {
        using (var session = Inbox.Take() is { } first ? Connect(first) : null)
        {
            while (session is { IsOver: false } && Inbox.Take() is { } request)
            {
                session.Run(request);
                if (request.IsShared && session.HasAskedToRetire)
                {
                    // The pool will say so too, but only after many more had been taken.
                    Inbox.SetTakesShared(false);
                }
            }

            // The reason should not wait for a close that hangs.
            _outbox.Flush();
        }

        End();
    }

    /// <summary>Ends the session as a kill ends a worker: nothing more is started, and what is running gets no answer.</summary>
    public void Abort()
    {
        _outbox.Post(FrameType.Horizon, Inbox.Close());
        _outbox.Mute();

        // Only now, or a caller who has cancelled nothing could hear of a cancel.
        Inbox.CancelRunning();
        Interlocked.CompareExchange(ref _abortedAt, Stopwatch.GetTimestamp(), 0);
        Wake();
    }

    public void InterruptNow() => _interrupter.InterruptNow();

    /// <summary>What has to go on while the session is inside a slow request.</summary>
    public void Tick()
    {
        _replies.SendStreamedRows();
        if (_interrupter.IsInRegion && _interrupter.IsRequested)
        {
            _stopWanted.Ring();
        }
        else if (_interrupter.Current is { Stop: StopMode.Leave } left && Inbox.IsAtWork && ++_ticksAfterLeave % TicksPerDeferral == 0)
        {
            // A write runs to its end without its reader, and the client must not take that for a cancel that is ignored.
            _outbox.Send(FrameType.CancelDeferred, left.Id);
        }

        if (!_isCutOff && Volatile.Read(ref _abortedAt) is not 0 and var abortedAt && Stopwatch.GetElapsedTime(abortedAt) > CutOffAfter)
        {
            _isCutOff = true;
            if (_interrupter.CutOff is not { } cutOff)
            {
                // It is still opening its connection, and will run nothing on it. That is no reason to give the worker up.
                _board.Tell(FrameType.Ended, 0, Number);
            }
            else if (cutOff())
            {
                _board.Tell(FrameType.CutOff, 0, Number);
            }
        }
    }

    public void Wake() => _arrived.Ring();

    void IArrivals.ReceiveAvailable() => _board.Listener.ReceiveAvailable();

    void IArrivals.Wait(long seen)
    {
        _awaited = seen;

        // Polling would keep a core from the other sessions.
        if (!_board.Listener.TryReceive(_arrived, seen) && !(_board.Ticker.AtWork == 1 && _poller.Poll()))
        {
            _board.Ticker.Rest();
            _arrived.Wait(seen);
            _board.Ticker.Resume();
        }
    }

    private Session? Connect(WorkerRequest request)
    {
        _interrupter.Current = request;
        _replies.Begin(request);
        try
        {
            _replies.Settings = request.Settings!;
            return Session.Open(new DriverSetup(request.Settings!, Inbox, _outbox, _replies, _interrupter), request);
        }
        catch (RequestException failure)
        {
            _replies.Fail(failure.Error with { Kind = ErrorKind.Connect, Outcome = Outcome.NotRun, IsFatal = true }, SessionStatus.None);
            return null;
        }
    }

    private void StopWhenWanted()
    {
        for (var seen = _stopWanted.Rings; !_isOver; seen = _stopWanted.Rings)
        {
            _interrupter.InterruptIfRequested();
            _ = _isOver || _stopWanted.Wait(seen);
        }
    }

    private void End()
    {
        _isOver = true;
        _stopWanted.Ring();
        Inbox.Close();

        // A thread that a function left running may still emit.
        _outbox.Mute();
        _board.Remove(this);
        _board.Ticker.Rest();
    }
}
