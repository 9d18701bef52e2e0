using AsyncDb.Callbacks;
using AsyncDb.Platform;

namespace AsyncDb.Timing;

/// <summary>The one thread that rings every <see cref="Alarm"/> of the app. It sleeps while none is set.</summary>
internal static class AlarmThread
{
    /// <summary>A wake-up that is later than this means that the app was frozen.</summary>
    public static readonly TimeSpan Beat = TimeSpan.FromMilliseconds(100);

    private static readonly TimeSpan LongestSleep = TimeSpan.FromHours(1);

    // Gate guards the fields below. No alarm rings under it.
    private static readonly object Gate = new();
    private static readonly Dictionary<Alarm, TimeSpan> Pending = [];
    private static TimeSpan _wakeAt = Clock.Never;
    private static int _holds;
    private static bool _isRunning;

    /// <summary>Keeps the thread until <see cref="Release"/>, since none may be free when an alarm is set. False if none is free now.</summary>
    public static bool Hold()
    {
        lock (Gate)
        {
            _holds++;
            return TryStart();
        }
    }

    public static void Release()
    {
        lock (Gate)
        {
            _holds--;
            Monitor.Pulse(Gate);
        }
    }

    public static void Set(Alarm alarm, TimeSpan due)
    {
        lock (Gate)
        {
            Pending[alarm] = due;
            if (TryStart() && due < _wakeAt)
            {
                PlanWake(due);
                Monitor.Pulse(Gate);
            }
        }
    }

    public static void Remove(Alarm alarm)
    {
        lock (Gate)
        {
            if (Pending.Remove(alarm) && _holds == 0)
            {
                Monitor.Pulse(Gate);
            }
        }
    }

    private static bool TryStart()
    {
        try
        {
            _isRunning = _isRunning || Threads.Start("AsyncDb alarms", Run) is not null;
        }
        catch (Exception error) when (Shortage.IsCauseOf(error))
        {
            // The next alarm that is set tries again.
        }

        return _isRunning;
    }

    private static void PlanWake(TimeSpan at)
    {
        _wakeAt = at;
        Clock.RunUntil(at == Clock.Never ? at : Clock.Later(at, Clock.Now) + Beat);
    }

    private static void Run()
    {
        List<Alarm> due = [];
        while (WaitFor(due))
        {
            due.ForEach(static alarm => alarm.Ring());
            due.Clear();
        }
    }

    /// <summary>False if the thread is needed no more.</summary>
    private static bool WaitFor(List<Alarm> due)
    {
        lock (Gate)
        {
            while (due.Count == 0)
            {
                if (_holds == 0 && Pending.Count == 0)
                {
                    PlanWake(Clock.Never);
                    return _isRunning = false;
                }

                // After a freeze, what has arrived meanwhile gets a beat to be read.
                var now = Clock.Now;
                PlanWake(now - Beat >= _wakeAt ? now + Beat : TakeDue(due, now));
                if (due.Count == 0)
                {
                    Monitor.Wait(Gate, (int)Clock.Earlier(_wakeAt - now, LongestSleep).TotalMilliseconds + 1);
                }
            }

            return true;
        }
    }

    /// <summary>Gives the moment of the earliest that is left.</summary>
    private static TimeSpan TakeDue(List<Alarm> due, TimeSpan now)
    {
        var next = Clock.Never;
        foreach (var (alarm, at) in Pending)
        {
            if (at <= now)
            {
                due.Add(alarm);
                Pending.Remove(alarm);
            }
            else
            {
                next = Clock.Earlier(next, at);
            }
        }

        return next;
    }
}
