using System.Diagnostics.CodeAnalysis;
using AsyncDb.Protocol;
using AsyncDb.Results;
using AsyncDb.Telemetry;
using AsyncDb.Timing;
using AsyncDb.Values;

namespace AsyncDb.Requests;

/// <summary>One call of the app, from its encoded arguments to its answer. Whoever takes it out of a queue finishes it.</summary>
[SuppressMessage("Design", "CA1001", Justification = "Deliver, which every request reaches, disposes the timer.")]
internal abstract class Request(FrameType type, Statement statement, Notifier notifier, Caller site)
{
    private const int Overhead = 256;

    private static readonly byte[] NoArguments = [0];

    private StopCause? _stopCause;
    private IRequestHolder? _holder;
    private CancellationTokenRegistration _registration;
    private Timer? _timer;
    private RequestTrace? _trace;
    private ErrorInfo? _eventOverflow;
    private bool _isDelivered;

    public FrameType Type { get; } = type;

    /// <summary>Its text is the SQL, or the name of an attribute or function.</summary>
    public Statement Statement { get; set; } = statement;

    public string Text => Statement.Sql;

    /// <summary>What is sent in place of <see cref="Text"/>, under <see cref="DbOptions.CallerComments"/>.</summary>
    public string? CommentedText { get; private set; }

    public RequestOptions Options { get; set; }

    /// <summary>A thread is blocked on it, so sending it must not wait for the thread pool.</summary>
    public bool CallerBlocks { get; init; }

    /// <summary>Whatever it looks like, a pool may try it on a SQLite reader.</summary>
    public bool OnlyReads { get; init; }

    public byte[] Payload { get; set; } = NoArguments;

    public Notifier Notifier { get; } = notifier;

    public Caller Site { get; } = site;

    /// <summary>What it counts towards <see cref="DbOptions.MaxQueuedBytes"/>.</summary>
    public virtual long Size => (long)Payload.Length + Text.Length + Overhead;

    public StopCause? StopCause => Volatile.Read(ref _stopCause);

    public IRequestHolder? Holder { get => Volatile.Read(ref _holder); set => Interlocked.Exchange(ref _holder, value); }

    public IRequestSupervisor? Supervisor { get; set; }

    /// <summary>Its place in a <see cref="RequestList"/>, which only that list touches.</summary>
    public (RequestList? List, Request? Previous, Request? Next) Links;

    /// <summary>Set by the link that it was submitted to, under that link's lock.</summary>
    public Dispatch Dispatch { get; set; } = null!;

    /// <summary>When it began to wait in its present holder. That holder's lock guards this and the next two.</summary>
    public TimeSpan Since { get; set; }

    /// <summary>What the caller's flow had under way at the call.</summary>
    public FlowMarks? Flow { get; set; }

    /// <summary>Its place, for <see cref="RequestList.AddInOrder"/>.</summary>
    public long Number { get; set; }

    /// <summary>An earlier try ended with an unknown outcome, so no later error may say that nothing happened.</summary>
    public bool MayHaveRun { get; set; }

    /// <summary>It asks for a whole session. Such a request is granted, and never sent.</summary>
    public virtual bool IsClaim => false;

    /// <summary>Another request is submitted right behind it, and the two should share a write.</summary>
    public bool LeadsWay { get; init; }

    /// <summary>Whether it brings code of the app's into the worker.</summary>
    public bool RunsAppCode => Type is FrameType.AppFunction or FrameType.CreateFunction || (Type == FrameType.DriverFunction && Text == "load_extension");

    /// <summary>Whether the worker can go on only when the app reads or produces rows.</summary>
    public virtual bool IsWaitingOnApp => false;

    /// <summary>Changes whenever the app reads or produces a row.</summary>
    public virtual long Progress => 0;

    /// <summary>Whether it has arguments to write even if the call gave none.</summary>
    public virtual bool TakesArguments => false;

    protected bool HasEvents { get; private set; }

    /// <summary>Writes its list of arguments, on the caller's thread.</summary>
    public virtual void WriteArguments(FrameBuffer output, ReadOnlySpan<object?> args) => ValueWriter.WriteList(output, args);

    /// <summary>Obeys a token and the statement's timeout from now on. Call it before submitting.</summary>
    public void Watch(CancellationToken token)
    {
        Options |= token.CanBeCanceled ? RequestOptions.Cancellable : RequestOptions.None;
        _registration = token.UnsafeRegister(static (request, cancelled) => ((Request)request!).Stop(new StopCause { Token = cancelled }), this);
        if (!Timers.TryStart())
        {
            Stop(new StopCause { Error = Timers.Unavailable });
        }
        else if (OptionChecks.Finite(Statement.Timeout) is { } timeout)
        {
            _timer = new Timer(static request => ((Request)request!).StopForTimeout(), this, timeout, Timeout.InfiniteTimeSpan);
        }
    }

    /// <summary>Starts its telemetry. Call it on the caller's thread, before submitting.</summary>
    public void Record()
    {
        if (Notifier.Options.CallerComments && CallerComment.IsCarriedBy(Type))
        {
            CommentedText = CallerComment.Attach(Site.FileName, Site.Line, Text);
        }

        _trace = Notifier.Recorder.StartTrace(Type, Text, Site, isWait: IsClaim);
    }

    /// <summary>Asks for the request to end early. The first cause counts, except that a cancel overrides a mere leave.</summary>
    public void Stop(StopCause cause)
    {
        for (var earlier = StopCause; earlier is null || earlier.Mode < cause.Mode; earlier = StopCause)
        {
            if (Interlocked.CompareExchange(ref _stopCause, cause, earlier) == earlier)
            {
                Holder?.Withdraw(this);
                return;
            }
        }
    }

    /// <summary>Ends the request, unless its supervisor takes it over. Call it with no lock held.</summary>
    public void Finish(ErrorInfo? error, SessionStatus status = SessionStatus.None)
    {
        try
        {
            if (Supervisor?.TakeOver(this, error, status) == true)
            {
                return;
            }
        }
        catch (Exception fault)
        {
            // The caller must still hear. Whether the request was put back, to run again, cannot be told.
            Notifier.Log.Fault(fault);
            error = error is null ? null : error with { Outcome = Outcome.Unknown };
        }

        Deliver(error, status);
    }

    /// <summary>Tells the caller. Only the first call counts.</summary>
    public void Deliver(ErrorInfo? error, SessionStatus status = SessionStatus.None)
    {
        if (Interlocked.Exchange(ref _isDelivered, true))
        {
            return;
        }

        _registration.Unregister();
        _timer?.Dispose();
        error = error is null or { IsCancellation: true } ? _eventOverflow ?? error : error;
        error = error is not null && MayHaveRun ? error with { Outcome = Outcome.Unknown } : error;
        var exception = error is null ? null
            : error.IsCancellation && StopCause is { } cause ? cause.Explain(error, Site)
            : new AsyncDbException(error, Site);
        if ((status & SessionStatus.PrintError) != 0 && exception is AsyncDbException failure)
        {
            Notifier.Log.RequestFailed(failure);
        }

        _trace?.End(exception);
        try
        {
            Complete(exception);
        }
        catch (Exception fault)
        {
            // As when the thread pool cannot add a thread for the continuation. The requests behind this one must still end.
            Notifier.Log.Fault(fault);
        }
    }

    /// <summary>Forgets a part of a reply, so that the request can be sent again. False if the app has seen rows, or given some.</summary>
    public virtual bool TryRestart() => !HasEvents;

    // The members below are called on the pipe reader.
    public virtual void OnRows(RowChunk chunk) => throw new ProtocolException("rows for a request that gives none");

    public virtual void OnValue(object? value) => throw new ProtocolException("a value for a request that gives rows");

    public virtual void OnNeedInput() => throw new ProtocolException("a call for input to a request that has none");

    public void OnEvent(object?[] values, long bytes)
    {
        HasEvents |= Notifier.Options.OnEvent is not null;
        if (_eventOverflow is null && Notifier.TryPostEvent(values, bytes, Site) is { } overflow)
        {
            _eventOverflow = overflow;
            Stop(new StopCause());
        }
    }

    /// <summary>Called exactly once. It must not run the app's code.</summary>
    protected abstract void Complete(Exception? error);

    /// <summary>Tells <c>OnError</c> of a non-fatal error that has no callback to follow.</summary>
    protected void Report(Exception? error)
    {
        if (error is AsyncDbException { IsFatal: false } failure && Notifier.OnError is not null)
        {
            Notifier.Post(() => Notifier.InvokeOnError(failure));
        }
    }

    private void StopForTimeout() => Stop(new StopCause
    {
        Error = new ErrorInfo(ErrorKind.Timeout, Outcome.Failed, $"The request was stopped after the {Durations.Format(Statement.Timeout!.Value)} of its Statement.Timeout.")
        {
            IsTransient = true,
        },
    });
}
