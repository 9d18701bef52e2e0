using System.Diagnostics;

namespace AsyncDb.Bench.Harness;

/// <summary>Drives one round of a contender, and keeps each operation's latency.</summary>
internal sealed class Round(int operations)
{
    private long[] _latencies = [];

    public int Operations { get; } = operations;

    /// <summary>Set by a contender that times itself, in place of the round's wall time.</summary>
    public TimeSpan? Elapsed { get; set; }

    /// <summary>Set by a contender that times itself.</summary>
    public TimeSpan? SlowestPercent { get; set; }

    /// <summary>Bytes that the round allocated for itself.</summary>
    public long OwnBytes => (long)_latencies.Length * sizeof(long);

    /// <summary>Has <paramref name="callers"/> loops share the operations, each awaiting one before it starts the next.</summary>
    public async Task<long> DriveAsync<T>(int callers, Func<int, Task<T>> start, Func<T, long> read)
    {
        _latencies = new long[Operations];
        return (await Task.WhenAll(Enumerable.Range(0, callers).Select(caller => Task.Run(async () =>
        {
            long sum = 0;
            for (var operation = Share(caller); operation < Share(caller + 1); operation++)
            {
                var begun = Stopwatch.GetTimestamp();
                sum += read(await start(operation));
                _latencies[operation] = Stopwatch.GetTimestamp() - begun;
            }

            return sum;
        })))).Sum();

        int Share(int caller) => (int)((long)Operations * caller / callers);
    }

    /// <summary>One blocking caller.</summary>
    public Task<long> Drive(Func<int, long> run)
    {
        _latencies = new long[Operations];
        long sum = 0;
        for (var operation = 0; operation < Operations; operation++)
        {
            var begun = Stopwatch.GetTimestamp();
            sum += run(operation);
            _latencies[operation] = Stopwatch.GetTimestamp() - begun;
        }

        return Task.FromResult(sum);
    }

    /// <summary>For operations with untimed work around them: each gives its own time and answer.</summary>
    public async Task<long> DriveTimedAsync(Func<Task<(TimeSpan Time, long Answer)>> run)
    {
        List<(TimeSpan Time, long Answer)> results = [];
        while (results.Count < Operations)
        {
            results.Add(await run());
        }

        Elapsed = TimeSpan.FromTicks(results.Sum(result => result.Time.Ticks));
        SlowestPercent = results.Max(result => result.Time);
        return results.Sum(result => result.Answer);
    }

    /// <summary>The 99th percentile in microseconds; null where operations are not timed singly.</summary>
    public double? P99()
    {
        Array.Sort(_latencies);
        return SlowestPercent?.TotalMicroseconds
            ?? (_latencies.Length == 0 ? null : _latencies[(int)(_latencies.Length * 0.99)] * 1e6 / Stopwatch.Frequency);
    }
}
