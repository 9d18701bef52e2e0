namespace AsyncDb.Requests;

/// <summary>One timer for many deadlines, set for the earliest. Needs its owner's lock.</summary>
internal sealed class Alarm(Action ring) : IDisposable
{
    private Timer? _timer;
    private TimeSpan _due = Clock.Never;
    private bool _isDisposed;

    public void RingBy(TimeSpan due)
    {
        if (due >= _due || _isDisposed || !Timers.TryStart())
        {
            return;
        }

        if (_timer is null)
        {
            using (ExecutionContext.SuppressFlow())
            {
                _timer = new Timer(static state => ((Action)state!)(), ring, Timeout.Infinite, Timeout.Infinite);
            }
        }

        _due = due;
        _timer.Change((long)Math.Max((due - Clock.Now).TotalMilliseconds + 1, 1), Timeout.Infinite);
    }

    /// <summary>Whether a deadline has passed. If it has not, the alarm is set for it.</summary>
    public bool HasPassed(TimeSpan due, TimeSpan now)
    {
        if (due > now)
        {
            RingBy(due);
        }

        return due <= now;
    }

    /// <summary>Call it first when it rings, and then look at every deadline again.</summary>
    public void Clear() => _due = Clock.Never;

    public void Dispose()
    {
        _isDisposed = true;
        _timer?.Dispose();
    }
}
