namespace AsyncDb.Timing;

/// <summary>Pauses that double, with jitter so that those who failed together do not return together.</summary>
internal sealed class Backoff(TimeSpan first, TimeSpan longest)
{
    private static readonly TimeSpan LongestOfAll = TimeSpan.FromDays(1);

    /// <summary>For work that lost against another transaction.</summary>
    public static Backoff OfConflicts { get; } = new(TimeSpan.FromMilliseconds(4), TimeSpan.FromMilliseconds(250));

    /// <summary>The pause after so many failures in a row, counted from 1.</summary>
    public TimeSpan Delay(int failures)
    {
        var doubled = Bounded(first).TotalMilliseconds * Math.Pow(2, Math.Min(failures - 1, 40));
        return TimeSpan.FromMilliseconds(Math.Min(doubled, Bounded(longest).TotalMilliseconds) * (1 - (Random.Shared.NextDouble() / 2)));
    }

    private static TimeSpan Bounded(TimeSpan span) => Clock.Earlier(OptionChecks.Finite(span) ?? LongestOfAll, LongestOfAll);
}
