using AsyncDb.Names;
using AsyncDb.Processes;
using AsyncDb.Protocol;
using AsyncDb.Requests;
using AsyncDb.Timing;

namespace AsyncDb.Sessions;

/// <summary>The queue in front of one session: requests go in here, and leave when the worker answers or the session ends.</summary>
[System.Diagnostics.CodeAnalysis.SuppressMessage("Design", "CA1001", Justification = "Every link ends by FailAll, which disposes the watches.")]
internal sealed partial class SessionLink : IRequestSink, IRequestHolder, IRequestSession
{
    private static readonly ErrorInfo Disposed = new(ErrorKind.Closed, Outcome.NotRun, "The handle has been disposed.") { IsFatal = true };

    private readonly ConnectRequest _connect;

    // _gate guards the fields below, and is taken before the sender's. Requests are never finished under it.
    private readonly Lock _gate = new();
    private readonly RequestQueue _queue;
    private readonly Watchdog _watchdog;
    private readonly StallWatch _stalls;

    // Why requests are refused; null while they are taken.
    private ErrorInfo? _refusal;

    /// <summary>Requests queue behind its connect, which is sent once it is prepared.</summary>
    public SessionLink(WorkerLink worker, Caller site)
    {
        Worker = worker;
        Site = site;
        Number = worker.Channels.NextNumber();
        _queue = new RequestQueue(worker, Number);
        _watchdog = new Watchdog(_queue, Options, new Alarm(CheckDeadlines, judgesWorker: true));
        _stalls = new StallWatch(_queue, Options, new Alarm(CheckStalls));
        _receiver = new ReplyReceiver(this);
        _connect = new ConnectRequest(Notifier, site);
        lock (_gate)
        {
            _queue.Add(_connect, this);
            _watchdog.ExpectConnectOrClose();
            _watchdog.ExpectAnswer();
        }

        worker.Channels.Add(this);
    }

    public WorkerLink Worker { get; }

    public int Number { get; }

    public Notifier Notifier => Worker.Notifier;

    public DbOptions Options => Notifier.Options;

    /// <summary>Where it was opened.</summary>
    public Caller Site { get; }

    /// <summary>Called on the pipe reader. Set it before the first <see cref="FrameType.Listen"/>.</summary>
    public Action<Notification>? OnNotification { get; set; }

    public int? ProcessId => Worker.ProcessId;

    /// <summary>Known once the worker is being started.</summary>
    public DatabaseName? Name { get; private set; }

    /// <summary>Gives the connect's error, or null.</summary>
    public Task<AsyncDbException?> Connected => _connect.Ended;

    /// <summary>Of the session, after the request that was answered last.</summary>
    public SessionStatus Status { get; private set; }

    /// <summary>Whether it has begun to close or to fail.</summary>
    public bool IsEnding => Volatile.Read(ref _refusal) is not null || Worker.IsEnding;

    /// <summary>It is ending, and not because of <see cref="Close"/>.</summary>
    public bool IsLost => IsEnding && !ReferenceEquals(Volatile.Read(ref _refusal), Disposed);

    public int Unanswered => _queue.Count;

    /// <summary>See <see cref="DbOptions.ActivityTimeout"/>. A change starts the count again.</summary>
    public TimeSpan? ActivityTimeout
    {
        get
        {
            lock (_gate)
            {
                return _watchdog.ActivityTimeout;
            }
        }

        set
        {
            lock (_gate)
            {
                _watchdog.ActivityTimeout = value;
            }
        }
    }

    /// <summary>What it is doing at this moment.</summary>
    public LinkActivity Activity
    {
        get
        {
            lock (_gate)
            {
                return LinkActivity.Of(_queue);
            }
        }
    }

    /// <summary>Opens a session in a worker of its own. A failure is never thrown: it ends the link, which may be before this returns.</summary>
    /// <param name="notifier">Has the options.</param>
    /// <param name="name">Called on another thread.</param>
    /// <param name="site">Where it was opened.</param>
    public static SessionLink OpenAlone(Notifier notifier, Func<DatabaseName> name, Caller site)
    {
        var link = new SessionLink(new WorkerLink(notifier, isShared: false), site);
        link.Worker.Start(() => link.Prepare(name()));
        return link;
    }

    /// <summary>As <see cref="OpenAlone"/>, but in a given worker, which is started if need be.</summary>
    public static SessionLink OpenIn(WorkerLink worker, DatabaseName name, Caller site)
    {
        var link = new SessionLink(worker, site);
        try
        {
            var plan = link.Prepare(name);
            worker.Start(() => plan);
            worker.Sender.Flush();
        }
        catch (Exception error)
        {
            link.Fail(StartFailure.Of(error));
            link.OnEnded();
        }

        return link;
    }

    /// <summary>Encodes the connect, and lets it go to the worker.</summary>
    public LaunchPlan Prepare(DatabaseName name)
    {
        Name = name;
        Notifier.Recorder.SetDatabase(name);
        _connect.Payload = ConnectSettings.Encode(name, Options);
        lock (_gate)
        {
            _queue.SendableId = _cause is null ? _connect.Dispatch.Id : 0;
            _queue.Advance();
        }

        return new LaunchPlan(name.Driver, ConnectSettings.StartFolder(Options));
    }

    public void Submit(Request request)
    {
        ErrorInfo? refusal;
        var flushNow = false;
        lock (_gate)
        {
            request.Holder = this;
            refusal = _refusal
                ?? (request.StopCause is not null ? StopCause.BeforeStart
                : _queue.Budget.Fits(request) || TransactionBounds.AlwaysFits(request, Name) ? null
                : _queue.Budget.Refusal(request, "the queue", _queue.Count));
            flushNow = refusal is null && Enqueue(request);
        }

        if (refusal is not null)
        {
            request.Finish(refusal, Status);
        }

        // A request that led the way for a refused one has to go alone.
        if (flushNow || refusal is not null)
        {
            Worker.Sender.Flush();
        }
    }

    public void Withdraw(Request request)
    {
        bool wasUnsent;
        lock (_gate)
        {
            wasUnsent = _queue.Unsent.Contains(request);
            if (wasUnsent)
            {
                _queue.Remove(request);
            }
            else if (_queue.Sent.Contains(request))
            {
                AppendCancel(request);
            }
        }

        if (wasUnsent)
        {
            request.Finish(StopCause.BeforeStart, Status);
        }

        Worker.Sender.Flush();
    }

    public void RaiseCredit(StreamRequest stream)
    {
        lock (_gate)
        {
            AppendCredit(stream);
        }

        Worker.Sender.Flush();
    }

    public void SendInput(InputRequest request, ReadOnlySpan<byte> chunk)
    {
        lock (_gate)
        {
            // After a stop the empty chunk would have the worker commit half of the rows.
            if (_queue.Sent.Contains(request) && request.StopCause is null)
            {
                Worker.Sender.AppendInput(request, Number, chunk);
                NoteActivity();
            }
        }

        Worker.Sender.Flush();
    }

    /// <summary>Says whether the session is to take requests from its worker's shared queue, from the next frame on.</summary>
    public void SetTakesShared(bool takes)
    {
        Worker.Sender.AppendControl(FrameType.Serve, takes ? 1 : 0, Number);
        Worker.Sender.Flush();
    }

    public Task WaitForCapacityAsync(CancellationToken token)
    {
        lock (_gate)
        {
            return _queue.Budget.WhenHasRoom().WaitAsync(token);
        }
    }

    /// <summary>Refuses further requests, and has the session end after those that are queued.</summary>
    public void Close()
    {
        lock (_gate)
        {
            if (_refusal is not null)
            {
                return;
            }

            _refusal = Disposed;
            Enqueue(new CloseRequest(Notifier, Site));
        }

        Worker.Sender.Flush();
    }

    /// <summary>The start of a sentence about the session.</summary>
    public string Describe() => EndsWorker ? Worker.Describe() : $"A session of t{Worker.Describe()[1..]}";

    /// <summary>Returns whether the caller should flush.</summary>
    private bool Enqueue(Request request)
    {
        // What leads the way travels with the request that follows it.
        var wasIdle = _queue.Count == 0 || (_queue.Count == 1 && _queue.Oldest!.LeadsWay);
        _queue.Add(request, this);
        _queue.Advance();
        if (wasIdle)
        {
            _watchdog.ExpectAnswer();
        }
        else if (_queue.Sent.Contains(request))
        {
            Worker.Sender.FlushSoon();
        }

        return (LookAtFront() || wasIdle || request.CallerBlocks) && !request.LeadsWay;
    }

    /// <summary>Keeps a close, or a request that goes at the app's pace, from holding anyone up for ever.</summary>
    private bool LookAtFront()
    {
        if (_queue.Sent.First is CloseRequest)
        {
            _watchdog.ExpectConnectOrClose();
        }

        if (!_stalls.WatchIfNeeded())
        {
            return false;
        }

        if (_queue.Sent.First is StreamRequest stream)
        {
            AppendCredit(stream);
        }

        return true;
    }

    private void AppendCancel(Request request)
    {
        Worker.Sender.AppendControl(FrameType.Cancel, request.Dispatch.Id, Number, (int)request.StopCause!.Mode);
        _watchdog.ExpectStop(request);
    }

    private void AppendCredit(StreamRequest stream)
    {
        if (_queue.Sent.Contains(stream) && stream.RaiseCredit(othersWait: _queue.Count > 1) is { } credit)
        {
            Worker.Sender.AppendControl(FrameType.Credit, stream.Dispatch.Id, Number, credit);
            NoteActivity();
        }
    }

    private void CheckStalls()
    {
        List<Request>? stalled;
        lock (_gate)
        {
            stalled = _stalls.Find(Clock.Now);
        }

        if (stalled is [var front, .. var behind])
        {
            Stalls.Resolve(front, behind);
        }
    }
}
