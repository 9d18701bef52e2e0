
namespace AsyncDb.Callbacks;

/// <summary>Runs actions one at a time, in the order given, on a context or the thread pool. One that throws holds up no other.</summary>
internal sealed class CallbackRunner(SynchronizationContext? context) : IThreadPoolWorkItem
{
    [ThreadStatic]
    private static CallbackRunner? _runningHere;

    [ThreadStatic]
    private static bool _isBarredHere;

    // _gate guards the fields below.
    private readonly Lock _gate = new();
    private readonly Queue<Action> _actions = new();
    private bool _isScheduled;

    /// <summary>Whether something may wait for an action to run: it takes no loop to run it, and it would not be waiting for itself.</summary>
    public bool CanBeWaitedFor => context is null && _runningHere != this;

    /// <summary>Marks this thread as one that must never run the app's code, even if a context runs what is posted at once.</summary>
    public static void BarThisThread() => _isBarredHere = true;

    /// <summary>Queues an action. Safe under a lock, since nothing runs before <see cref="Schedule"/>.</summary>
    public void Enqueue(Action action)
    {
        if (context is CallbackQueue queue)
        {
            // It keeps the order itself, and counts what it runs.
            queue.Post(static state => ((Action)state!)(), action);
            return;
        }

        lock (_gate)
        {
            _actions.Enqueue(action);
        }
    }

    public void Post(Action action)
    {
        Enqueue(action);
        Schedule();
    }

    public void Schedule()
    {
        lock (_gate)
        {
            if (_isScheduled || _actions.Count == 0)
            {
                return;
            }

            _isScheduled = true;
        }

        Dispatch();
    }

    void IThreadPoolWorkItem.Execute() => Drain();

    private void Dispatch()
    {
        try
        {
            if (context is not null)
            {
                context.Post(static runner => ((CallbackRunner)runner!).Drain(), this);
                return;
            }
        }
        catch (Exception)
        {
            // Its window or loop has closed. Each callback must still run once.
        }

        PoolWork.Queue(this);
    }

    private void Drain()
    {
        if (_isBarredHere)
        {
            PoolWork.Queue(Dispatch);
            return;
        }

        Action[] batch;
        lock (_gate)
        {
            // What arrives meanwhile waits for another turn, so that a UI thread gets to paint.
            batch = [.. _actions];
            _actions.Clear();
        }

        var outer = _runningHere;
        _runningHere = this;
        foreach (var action in batch)
        {
            PoolWork.RunGuarded(action);
        }

        _runningHere = outer;
        lock (_gate)
        {
            _isScheduled = false;
        }

        Schedule();
    }
}
