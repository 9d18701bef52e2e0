namespace AsyncDb.Requests;

/// <summary>Lets producers wait until a queue is below half its limit. Needs the lock of that queue.</summary>
internal sealed class CapacitySignal(long maxBytes)
{
    private TaskCompletionSource? _waiters;

    public Task WaitAsync(long queuedBytes) =>
        HasCapacity(queuedBytes) ? Task.CompletedTask : (_waiters ??= new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously)).Task;

    /// <summary>Call it whenever the queue has shrunk.</summary>
    public void Note(long queuedBytes)
    {
        if (_waiters is not null && HasCapacity(queuedBytes))
        {
            _waiters.SetResult();
            _waiters = null;
        }
    }

    private bool HasCapacity(long queuedBytes) => queuedBytes <= (maxBytes - 1) / 2;
}
