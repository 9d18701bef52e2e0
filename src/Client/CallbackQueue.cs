
namespace AsyncDb;

/// <summary>A synchronization context for a loop that has none: what is posted to it runs inside <see cref="Pump"/>.</summary>
public sealed class CallbackQueue : SynchronizationContext
{
    // _work is its own lock.
    private readonly Queue<(SendOrPostCallback Callback, object? State)> _work = new();
    private Thread? _pumpingThread;

    /// <summary>Runs the callbacks that are ready, on this thread. Those that arrive meanwhile are left for the next call.</summary>
    /// <param name="wait">How long to wait if none is ready; <see cref="Timeout.InfiniteTimeSpan"/> for no limit.</param>
    /// <returns>How many ran.</returns>
    /// <exception cref="InvalidOperationException">Another call is running: callbacks run one at a time.</exception>
    public int Pump(TimeSpan wait = default)
    {
        var outer = Current;
        Claim();
        try
        {
            SetSynchronizationContext(this);
            var ready = WaitForWork(wait);
            for (var count = 0; count < ready; count++)
            {
                var (callback, state) = Dequeue();
                callback(state);
            }

            return ready;
        }
        finally
        {
            SetSynchronizationContext(outer);
            Volatile.Write(ref _pumpingThread, null);
        }
    }

    /// <inheritdoc/>
    public override void Post(SendOrPostCallback d, object? state)
    {
        ArgumentNullException.ThrowIfNull(d);
        lock (_work)
        {
            _work.Enqueue((d, state));
            Monitor.Pulse(_work);
        }
    }

    /// <inheritdoc/>
    public override void Send(SendOrPostCallback d, object? state)
    {
        ArgumentNullException.ThrowIfNull(d);
        var call = new Task(() => d(state));
        if (Volatile.Read(ref _pumpingThread) == Thread.CurrentThread)
        {
            d(state);
            return;
        }

        Post(_ => call.RunSynchronously(TaskScheduler.Default), null);
        call.GetAwaiter().GetResult();
    }

    /// <inheritdoc/>
    public override SynchronizationContext CreateCopy() => this;

    private void Claim()
    {
        if (Interlocked.CompareExchange(ref _pumpingThread, Thread.CurrentThread, null) is not null)
        {
            throw new InvalidOperationException("Pump is running already. Call it from one loop, and not from a callback.");
        }
    }

    private int WaitForWork(TimeSpan wait)
    {
        lock (_work)
        {
            // A frame that has overrun its budget passes a negative time.
            if (_work.Count == 0 && (wait > TimeSpan.Zero || wait == Timeout.InfiniteTimeSpan))
            {
                Monitor.Wait(_work, wait.TotalMilliseconds is < 0 or >= int.MaxValue ? Timeout.Infinite : (int)Math.Ceiling(wait.TotalMilliseconds));
            }

            return _work.Count;
        }
    }

    private (SendOrPostCallback, object?) Dequeue()
    {
        lock (_work)
        {
            return _work.Dequeue();
        }
    }
}
