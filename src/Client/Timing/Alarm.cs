using AsyncDb.Callbacks;

namespace AsyncDb.Timing;

/// <summary>One timer for many deadlines, set for the earliest. Needs its owner's lock.</summary>
/// <param name="ring">Looks at every deadline. It may be called early, and must not block.</param>
/// <param name="judgesWorker">
/// The deadlines are a worker's. The alarm then rings without the thread pool, and at every beat, so that a freeze is noticed.
/// One that judges the app rings on the thread pool, and so is held up by what holds up the app.
/// </param>
internal sealed class Alarm(Action ring, bool judgesWorker = false) : IDisposable
{
    private TimeSpan _due = Clock.Never;
    private bool _isDisposed;

    public void RingBy(TimeSpan due)
    {
        if (due < _due && !_isDisposed)
        {
            _due = judgesWorker ? Clock.Earlier(due, Clock.Now + AlarmThread.Beat) : due;
            AlarmThread.Set(this, _due);
        }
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
        AlarmThread.Remove(this);
    }

    /// <summary>For <see cref="AlarmThread"/>. Needs no lock.</summary>
    public void Ring()
    {
        if (judgesWorker)
        {
            PoolWork.RunGuarded(ring);
        }
        else
        {
            PoolWork.Queue(ring);
        }
    }
}
