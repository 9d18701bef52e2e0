using System.Globalization;
using AsyncDb.Bench;
using AsyncDb.Bench.Harness;
using AsyncDb.Bench.Workloads;
using BenchmarkDotNet.Configs;
using BenchmarkDotNet.Jobs;
using BenchmarkDotNet.Running;
using BenchmarkDotNet.Toolchains.InProcess.Emit;

const string Usage = """
    Usage: dotnet run -c Release --project bench/AsyncDb.Bench -- [options]
      --only TEXT   the workloads whose title holds TEXT
      --rounds N    timed rounds of each (default 7)
      --tiny        a thousandth of the work, to check the answers
      --write DIR   put the table into DIR/performance.md and the chart beside it
      --codec       run the codec's micro-benchmarks instead
    """;

CultureInfo.DefaultThreadCurrentCulture = CultureInfo.InvariantCulture;
var (only, rounds, isTiny, docs) = (string.Empty, 7, false, (string?)null);
for (var index = 0; index < args.Length; index++)
{
    switch (args[index..])
    {
        case ["--only", var text, ..]: (only, index) = (text, index + 1); break;
        case ["--rounds", var count, ..] when int.TryParse(count, out rounds) && rounds > 0: index++; break;
        case ["--write", var folder, ..]: (docs, index) = (folder, index + 1); break;
        case ["--tiny", ..]: (isTiny, rounds) = (true, 1); break;
        case ["--codec", ..]:
            BenchmarkRunner.Run<CodecBenchmarks>(DefaultConfig.Instance.AddJob(Job.ShortRun.WithToolchain(InProcessEmitToolchain.Instance)));
            return 0;
        default:
            Console.Error.WriteLine(Usage);
            return 2;
    }
}

using var fixture = new Fixture(isTiny);
List<Measurement> measurements = [];
foreach (var workload in Catalog.All(fixture).Where(workload => workload.Title.Contains(only, StringComparison.OrdinalIgnoreCase)))
{
    measurements.Add(await Runner.MeasureAsync(workload, rounds, warmsUp: !isTiny));
    Console.WriteLine(Tables.Details(measurements[^1]));
}

Console.WriteLine(Tables.WithTargets(measurements));
Console.WriteLine($"All contenders gave the same answers in {measurements.Count} workloads.");
if (docs is not null)
{
    Tables.WriteInto(Path.Combine(docs, "performance.md"), measurements);
    File.WriteAllText(Path.Combine(docs, "performance.svg"), Chart.Draw(measurements));
}

return measurements.Count > 0 ? 0 : 2;
