using AsyncDb.Requests;

namespace AsyncDb.Pooling;

/// <summary>What a pool has learnt about one statement or function. Needs the pool's lock.</summary>
internal sealed class TextTraits(Route route)
{
    /// <summary>A request is sent ahead only behind less than this much expected work.</summary>
    public static readonly TimeSpan Budget = TimeSpan.FromMilliseconds(2);

    // One freak run must not count against a statement for long.
    private static readonly TimeSpan LongestSample = 8 * Budget;

    private TimeSpan? _average;

    public Route Route => route;

    /// <summary>How long it is expected to keep a worker busy. What has never run counts as slow.</summary>
    public TimeSpan Cost => _average ?? Budget;

    public void Note(TimeSpan duration)
    {
        var sample = Clock.Earlier(duration, LongestSample);
        _average = _average is { } average ? new TimeSpan(average.Ticks + ((sample.Ticks - average.Ticks) / 8)) : sample;
    }
}
