using AsyncDb.Requests;
using AsyncDb.Timing;

namespace AsyncDb.Sessions;

/// <summary>Finds the requests stuck behind a stream that is not read, or a source that gives no rows. Needs the link's lock.</summary>
internal sealed class StallWatch(RequestQueue queue, DbOptions options, Alarm alarm) : IDisposable
{
    private IdleWatch? _idle;

    /// <summary>Returns whether requests wait behind one that goes at the app's pace.</summary>
    public bool WatchIfNeeded()
    {
        var isNeeded = queue.Count > 1 && queue.Sent.First is StreamRequest or InputRequest;
        if (isNeeded)
        {
            alarm.RingBy(Clock.Now + IdleWatch.Poll);
        }

        return isNeeded;
    }

    /// <summary>Call it when the alarm rings. Gives the request that has stalled and those behind it, or null.</summary>
    public List<Request>? Find(TimeSpan now)
    {
        alarm.Clear();
        _idle = WatchIfNeeded() ? _idle ?? new IdleWatch() : null;
        var hasStalled = _idle?.Look(LinkActivity.Of(queue), now) is (var since, not null) && now >= Clock.After(since, options.StallTimeout);
        return hasStalled ? queue.ToList() : null;
    }

    public void Dispose() => alarm.Dispose();
}
