using System.Runtime.InteropServices;

namespace AsyncDb.Bench.Harness;

/// <summary>The measurements as Markdown.</summary>
internal static class Tables
{
    private const string Start = "<!-- The benchmark writes from here. -->";
    private const string End = "<!-- The benchmark writes to here. -->";

    private static readonly string[] Headings = ["Work", "Peer", "AsyncDb", "The peer", "Ratio"];

    /// <summary>The figures, each beside its target.</summary>
    public static string WithTargets(IEnumerable<Measurement> measurements) =>
        Table([.. Headings, "Target"], measurements.SelectMany(Figures).Select(figure => (string[])[.. figure.Cells, figure.Target]));

    public static string Details(Measurement measurement) => $"#### {measurement.Workload.Title}\n\n" + Table(
        ["Contender", "Median", "Spread", "p99", "CPU here", "CPU elsewhere", "Allocated", "Peak here", "Peak elsewhere"],
        measurement.Series.Select(series =>
        {
            var (isHere, hasHelpers) = (!series.Contender.IsExternal, series.Samples[0].PeakHelpers > 0);
            return (string[])
            [
                series.Contender.Name,
                Time(series.Time),
                $"{series.Spread * 100:0}%",
                series.Samples[0].P99 is null ? "" : Time(series.Median(sample => sample.P99!.Value)),
                isHere ? Time(series.Median(sample => sample.CpuHere)) : "",
                hasHelpers ? Time(series.Median(sample => sample.CpuHelpers)) : "",
                isHere ? Size(series.Median(sample => sample.Allocated)) : "",
                isHere ? Size(series.Median(sample => sample.PeakHere)) : "",
                hasHelpers ? Size(series.Median(sample => sample.PeakHelpers)) : "",
            ];
        }));

    public static void WriteInto(string page, List<Measurement> measurements)
    {
        var text = File.ReadAllText(page);
        var machine = $"Measured on {RuntimeInformation.OSDescription}, {RuntimeInformation.OSArchitecture}, {Environment.ProcessorCount} cores, " +
            $"{RuntimeInformation.FrameworkDescription}; {measurements[0].Series[0].Samples.Count} rounds.\n";
        var table = Table(Headings, measurements.SelectMany(Figures).Select(figure => figure.Cells));
        string[] parts = [text[..text.IndexOf(Start, StringComparison.Ordinal)] + Start + "\n", machine, table];
        File.WriteAllText(page, string.Join('\n', parts) + "\n" + text[text.IndexOf(End, StringComparison.Ordinal)..]);
    }

    public static string Number(double value, int digits) => value <= 0 ? "0" : value.ToString($"F{Math.Clamp(digits - 1 - (int)Math.Floor(Math.Log10(value)), 0, 6)}", null);

    private static IEnumerable<(string[] Cells, string Target)> Figures(Measurement measurement)
    {
        var (workload, ours) = (measurement.Workload, measurement.Series[0]);
        if (measurement.Peer is { } peer)
        {
            yield return (
                [workload.Title, peer.Contender.Name, Time(ours.Time), Time(peer.Time), $"**{Number(measurement.Ratio, 2)}**"],
                workload.Target is { } target ? $"{target:0.##}{(measurement.Ratio <= target ? "" : ", missed")}" : "");
        }

        if (workload.MemoryTarget is { } limit)
        {
            var peak = ours.Samples.Max(sample => sample.PeakHelpers);
            yield return ([$"{workload.Title}: the workers' memory", "", Size(peak), "", ""], $"{Size(limit)}{(peak <= limit ? "" : ", missed")}");
        }

        foreach (var series in measurement.Series.Where(_ => workload is { Peer: null, MemoryTarget: null }))
        {
            yield return ([$"{workload.Title}: {series.Contender.Name}", "", Time(series.Time), "", ""], "");
        }
    }

    private static string Time(double microseconds) => microseconds < 1000 ? $"{Number(microseconds, 3)} µs" : $"{Number(microseconds / 1000, 3)} ms";

    private static string Size(double bytes) => bytes < 1e4 ? $"{bytes:0} B" : bytes < 1e6 ? $"{bytes / 1e3:0} kB" : $"{Number(bytes / 1e6, 2)} MB";

    private static string Table(string[] headings, IEnumerable<string[]> rows) =>
        string.Concat(rows.Prepend(Array.ConvertAll(headings, _ => "---")).Prepend(headings).Select(cells => $"| {string.Join(" | ", cells)} |\n"));
}
