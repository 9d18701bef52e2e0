using AsyncDb.Requests;

namespace AsyncDb.Processes;

/// <summary>
/// The deadlines that end a worker. The link's keeper thread waits here, so they do not depend on the thread pool, and it
/// sleeps while none is pending. The public members need the link's lock, except where they say otherwise.
/// </summary>
internal sealed class Watchdog(WorkerLink link) : IDisposable
{
    // While a deadline is pending the keeper wakes this often. If it wakes a beat late, the app was frozen.
    private static readonly TimeSpan Beat = TimeSpan.FromMilliseconds(100);

    private readonly ManualResetEventSlim _replanned = new(false, spinCount: 0);
    private readonly Queue<Request> _stopping = new();
    private TimeSpan? _activityTimeout = link.Options.ActivityTimeout;
    private TimeSpan _wakeAt = Clock.Never;
    private TimeSpan _plannedAt;
    private TimeSpan _connectOrCloseBegan = Clock.Now;
    private long _lastActivityTicks = Clock.Now.Ticks;
    private bool _isDisposed;

    public TimeSpan? ActivityTimeout
    {
        get => _activityTimeout;
        set
        {
            _activityTimeout = value;
            ExpectAnswer();
        }
    }

    private TimeSpan LastActivity => new(Volatile.Read(ref _lastActivityTicks));

    /// <summary>Blocks until a deadline has passed, and gives its error; or null, once disposed. Call it without the lock.</summary>
    public ErrorInfo? WaitForTimeout()
    {
        while (true)
        {
            int milliseconds;
            lock (link.Gate)
            {
                var now = Clock.Now;
                var timeout = _isDisposed ? null : Check(now);
                if (_isDisposed || timeout is not null)
                {
                    return timeout;
                }

                _replanned.Reset();
                milliseconds = _wakeAt == Clock.Never ? Timeout.Infinite : (int)(_wakeAt - now).TotalMilliseconds + 1;
            }

            _replanned.Wait(milliseconds);
        }
    }

    /// <summary>Only the close is left. Nobody can cancel that, so it has the time of a connect.</summary>
    public void ExpectClose()
    {
        _connectOrCloseBegan = Clock.Now;
        WakeBy(Clock.After(_connectOrCloseBegan, link.Options.ConnectTimeout));
    }

    /// <summary>Needs no lock.</summary>
    public void NoteActivity() => Volatile.Write(ref _lastActivityTicks, Clock.Now.Ticks);

    /// <summary>An answer is owed from now on.</summary>
    public void ExpectAnswer()
    {
        if (_activityTimeout is not null)
        {
            NoteActivity();
            WakeBy(Clock.After(LastActivity, _activityTimeout));
        }
    }

    public void ExpectStop(Request request)
    {
        while (_stopping.TryPeek(out var oldest) && !link.Queue.Sent.Contains(oldest))
        {
            _stopping.Dequeue();
        }

        request.Dispatch.GraceBegan = Clock.Now;
        _stopping.Enqueue(request);
        WakeBy(GraceEnd(request));

        // A stream may have waited for its reader until now.
        if (request == link.Queue.Sent.First && request is StreamRequest or InputRequest)
        {
            NoteActivity();
        }
    }

    /// <summary>Lets <see cref="WaitForTimeout"/> return. The event holds no handle, and the keeper may still be waiting on it.</summary>
    public void Dispose()
    {
        _isDisposed = true;
        _stopping.Clear();
        _replanned.Set();
    }

    private TimeSpan GraceEnd(Request request) => Clock.After(request.Dispatch.GraceBegan, link.Options.CancelGrace);

    private void WakeBy(TimeSpan due)
    {
        if (due < _wakeAt)
        {
            _plannedAt = Clock.Now;
            _wakeAt = Clock.Earlier(due, _plannedAt + Beat);
            _replanned.Set();
        }
    }

    /// <summary>Whether a deadline has passed. If it has not, the keeper will wake for it.</summary>
    private bool HasPassed(TimeSpan due, TimeSpan now)
    {
        if (due > now)
        {
            WakeBy(due);
        }

        return due <= now;
    }

    private ErrorInfo? Check(TimeSpan now)
    {
        if (now - Beat > _wakeAt)
        {
            Excuse(now - _plannedAt, now);
        }

        _wakeAt = Clock.Never;
        return CheckConnect(now) ?? CheckStops(now) ?? CheckActivity(now);
    }

    /// <summary>Takes time in which the app stood still off every count: the worker may have stood still too, or its answer lie unread.</summary>
    private void Excuse(TimeSpan lost, TimeSpan now)
    {
        var activity = LastActivity;
        Interlocked.CompareExchange(ref _lastActivityTicks, Shift(activity).Ticks, activity.Ticks);
        _connectOrCloseBegan = Shift(_connectOrCloseBegan);
        foreach (var request in _stopping.Distinct().Where(link.Queue.Sent.Contains))
        {
            request.Dispatch.GraceBegan = Shift(request.Dispatch.GraceBegan);
        }

        TimeSpan Shift(TimeSpan start) => Clock.Earlier(start + lost, now);
    }

    private ErrorInfo? CheckConnect(TimeSpan now)
    {
        var (oldest, limit) = (link.Queue.Oldest, link.Options.ConnectTimeout);
        return oldest is ConnectRequest or CloseRequest && HasPassed(Clock.After(_connectOrCloseBegan, limit), now)
            ? TimedOut($"did not {(oldest is CloseRequest ? "close" : "connect")} within the {Durations.Format(limit)} of DbOptions.ConnectTimeout, and was stopped.")
            : null;
    }

    private ErrorInfo? CheckStops(TimeSpan now)
    {
        while (_stopping.TryPeek(out var request))
        {
            var isOpen = link.Queue.Sent.Contains(request);
            if (isOpen && !HasPassed(GraceEnd(request), now))
            {
                break;
            }

            _stopping.Dequeue();
            if (isOpen && request.Dispatch.CancelIsDeferred)
            {
                // Its grace starts in earnest when its turn has come.
                request.Dispatch.CancelIsDeferred = request != link.Queue.Sent.First;
                ExpectStop(request);
            }
            else if (isOpen)
            {
                return TimedOut($"did not stop a cancelled request within the {Durations.Format(link.Options.CancelGrace)} of DbOptions.CancelGrace, and was killed.");
            }
        }

        return null;
    }

    private ErrorInfo? CheckActivity(TimeSpan now)
    {
        if (link.Queue.Oldest is { IsWaitingOnApp: true })
        {
            NoteActivity();
        }

        return link.Queue.Count > 0 && HasPassed(Clock.After(LastActivity, _activityTimeout), now)
            ? TimedOut($"sent nothing for {Durations.Format(_activityTimeout!.Value)} and was stopped. To allow longer queries, raise DbOptions.ActivityTimeout.")
            : null;
    }

    private ErrorInfo TimedOut(string what) => new(ErrorKind.Timeout, Outcome.Unknown, $"{link.Describe()} {what}") { IsTransient = true };
}
