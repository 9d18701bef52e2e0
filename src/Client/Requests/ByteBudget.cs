namespace AsyncDb.Requests;

/// <summary>The memory that a queue's requests hold, against <see cref="DbOptions.MaxQueuedBytes"/>. Needs the lock of that queue.</summary>
internal sealed class ByteBudget(long maxBytes)
{
    private TaskCompletionSource? _waiters;

    public long Used { get; private set; }

    /// <summary>Whether it is below half its limit.</summary>
    public bool HasRoom => Used <= (maxBytes - 1) / 2;

    public bool Fits(Request request) => request.Size <= maxBytes - Used;

    public void Add(Request request) => Used += request.Size;

    public void Remove(Request request)
    {
        Used -= request.Size;
        if (_waiters is not null && HasRoom)
        {
            _waiters.SetResult();
            _waiters = null;
        }
    }

    public Task WhenHasRoom() =>
        HasRoom ? Task.CompletedTask : (_waiters ??= new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously)).Task;

    /// <summary>The error of a request that does not fit.</summary>
    /// <param name="request">That request.</param>
    /// <param name="queue">What is full, as the subject of a sentence.</param>
    /// <param name="waiting">How many requests it holds.</param>
    public ErrorInfo Refusal(Request request, string queue, int waiting)
    {
        var limit = $"the {maxBytes} bytes of DbOptions.MaxQueuedBytes";
        var couldFit = request.Size <= maxBytes;
        var message = couldFit
            ? $"With this request {queue} would pass {limit}; {waiting} are waiting. Await WaitForCapacityAsync, or raise the limit."
            : $"This request alone, at {request.Size} bytes, would pass {limit}.";
        return new ErrorInfo(ErrorKind.Limit, Outcome.NotRun, message) { IsTransient = couldFit };
    }
}
