namespace AsyncDb.Processes;

/// <summary>A Task that is ready to be completed.</summary>
internal interface ICompletion
{
    /// <summary>True from the moment that the Task is complete, though its continuation may still be running.</summary>
    bool IsResolved { get; }

    /// <summary>Completes the Task, which may run the app's code.</summary>
    void Resolve();
}

/// <summary>
/// Completes a link's eager Tasks, whose continuations run on the completing thread: in order, and always on the thread
/// pool. A continuation that blocks holds up no other.
/// </summary>
internal sealed class TaskCompleter : IThreadPoolWorkItem
{
    // _gate guards the fields below, except that a resolved completion is forgotten without it.
    private readonly Lock _gate = new();
    private readonly Queue<ICompletion> _queue = new();
    private ICompletion? _lastTaken;
    private ICompletion? _lastAdded;
    private bool _isScheduled;
    private bool _isHeld;

    /// <summary>Whether a Task that is completed now would overtake an earlier one.</summary>
    public bool HasPending => Volatile.Read(ref _lastAdded) is { IsResolved: false };

    public bool IsEmpty => _queue.Count == 0;

    public void Add(ICompletion completion)
    {
        lock (_gate)
        {
            _queue.Enqueue(_lastAdded = completion);
            ScheduleIfDue();
        }
    }

    /// <summary>Leaves completing to a <see cref="ReplyTurn"/>, until <see cref="Release"/>.</summary>
    public void Hold()
    {
        lock (_gate)
        {
            _isHeld = true;
        }
    }

    public void Release()
    {
        lock (_gate)
        {
            _isHeld = false;
            ScheduleIfDue();
        }
    }

    /// <summary>Completes the oldest Task on this thread. False if there is none.</summary>
    public bool ResolveNext()
    {
        ICompletion? next, previous;
        lock (_gate)
        {
            if (!_queue.TryDequeue(out next))
            {
                return false;
            }

            (previous, _lastTaken) = (_lastTaken, next);
            ScheduleIfDue();
        }

        for (var spinner = default(SpinWait); previous is { IsResolved: false };)
        {
            spinner.SpinOnce(sleep1Threshold: -1);
        }

        next.Resolve();

        // Not to keep the last result alive.
        Interlocked.CompareExchange(ref _lastAdded, null, next);
        Interlocked.CompareExchange(ref _lastTaken, null, next);
        return true;
    }

    void IThreadPoolWorkItem.Execute()
    {
        lock (_gate)
        {
            _isScheduled = false;
        }

        while (ResolveNext())
        {
        }
    }

    private void ScheduleIfDue()
    {
        if (!_isHeld && !_isScheduled && _queue.Count > 0)
        {
            _isScheduled = true;
            ThreadPool.UnsafeQueueUserWorkItem(this, preferLocal: false);
        }
    }
}
