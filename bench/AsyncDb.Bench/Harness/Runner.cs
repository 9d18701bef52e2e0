using System.Diagnostics;

namespace AsyncDb.Bench.Harness;

/// <summary>One round of one contender. Times are microseconds and sizes are bytes, for each operation.</summary>
internal sealed record Sample(double Time, double? P99, double CpuHere, double CpuHelpers, double Allocated, long PeakHere, long PeakHelpers, long Answer);

/// <summary>A contender's rounds.</summary>
internal sealed record Series(Contender Contender, List<Sample> Samples)
{
    public double Time => Median(sample => sample.Time);

    /// <summary>The middle half's width, as a share of the median.</summary>
    public double Spread => (Quantile(sample => sample.Time, 0.75) - Quantile(sample => sample.Time, 0.25)) / Time;

    public double Median(Func<Sample, double> figure) => Quantile(figure, 0.5);

    private double Quantile(Func<Sample, double> figure, double share) => Samples.Select(figure).Order().ElementAt((int)Math.Round((Samples.Count - 1) * share));
}

internal sealed record Measurement(Workload Workload, Series[] Series)
{
    public Series? Peer => Workload.Peer switch
    {
        null => null,
        Workload.Fastest => Series.Skip(1).MinBy(series => series.Time),
        var name => Series.Single(series => series.Contender.Name == name),
    };

    public double Ratio => Series[0].Time / Peer!.Time;
}

/// <summary>Runs contenders in turn, round after round, so that a drifting machine affects all alike.</summary>
internal static class Runner
{
    // Long enough for the JIT compiler to reach its last tier, in the worker too.
    private static readonly TimeSpan WarmUp = TimeSpan.FromSeconds(1.5);

    public static async Task<Measurement> MeasureAsync(Workload workload, int rounds, bool warmsUp)
    {
        await using var resources = new Resources();
        var series = Array.ConvertAll(await workload.SetUp(resources), contender => new Series(contender, []));
        foreach (var (contender, _) in warmsUp ? series : [])
        {
            var start = Stopwatch.GetTimestamp();
            do
            {
                await SampleAsync(contender, workload.Operations);
            }
            while (!contender.IsExternal && Stopwatch.GetElapsedTime(start) < WarmUp);
        }

        for (var round = 0; round < rounds; round++)
        {
            foreach (var (contender, samples) in series)
            {
                samples.Add(await SampleAsync(contender, workload.Operations));
            }
        }

        var answers = series.SelectMany(one => one.Samples.Select(sample => (one.Contender.Name, sample.Answer))).Distinct().ToList();
        return answers.DistinctBy(answer => answer.Answer).Count() == 1
            ? new Measurement(workload, series)
            : throw new InvalidOperationException($"The answers to '{workload.Title}' differ: {string.Join(", ", answers)}.");
    }

    private static async Task<Sample> SampleAsync(Contender contender, int operations)
    {
        contender.Reset?.Invoke();
        GC.Collect(2, GCCollectionMode.Aggressive, blocking: true, compacting: true);
        var round = new Round(operations);
        var helpers = contender.Helpers().ToDictionary(id => id, ProcessUse.Cpu);
        ProcessUse.ResetPeak([Environment.ProcessId, .. helpers.Keys]);
        var (cpu, allocated, start) = (Environment.CpuUsage.TotalTime, GC.GetTotalAllocatedBytes(precise: true), Stopwatch.GetTimestamp());

        var answer = await contender.Run(round);

        var elapsed = round.Elapsed ?? Stopwatch.GetElapsedTime(start);
        (cpu, allocated) = (Environment.CpuUsage.TotalTime - cpu, GC.GetTotalAllocatedBytes(precise: true) - allocated - round.OwnBytes);
        var helpersNow = contender.Helpers().ToList();
        return new Sample(
            elapsed.TotalMicroseconds / operations,
            round.P99(),
            cpu.TotalMicroseconds / operations,
            helpersNow.Sum(id => (ProcessUse.Cpu(id) - helpers.GetValueOrDefault(id)).TotalMicroseconds) / operations,
            (double)allocated / operations,
            ProcessUse.Peak(Environment.ProcessId),
            helpersNow.Sum(ProcessUse.Peak),
            answer + (contender.Verify?.Invoke() ?? 0));
    }
}
