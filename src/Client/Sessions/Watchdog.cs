using AsyncDb.Processes;
using AsyncDb.Requests;
using AsyncDb.Timing;

namespace AsyncDb.Sessions;

/// <summary>The deadlines that end a session. Its members need the link's lock, except where they say otherwise.</summary>
internal sealed class Watchdog(RequestQueue queue, DbOptions options, Alarm alarm) : IDisposable
{
    private readonly Queue<(Request Request, TimeSpan GraceEnd)> _stopping = new();
    private TimeSpan? _activityTimeout = options.ActivityTimeout;
    private TimeSpan _connectOrCloseBy;
    private TimeSpan _endBy = Clock.Never;
    private long _lastActivityTicks;

    public TimeSpan? ActivityTimeout
    {
        get => _activityTimeout;
        set
        {
            _activityTimeout = value;
            ExpectAnswer();
        }
    }

    private TimeSpan SilenceEnd => Clock.After(new TimeSpan(Volatile.Read(ref _lastActivityTicks)), _activityTimeout);

    /// <summary>Nobody can cancel a close, so it has the time of a connect.</summary>
    public void ExpectConnectOrClose() => alarm.RingBy(_connectOrCloseBy = Clock.After(Clock.Now, options.ConnectTimeout));

    /// <summary>Needs no lock.</summary>
    public void NoteActivity()
    {
        if (_activityTimeout.HasValue)
        {
            Volatile.Write(ref _lastActivityTicks, Clock.Now.Ticks);
        }
    }

    /// <summary>An answer is owed from now on.</summary>
    public void ExpectAnswer()
    {
        if (_activityTimeout.HasValue)
        {
            NoteActivity();
            alarm.RingBy(SilenceEnd);
        }
    }

    public void ExpectStop(Request request)
    {
        while (_stopping.TryPeek(out var oldest) && !queue.Sent.Contains(oldest.Request))
        {
            _stopping.Dequeue();
        }

        var graceEnd = Clock.After(Clock.Now, options.CancelGrace);
        _stopping.Enqueue((request, graceEnd));
        alarm.RingBy(graceEnd);

        // A stream may have waited for its reader until now.
        if (request == queue.Sent.First && request is StreamRequest or InputRequest)
        {
            NoteActivity();
        }
    }

    /// <summary>The worker was told to end the session.</summary>
    public void ExpectEnd() => alarm.RingBy(_endBy = Clock.Now + LinkLifetime.ExitWait);

    /// <summary>Call it first when the alarm rings.</summary>
    public bool HasOutstayedEnd(TimeSpan now)
    {
        alarm.Clear();
        return alarm.HasPassed(_endBy, now);
    }

    /// <summary>What the session has failed to do in time, as the end of a sentence about it; or null.</summary>
    public string? FindTimeout(TimeSpan now) => CheckConnect(now) ?? CheckStops(now) ?? CheckActivity(now);

    public void Dispose()
    {
        alarm.Dispose();
        _stopping.Clear();
        _endBy = Clock.Never;
    }

    private string? CheckConnect(TimeSpan now) => queue.Oldest is ConnectRequest or CloseRequest && alarm.HasPassed(_connectOrCloseBy, now)
        ? $"did not {(queue.Oldest is CloseRequest ? "close" : "connect")} within the {Durations.Format(options.ConnectTimeout)} " +
            "of DbOptions.ConnectTimeout, and was stopped."
        : null;

    private string? CheckStops(TimeSpan now)
    {
        while (_stopping.TryPeek(out var stopping))
        {
            var request = stopping.Request;
            var isOpen = queue.Sent.Contains(request);
            if (isOpen && !alarm.HasPassed(stopping.GraceEnd, now))
            {
                break;
            }

            _stopping.Dequeue();
            if (_stopping.Any(later => isOpen && later.Request == request))
            {
                // A cancel that followed a mere leave has a grace of its own.
                continue;
            }

            if (isOpen && request.Dispatch.CancelIsDeferred)
            {
                // Its grace starts in earnest when its turn has come.
                request.Dispatch.CancelIsDeferred = request != queue.Sent.First;
                ExpectStop(request);
            }
            else if (isOpen)
            {
                return $"did not stop a cancelled request within the {Durations.Format(options.CancelGrace)} of DbOptions.CancelGrace, and was killed.";
            }
        }

        return null;
    }

    private string? CheckActivity(TimeSpan now)
    {
        if (queue.Oldest is { IsWaitingOnApp: true })
        {
            NoteActivity();
        }

        return queue.Count > 0 && alarm.HasPassed(SilenceEnd, now)
            ? $"sent nothing for {Durations.Format(_activityTimeout!.Value)} and was stopped. To allow longer queries, raise DbOptions.ActivityTimeout."
            : null;
    }
}
