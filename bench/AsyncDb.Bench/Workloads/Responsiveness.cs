using System.Diagnostics;
using AsyncDb.Bench.Harness;
using AsyncDb.Bench.Peers;
using Microsoft.Data.Sqlite;

namespace AsyncDb.Bench.Workloads;

/// <summary>How the app fares while a query is slow.</summary>
internal sealed class Responsiveness(Fixture fixture)
{
    private const string Endless = "with recursive c(n) as (select 1 union all select n + 1 from c) select count(*) from c";

    private string Slow => $"with recursive c(n) as (select 1 union all select n + 1 from c where n < {fixture.Scale(1_000_000)}) select count(*) from c";

    public Workload[] All() =>
    [
        new("worst stall of a 1 ms loop during slow queries", 1, StallAsync) { Peer = PreparedCommand.InProcess },
        new("cancel to next answer", fixture.Scale(10), CancelAsync),
    ];

    /// <summary>Ticks a loop while it awaits three queries, and reports its longest gap between ticks as the round's time.</summary>
    private static Task<long> TickThrough(Round round, CallbackQueue loop, Func<Task<long>> query)
    {
        Task<long>? work = null;
        loop.Post(_ => work = RunAsync(), null);
        round.Elapsed = TimeSpan.Zero;
        while (work is not { IsCompleted: true })
        {
            var start = Stopwatch.GetTimestamp();
            loop.Pump(TimeSpan.FromMilliseconds(1));
            round.Elapsed = TimeSpan.FromTicks(Math.Max(round.Elapsed.Value.Ticks, Stopwatch.GetElapsedTime(start).Ticks));
        }

        return work;

        async Task<long> RunAsync()
        {
            long sum = 0;
            for (var count = 0; count < 3; count++)
            {
                sum += await query();
                await Task.Yield();
            }

            return sum;
        }
    }

    private async Task<Contender[]> StallAsync(Resources held)
    {
        var loop = new CallbackQueue();
        var db = held.Hold(await DbHandle.OpenAsync(fixture.Dsn));
        var command = held.Hold(new SqliteCommand(Slow, held.Hold(fixture.Connect())));
        return
        [
            Fixture.Contender(db, round => TickThrough(round, loop, async () => Items.Sum(await db.ExecAsync(Slow)))),
            new(PreparedCommand.InProcess, round => TickThrough(round, loop, async () => (long)(await command.ExecuteScalarAsync())!)),
        ];
    }

    private async Task<Contender[]> CancelAsync(Resources held) =>
        [await CancellingAsync(held, "AsyncDb, SQLite", fixture.Dsn), await CancellingAsync(held, "AsyncDb, PostgreSQL", fixture.Server.Dsn())];

    private static async Task<Contender> CancellingAsync(Resources held, string name, string dsn)
    {
        var db = held.Hold(await DbHandle.OpenAsync(dsn));
        return Fixture.Contender(db, round => round.DriveTimedAsync(CancelOnceAsync), name);

        async Task<(TimeSpan, long)> CancelOnceAsync()
        {
            using var cancel = new CancellationTokenSource();
            Task endless = db.ExecAsync(Endless, default, cancel.Token);
            await Task.Delay(20);
            var start = Stopwatch.GetTimestamp();
            cancel.Cancel();
            var answer = Items.Sum(await db.ExecAsync("select 1"));
            return (Stopwatch.GetElapsedTime(start), endless.IsCanceled ? answer : throw new InvalidOperationException("The query was not cancelled."));
        }
    }
}
