using System.Diagnostics;
using AsyncDb.Bench.Harness;
using AsyncDb.Bench.Peers;

namespace AsyncDb.Bench.Workloads;

/// <summary>From the call that opens a database to the answer of its first query.</summary>
internal sealed class Starting(Fixture fixture)
{
    private const string Sql = "select stock from item where id = 7";
    private const string Minimal = "a minimal .NET program";

    public Workload[] All() =>
    [
        new("open to first answer", fixture.Scale(3), ColdAsync) { Peer = Minimal, Target = 1.3 },
        new("open to first answer, from a spare", fixture.Scale(3), FromSpareAsync) { Peer = AnyEventDbi.Name, Target = 0.25 },
        new("an idle handle", 1, IdleAsync) { MemoryTarget = 40_000_000 },
    ];

    private Task<Contender[]> ColdAsync(Resources held) => Task.FromResult<Contender[]>(
    [
        new(Fixture.Ours, round => round.DriveTimedAsync(() => OpenAndAskAsync(null))),
        new(Minimal, round => round.DriveTimedAsync(RunMinimalAsync)) { IsExternal = true },
    ]);

    private Task<Contender[]> FromSpareAsync(Resources held)
    {
        var perl = held.Hold(fixture.StartPerl());
        return Task.FromResult<Contender[]>(
        [
            new(Fixture.Ours, round => round.DriveTimedAsync(async () =>
            {
                await using var template = new WorkerTemplate { Spares = 1 };
                await template.StartSparesAsync();
                return await OpenAndAskAsync(new DbOptions { Template = template });
            })),
            new(AnyEventDbi.Name, round => round.DriveTimedAsync(() => Task.FromResult(perl.OpenAndAsk(Sql)))) { IsExternal = true },
        ]);
    }

    private async Task<Contender[]> IdleAsync(Resources held)
    {
        var db = held.Hold(await DbHandle.OpenAsync(fixture.Dsn));
        var answer = Items.Sum(await db.ExecAsync(Sql));
        return
        [
            Fixture.Contender(db, async _ =>
            {
                await Task.Delay(fixture.Scale(1000));
                return answer;
            }),
        ];
    }

    private async Task<(TimeSpan, long)> OpenAndAskAsync(DbOptions? options)
    {
        var (dsn, start) = (fixture.Dsn, Stopwatch.GetTimestamp());
        await using var db = await DbHandle.OpenAsync(dsn, options);
        var answer = Items.Sum(await db.ExecAsync(Sql));
        return (Stopwatch.GetElapsedTime(start), answer);
    }

    private async Task<(TimeSpan, long)> RunMinimalAsync()
    {
        var command = new ProcessStartInfo(WorkerTemplate.DefaultCommand[0], ["exec", Path.Combine(AppContext.BaseDirectory, "MinimalOpen.dll"), fixture.File, Sql])
        {
            RedirectStandardOutput = true,
            Environment = { ["DOTNET_EnableDiagnostics"] = "0" },
        };
        var start = Stopwatch.GetTimestamp();
        using var process = Process.Start(command)!;
        var answer = process.StandardOutput.BaseStream.ReadByte();
        var elapsed = Stopwatch.GetElapsedTime(start);
        await process.WaitForExitAsync();
        return (elapsed, answer);
    }
}
