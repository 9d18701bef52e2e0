using AsyncDb.Callbacks;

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
    private static Thread? _thread;

    /// <exception cref="OutOfMemoryException">No thread is to be had.</exception>
    public static void Start()
    {
        lock (Gate)
        {
            _thread ??= Threads.Start("AsyncDb alarms", Run);
        }
    }

    public static void Set(Alarm alarm, TimeSpan due)
    {
        lock (Gate)
        {
            Pending[alarm] = due;
            if (due < _wakeAt)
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
            Pending.Remove(alarm);
        }
    }

    private static void PlanWake(TimeSpan at)
    {
        _wakeAt = at;
        Clock.RunUntil(at == Clock.Never ? at : Clock.Later(at, Clock.Now) + Beat);
    }

    private static void Run()
    {
        List<Alarm> due = [];
        while (true)
        {
            WaitFor(due);
            due.ForEach(static alarm => alarm.Ring());
            due.Clear();
        }
    }

    private static void WaitFor(List<Alarm> due)
    {
        lock (Gate)
        {
            while (due.Count == 0)
            {
                // After a freeze, what has arrived meanwhile gets a beat to be read.
                var now = Clock.Now;
                PlanWake(now - Beat >= _wakeAt ? now + Beat : TakeDue(due, now));
                if (due.Count == 0)
                {
                    Monitor.Wait(Gate, (int)Clock.Earlier(_wakeAt - now, LongestSleep).TotalMilliseconds + 1);
                }
            }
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
