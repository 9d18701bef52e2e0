using System.Diagnostics;
using AsyncDb.Requests;

namespace AsyncDb.Processes;

/// <summary>
/// A link's deadlines, on one timer that is set only for the earliest and never while the link is idle. The public members
/// need the link's lock, except <see cref="NoteActivity"/>.
/// </summary>
internal sealed class Watchdog : IDisposable
{
    private const long Never = long.MaxValue;
    private static readonly TimeSpan StallPoll = TimeSpan.FromMilliseconds(100);
    private static readonly TimeSpan CatchUp = TimeSpan.FromMilliseconds(250);

    private readonly WorkerLink _link;
    private readonly Timer _timer;
    private readonly Queue<Request> _stopping = new();
    private TimeSpan? _activityTimeout;
    private long _timerDue = Never;
    private long _connectDue;
    private long _lastActivity;
    private (Request? Request, long Progress, long Since) _stall;
    private bool _isCatchingUp;
    private bool _isDisposed;

    public Watchdog(WorkerLink link)
    {
        _link = link;
        _activityTimeout = link.Options.ActivityTimeout;
        using (ExecutionContext.SuppressFlow())
        {
            _timer = new Timer(static watchdog => ((Watchdog)watchdog!).Check(), this, Timeout.Infinite, Timeout.Infinite);
        }
    }

    public TimeSpan? ActivityTimeout
    {
        get => _activityTimeout;
        set
        {
            _activityTimeout = value;
            ExpectAnswer();
        }
    }

    public void Start()
    {
        _connectDue = After(Stopwatch.GetTimestamp(), _link.Options.ConnectTimeout);
        WakeBy(_connectDue);
        ExpectAnswer();
    }

    /// <summary>Only the close is left. Nobody can cancel that, so it has the time of a connect.</summary>
    public void ExpectClose() => WakeBy(_connectDue = After(Stopwatch.GetTimestamp(), _link.Options.ConnectTimeout));

    public void NoteActivity() => Volatile.Write(ref _lastActivity, Stopwatch.GetTimestamp());

    /// <summary>An answer is owed from now on.</summary>
    public void ExpectAnswer()
    {
        if (_activityTimeout is not null)
        {
            NoteActivity();
            WakeBy(After(_lastActivity, _activityTimeout));
        }
    }

    public void ExpectStop(Request request)
    {
        while (_stopping.TryPeek(out var oldest) && !_link.Queue.Sent.Contains(oldest))
        {
            _stopping.Dequeue();
        }

        request.Dispatch.CancelDeadline = After(Stopwatch.GetTimestamp(), _link.Options.CancelGrace);
        _stopping.Enqueue(request);
        WakeBy(request.Dispatch.CancelDeadline);

        // A stream may have waited for its reader until now.
        if (request == _link.Queue.Sent.First && request is StreamRequest or InputRequest)
        {
            NoteActivity();
        }
    }

    public void WatchForStall() => WakeBy(After(Stopwatch.GetTimestamp(), StallPoll));

    public void Dispose()
    {
        _isDisposed = true;
        _stopping.Clear();
        _timer.Dispose();
    }

    private static long After(long start, TimeSpan? span) =>
        OptionChecks.Finite(span) is { } finite ? start + (long)(finite.TotalSeconds * Stopwatch.Frequency) : Never;

    private void WakeBy(long due)
    {
        if (due < _timerDue && !_isDisposed)
        {
            _timerDue = due;
            _timer.Change((long)Math.Max(Stopwatch.GetElapsedTime(Stopwatch.GetTimestamp(), due).TotalMilliseconds + 1, 1), Timeout.Infinite);
        }
    }

    /// <summary>Whether a deadline has passed. If it has not, the timer is set for it.</summary>
    private bool HasPassed(long due, long now)
    {
        if (due > now)
        {
            WakeBy(due);
        }

        return due <= now;
    }

    private void Check()
    {
        ErrorInfo? fatal;
        List<Request> stalled;
        Request? front;
        lock (_link.Gate)
        {
            var now = Stopwatch.GetTimestamp();
            _isCatchingUp = !_isCatchingUp && _timerDue != Never && now > After(_timerDue, CatchUp);
            _timerDue = Never;
            if (_isCatchingUp)
            {
                // The app itself was held up, as by a debugger or Ctrl+Z, and the answer may lie unread in the pipe.
                WakeBy(After(now, CatchUp));
                return;
            }

            fatal = _isDisposed ? null : CheckConnect(now) ?? CheckStops(now) ?? CheckActivity(now);
            stalled = _isDisposed ? [] : FindStalled(now);
            front = _stall.Request;
        }

        if (fatal is not null)
        {
            _link.Fail(fatal);
        }

        // From the back, so that a commit cannot overtake the refusal of a write before it.
        stalled.Reverse();
        stalled.ForEach(request => request.Stop(new StopCause { Error = Stalled(request, front!) }));
    }

    private ErrorInfo? CheckConnect(long now) => _link.Queue.Oldest is (ConnectRequest or CloseRequest) and var request && HasPassed(_connectDue, now)
        ? TimedOut($"did not {(request is CloseRequest ? "close" : "connect")} within the {Durations.Format(_link.Options.ConnectTimeout)} of DbOptions.ConnectTimeout, and was stopped.")
        : null;

    private ErrorInfo? CheckStops(long now)
    {
        while (_stopping.TryPeek(out var request))
        {
            var isOpen = _link.Queue.Sent.Contains(request);
            if (isOpen && !HasPassed(request.Dispatch.CancelDeadline, now))
            {
                break;
            }

            _stopping.Dequeue();
            if (isOpen && request.Dispatch.CancelIsDeferred)
            {
                // Its grace starts in earnest when its turn has come.
                request.Dispatch.CancelIsDeferred = request != _link.Queue.Sent.First;
                ExpectStop(request);
            }
            else if (isOpen)
            {
                return TimedOut($"did not stop a cancelled request within the {Durations.Format(_link.Options.CancelGrace)} of DbOptions.CancelGrace, and was killed.");
            }
        }

        return null;
    }

    private ErrorInfo? CheckActivity(long now)
    {
        if (_link.Queue.Oldest is { IsWaitingOnApp: true })
        {
            NoteActivity();
        }

        return _link.Queue.Count > 0 && HasPassed(After(Volatile.Read(ref _lastActivity), _activityTimeout), now)
            ? TimedOut($"sent nothing for {Durations.Format(_activityTimeout!.Value)} and was stopped. To allow longer queries, raise DbOptions.ActivityTimeout.")
            : null;
    }

    private List<Request> FindStalled(long now)
    {
        var front = _link.Queue.Sent.First;
        if (_link.Queue.Count < 2 || front is not (StreamRequest or InputRequest))
        {
            _stall = default;
            return [];
        }

        WatchForStall();
        if (front != _stall.Request || front.Progress != _stall.Progress || !front.IsWaitingOnApp)
        {
            _stall = (front, front.Progress, now);
        }

        if (now < After(_stall.Since, _link.Options.StallTimeout))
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

    private ErrorInfo TimedOut(string what) => new(ErrorKind.Timeout, Outcome.Unknown, $"{_link.Describe()} {what}") { IsTransient = true };
}
