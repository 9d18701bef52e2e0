using AsyncDb.Callbacks;
using AsyncDb.Names;
using AsyncDb.Protocol;
using AsyncDb.Requests;

namespace AsyncDb.Processes;

/// <summary>The queue in front of one worker: requests go in here, and leave when the worker answers or the link ends.</summary>
[System.Diagnostics.CodeAnalysis.SuppressMessage("Design", "CA1001", Justification = "Every link ends by its lifetime, which calls StopWatching.")]
internal sealed class WorkerLink : IRequestSink, IRequestHolder
{
    private static readonly ErrorInfo Disposed = new(ErrorKind.Closed, Outcome.NotRun, "The handle has been disposed.") { IsFatal = true };

    private readonly ConnectRequest _connect;
    private readonly LinkLifetime _lifetime;
    private readonly StallWatch _stalls;

    // Why requests are refused; null while they are taken. Under Gate.
    private ErrorInfo? _refusal;

    /// <summary>
    /// Starts the worker and connects, both on another thread. <paramref name="name"/> is called there. A failure is never
    /// thrown: it ends the link, which may be before this returns.
    /// </summary>
    public WorkerLink(Func<DatabaseName> name, DbOptions options, Notifier notifier, Caller site)
    {
        (Options, Notifier, Site) = (options, notifier, site);
        Sender = new RequestSender(Gate);
        Queue = new RequestQueue(Sender, options.MaxQueuedBytes);
        Watchdog = new Watchdog(this);
        _connect = new ConnectRequest(notifier, site);
        _lifetime = new LinkLifetime(this, _connect);
        _stalls = new StallWatch(this);
        Queue.Add(_connect, this);
        _lifetime.Start(name);
    }

    /// <summary>Guards <see cref="Queue"/>, <see cref="Sender"/> and <see cref="Watchdog"/>. Requests are never finished under it.</summary>
    public Lock Gate { get; } = new();

    public DbOptions Options { get; }

    public Notifier Notifier { get; }

    /// <summary>Where it was opened.</summary>
    public Caller Site { get; }

    public RequestQueue Queue { get; }

    public RequestSender Sender { get; }

    public Watchdog Watchdog { get; }

    /// <summary>Called on the pipe reader. Set it before the first <see cref="FrameType.Listen"/>.</summary>
    public Action<Notification>? OnNotification { get; set; }

    public int? ProcessId => _lifetime.ProcessId;

    /// <summary>Known once the worker is being started.</summary>
    public DatabaseName? Name => _lifetime.Name;

    /// <summary>Gives the connect's error, or null.</summary>
    public Task<AsyncDbException?> Connected => _connect.Ended;

    /// <summary>Gives the fatal error, or null, once the worker has exited and every request is finished.</summary>
    public Task<AsyncDbException?> Completion => _lifetime.Completion;

    /// <summary>Of the session, after the request that was answered last.</summary>
    public SessionStatus Status { get; private set; }

    /// <summary>Whether it has begun to close or to fail.</summary>
    public bool IsEnding => Volatile.Read(ref _refusal) is not null || _lifetime.IsEnding;

    public void Submit(Request request)
    {
        ErrorInfo? refusal;
        var flushNow = false;
        lock (Gate)
        {
            request.Holder = this;
            refusal = _refusal ?? (request.StopCause is not null ? StopCause.BeforeStart : !Queue.Fits(request, Name) ? QueueIsFull(request) : null);
            if (refusal is null)
            {
                flushNow = Enqueue(request);
            }
        }

        if (refusal is not null)
        {
            request.Finish(refusal, Status);
        }
        else if (flushNow)
        {
            Sender.Flush();
        }
    }

    public void Withdraw(Request request)
    {
        bool wasUnsent;
        lock (Gate)
        {
            wasUnsent = Queue.Unsent.Contains(request);
            if (wasUnsent)
            {
                Queue.Remove(request);
            }
            else if (Queue.Sent.Contains(request))
            {
                Sender.AppendControl(FrameType.Cancel, request, (int)request.StopCause!.Mode);
                Watchdog.ExpectStop(request);
            }
        }

        if (wasUnsent)
        {
            request.Finish(StopCause.BeforeStart, Status);
        }

        Sender.Flush();
    }

    /// <summary>Lets the worker send more of a stream, if its reader has made room.</summary>
    public void RaiseCredit(StreamRequest stream)
    {
        lock (Gate)
        {
            AppendCredit(stream);
        }

        Sender.Flush();
    }

    public void SendInput(InputRequest request, ReadOnlySpan<byte> chunk)
    {
        lock (Gate)
        {
            // After a stop the empty chunk would have the worker commit half of the rows.
            if (Queue.Sent.Contains(request) && request.StopCause is null)
            {
                Sender.AppendControl(FrameType.Input, request, null, chunk);
                Watchdog.NoteActivity();
            }
        }

        Sender.Flush();
    }

    /// <summary>Takes a request that the worker has answered out of the queue, and finishes it. For the pipe reader.</summary>
    public void Answered(Request request, ErrorInfo? error, SessionStatus? status)
    {
        lock (Gate)
        {
            if (!Queue.Sent.Contains(request))
            {
                return;
            }

            Status = status ?? Status;
            Sender.NoteAnswered(request);
            Queue.Remove(request);
            if (request == _connect)
            {
                Queue.SendableId = long.MaxValue;
            }

            Queue.Advance();
            LookAtFront();
        }

        request.Finish(error, Status);
    }

    public Task WaitForCapacityAsync(CancellationToken token)
    {
        lock (Gate)
        {
            return Queue.WhenHasCapacity().WaitAsync(token);
        }
    }

    /// <summary>Refuses further requests, and has the worker exit after those that are queued.</summary>
    public void Close()
    {
        lock (Gate)
        {
            if (_refusal is not null)
            {
                return;
            }

            _refusal = Disposed;
            Enqueue(new CloseRequest(Notifier, Site));
        }

        Sender.Flush();
    }

    public void Kill() => Fail(new ErrorInfo(ErrorKind.WorkerDied, Outcome.Unknown, $"{Describe()} was killed by a call to Kill."));

    /// <summary>The one way that a link fails. Safe to enter again, and the first cause counts.</summary>
    public void Fail(ErrorInfo cause) => _lifetime.End(cause);

    /// <summary>Refuses further requests because of a fatal error. Needs the lock.</summary>
    public void RefuseAfter(ErrorInfo cause) => _refusal ??= Disposed with { Message = $"The handle was closed by an earlier error: {cause.Message}" };

    /// <summary>No deadline counts from now on. Needs the lock.</summary>
    public void StopWatching()
    {
        Watchdog.Dispose();
        _stalls.Dispose();
    }

    /// <summary>The start of a sentence about the worker.</summary>
    public string Describe() => _lifetime.Describe();

    /// <summary>Returns whether the caller should flush.</summary>
    private bool Enqueue(Request request)
    {
        var wasIdle = Queue.Count == 0;
        Queue.Add(request, this);
        Queue.Advance();
        if (wasIdle)
        {
            Watchdog.ExpectAnswer();
        }
        else if (Queue.Sent.Contains(request))
        {
            Sender.FlushSoon();
        }

        return LookAtFront() || wasIdle || request.CallerBlocks;
    }

    /// <summary>Keeps a close, or a request that goes at the app's pace, from holding anyone up for ever.</summary>
    private bool LookAtFront()
    {
        if (Queue.Sent.First is CloseRequest)
        {
            Watchdog.ExpectClose();
        }

        if (!_stalls.IsNeeded)
        {
            return false;
        }

        _stalls.Watch();
        if (Queue.Sent.First is StreamRequest stream)
        {
            AppendCredit(stream);
        }

        return true;
    }

    private void AppendCredit(StreamRequest stream)
    {
        if (Queue.Sent.Contains(stream) && stream.RaiseCredit(othersWait: Queue.Count > 1) is { } credit)
        {
            Sender.AppendControl(FrameType.Credit, stream, credit);
            Watchdog.NoteActivity();
        }
    }

    private ErrorInfo QueueIsFull(Request request)
    {
        var (limit, couldFit) = ($"the {Options.MaxQueuedBytes} bytes of DbOptions.MaxQueuedBytes", request.Size <= Options.MaxQueuedBytes);
        var message = couldFit
            ? $"With this request the queue would pass {limit}; {Queue.Count} are waiting. Await WaitForCapacityAsync, or raise the limit."
            : $"This request alone, at {request.Size} bytes, would pass {limit}.";
        return new ErrorInfo(ErrorKind.Limit, Outcome.NotRun, message) { IsTransient = couldFit };
    }
}
