namespace AsyncDb.Callbacks;

/// <summary>Hands callbacks to a runner in the order of their requests, though a cancelled or retried request ends out of turn.</summary>
internal sealed class CallbackOrder(CallbackRunner runner)
{
    // _gate guards the fields below.
    private readonly Lock _gate = new();
    private readonly Dictionary<long, Action> _early = [];
    private long _issued;
    private long _due;

    /// <summary>Takes the next place. It must be filled exactly once.</summary>
    public long Reserve() => Interlocked.Increment(ref _issued) - 1;

    public void Fill(long place, Action action)
    {
        lock (_gate)
        {
            if (place != _due)
            {
                _early.Add(place, action);
                return;
            }

            for (var next = action; next is not null; _early.Remove(++_due, out next))
            {
                runner.Enqueue(next);
            }
        }

        runner.Schedule();
    }
}
