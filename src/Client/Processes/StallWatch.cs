using AsyncDb.Requests;

namespace AsyncDb.Processes;

/// <summary>
/// Finds the requests stuck behind a stream that is not read, or a source that gives no rows. It looks from the thread pool, so
/// it is held up by what holds up the app's reader. The public members need the link's lock.
/// </summary>
internal sealed class StallWatch : IDisposable
{
    /// <summary>Of a longer gap between two looks, the rest was the app's being frozen or out of pool threads.</summary>
    public static readonly TimeSpan LongestStep = TimeSpan.FromMilliseconds(250);

    private static readonly TimeSpan Poll = TimeSpan.FromMilliseconds(100);

    private readonly WorkerLink _link;
    private readonly Alarm _alarm;
    private Request? _front;
    private long _progress;
    private TimeSpan _stalledFor;
    private TimeSpan _lastLook;

    public StallWatch(WorkerLink link)
    {
        _link = link;
        _alarm = new Alarm(Look);
    }

    /// <summary>Whether requests wait behind one that goes at the app's pace.</summary>
    public bool IsNeeded => _link.Queue.Count > 1 && _link.Queue.Sent.First is StreamRequest or InputRequest;

    public void Watch() => _alarm.RingBy(Clock.Now + Poll);

    public void Dispose() => _alarm.Dispose();

    private void Look()
    {
        List<Request> stalled;
        Request? front;
        lock (_link.Gate)
        {
            _alarm.Clear();
            stalled = FindStalled(Clock.Now);
            front = _front;
        }

        if (stalled.Count > 0)
        {
            Stalls.Resolve(front!, stalled);
        }
    }

    private List<Request> FindStalled(TimeSpan now)
    {
        if (!IsNeeded)
        {
            _front = null;
            return [];
        }

        Watch();
        var front = _link.Queue.Sent.First!;
        var isStill = front == _front && front.Progress == _progress && front.IsWaitingOnApp;
        _stalledFor = isStill ? _stalledFor + Clock.Earlier(now - _lastLook, LongestStep) : TimeSpan.Zero;
        _front = front;
        _progress = front.Progress;
        _lastLook = now;
        if (_stalledFor < Clock.After(TimeSpan.Zero, _link.Options.StallTimeout))
        {
            return [];
        }

        return [.. _link.Queue.Sent.Enumerate().Skip(1), .. _link.Queue.Unsent.Enumerate()];
    }
}
