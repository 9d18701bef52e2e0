using System.Diagnostics;

namespace AsyncDb.Timing;

/// <summary>
/// Moments on a clock that never goes back, and that stands still while the app is frozen, suspended or in a debugger. A worker
/// may have stood still too, or its answer lie unread, so that time must not count towards any deadline.
/// </summary>
internal static class Clock
{
    public static readonly TimeSpan Never = TimeSpan.MaxValue;

    private static volatile Setting _setting = new(Lost: TimeSpan.Zero, StopsAt: Never);

    public static TimeSpan Now => _setting.At(Stopwatch.GetElapsedTime(0));

    /// <summary>For <see cref="AlarmThread"/>, whose lateness shows a freeze: the clock goes on from now, up to a moment.</summary>
    public static void RunUntil(TimeSpan moment)
    {
        var real = Stopwatch.GetElapsedTime(0);
        var now = _setting.At(real);
        _setting = new Setting(Lost: real - now, StopsAt: Later(moment, now));
    }

    /// <summary><see cref="Never"/> for a span that is missing or endless.</summary>
    public static TimeSpan After(TimeSpan start, TimeSpan? span) => span == TimeSpan.Zero ? start : start + OptionChecks.Finite(span) ?? Never;

    public static TimeSpan Later(TimeSpan left, TimeSpan right) => left > right ? left : right;

    public static TimeSpan Earlier(TimeSpan left, TimeSpan right) => left < right ? left : right;

    private sealed record Setting(TimeSpan Lost, TimeSpan StopsAt)
    {
        public TimeSpan At(TimeSpan real) => Earlier(real - Lost, StopsAt);
    }
}
