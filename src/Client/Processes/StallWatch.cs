using AsyncDb.Requests;

namespace AsyncDb.Processes;

/// <summary>
/// Refuses the requests behind a stream that is not read, or a source that gives no rows. It looks from the thread pool, so
/// it is held up by what holds up the app's reader. The public members need the link's lock.
/// </summary>
internal sealed class StallWatch : IDisposable
{
    private static readonly TimeSpan Poll = TimeSpan.FromMilliseconds(100);

    // Of a longer gap between two looks, the rest was the app's being frozen or out of pool threads.
    private static readonly TimeSpan LongestStep = TimeSpan.FromMilliseconds(250);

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

        // From the back, so that a commit cannot overtake the refusal of a write before it.
        stalled.Reverse();
        stalled.ForEach(request => request.Stop(new StopCause { Error = Stalled(request, front!) }));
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

        List<Request> behind = [.. _link.Queue.Sent.Enumerate().Skip(1), .. _link.Queue.Unsent.Enumerate()];
        return behind[^1] is CloseRequest ? [front] : behind;
    }

    private ErrorInfo Stalled(Request request, Request front)
    {
        var time = Durations.Format(_link.Options.StallTimeout);
        var what = front is StreamRequest ? $"stream{front.Site.Clause} has not been read" : $"input of a request{front.Site.Clause} has not moved";
        return request == front
            ? new ErrorInfo(ErrorKind.Closed, Outcome.Failed, $"The handle was disposed, and the {what} for {time}.")
            : new ErrorInfo(ErrorKind.Usage, Outcome.NotRun, $"The handle is busy: the {what} for the {time} of DbOptions.StallTimeout. " +
                "A query from inside the loop over a large stream, or from the source of rows, needs another handle.");
    }
}
