using System.Diagnostics;

namespace AsyncDb.Requests;

/// <summary>Moments on a clock that never goes back.</summary>
internal static class Clock
{
    public static readonly TimeSpan Never = TimeSpan.MaxValue;

    public static TimeSpan Now => Stopwatch.GetElapsedTime(0);

    /// <summary><see cref="Never"/> for a span that is missing or endless.</summary>
    public static TimeSpan After(TimeSpan start, TimeSpan? span) => span == TimeSpan.Zero ? start : start + OptionChecks.Finite(span) ?? Never;

    public static TimeSpan Later(TimeSpan left, TimeSpan right) => left > right ? left : right;

    public static TimeSpan Earlier(TimeSpan left, TimeSpan right) => left < right ? left : right;
}
