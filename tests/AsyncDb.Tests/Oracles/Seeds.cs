using System.Diagnostics;
using System.Globalization;

namespace AsyncDb.Tests.Oracles;

/// <summary>Chooses the seeds that an oracle tries: a fixed few, one to replay, or as many as fit in a given time.</summary>
internal static class Seeds
{
    private const int MaxFailures = 10;

    public static async Task Try(int quickCount, Func<int, Tally, Task> trySeed)
    {
        var tally = new Tally();
        var tried = new List<int>();
        var failures = new List<string>();
        foreach (var seed in Choose(quickCount).TakeWhile(_ => failures.Count < MaxFailures))
        {
            tried.Add(seed);
            try
            {
                await trySeed(seed, tally);
            }
            catch (Exception failure)
            {
                var report = failure is DifferenceException ? failure.Message : failure.ToString();
                failures.Add($"To replay this, set ASYNCDB_ORACLE_SEED={seed}.\n{report}");
            }
        }

        TestContext.Out.WriteLine($"Seeds {tried[0]} to {tried[^1]}: {tally}");
        if (failures.Count > 0)
        {
            Assert.Fail(string.Join("\n\n", failures));
        }
    }

    private static IEnumerable<int> Choose(int quickCount)
    {
        var first = Number("ASYNCDB_ORACLE_SEED");
        if (Number("ASYNCDB_ORACLE_SECONDS") is not { } seconds)
        {
            return first is { } sole ? [sole] : Enumerable.Range(1, quickCount);
        }

        var clock = Stopwatch.StartNew();
        return Enumerable.InfiniteSequence(first ?? 1, 1).TakeWhile(_ => clock.Elapsed.TotalSeconds < seconds);
    }

    private static int? Number(string variable) =>
        Environment.GetEnvironmentVariable(variable) is { Length: > 0 } text ? int.Parse(text, CultureInfo.InvariantCulture) : null;
}
