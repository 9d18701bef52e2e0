using System.Text;
using AsyncDb.Tests.Faults;
using AsyncDb.Tests.Support;
using static AsyncDb.Tests.Faults.Rig;

namespace AsyncDb.Tests.Limits;

public class LinearCostTests
{
    public enum Load
    {
        QueuedRequests,
        BlobBytes,
        StreamedRows,
        ScriptStatements,
    }

    [Test]
    public async Task A_fiftieth_of_each_large_load_gives_the_right_result([Values] Engine engine, [Values] Load load)
    {
        await using var rig = await OpenAsync(engine);
        await RunAsync(rig, load, FullSize(load) / 50);
    }

    [Test]
    [Explicit("Takes minutes and gigabytes.")]
    [HangGuard(3600)]
    public async Task Ten_times_the_load_costs_about_ten_times_the_processor_time([Values] Engine engine, [Values] Load load)
    {
        await MeasureAsync(engine, load, FullSize(load) / 50);
        var tenth = await MeasureAsync(engine, load, FullSize(load) / 10);
        var full = await MeasureAsync(engine, load, FullSize(load));
        Assert.That(full.Seconds / tenth.Seconds, Is.LessThan(25));
        Assert.That(load != Load.StreamedRows || full.PeakBytes < 80_000_000, "a stream's worker should stay under 80 MB");
    }

    private static int FullSize(Load load) => load switch
    {
        Load.QueuedRequests => 1_000_000,
        Load.BlobBytes => 200_000_000,
        Load.StreamedRows => 10_000_000,
        _ => 100_000,
    };

    private static async Task<(double Seconds, long PeakBytes)> MeasureAsync(Engine engine, Load load, int size)
    {
        await using var rig = await OpenAsync(engine);
        GC.Collect();
        var (app, worker) = (ProcessorTime(Environment.ProcessId), ProcessorTime(rig.WorkerId));
        await RunAsync(rig, load, size);
        (app, worker) = (ProcessorTime(Environment.ProcessId) - app, ProcessorTime(rig.WorkerId) - worker);
        var peak = PeakMemory(rig.WorkerId);
        TestContext.Out.WriteLine($"{engine}, {size} {load}: app {app.TotalSeconds:0.00} s, worker {worker.TotalSeconds:0.00} s, worker's peak {peak / 1e6:0} MB");
        return ((app + worker).TotalSeconds, peak);
    }

    private static Task RunAsync(Rig rig, Load load, int size) => load switch
    {
        Load.QueuedRequests => QueueAsync(rig.Db, size),
        Load.BlobBytes => StoreAndFetchAsync(rig, size),
        Load.StreamedRows => StreamAsync(rig.Db, size),
        _ => RunScriptAsync(rig, size),
    };

    private static async Task QueueAsync(DbHandle db, int count)
    {
        // A stream that waits for its reader keeps all of them queued, and uses no processor time meanwhile.
        var select = new Statement("select ?") { Idempotent = true };
        var queries = new Task<DbResult>[count];
        await using (var gate = db.StreamAsync($"select n, '{new string('x', 10_000)}' from ({Endless}) n").GetAsyncEnumerator())
        {
            await gate.MoveNextAsync();
            for (var index = 0; index < count; index++)
            {
                queries[index] = db.ExecAsync(select, [index]);
            }

            Assert.That(queries[0].IsCompleted, Is.False);
        }

        Assert.That((await Task.WhenAll(queries)).Select(result => result.Scalar<int>()).SequenceEqual(Enumerable.Range(0, count)));
    }

    private static async Task StoreAndFetchAsync(Rig rig, int bytes)
    {
        var blob = new byte[bytes];
        new Random(1).NextBytes(blob);
        await rig.Db.ExecAsync($"create table blobs(b {(rig.Database.Engine == Engine.Sqlite ? "blob" : "bytea")})");
        await rig.Db.ExecAsync("insert into blobs values (?)", [blob]);
        Assert.That((await rig.Db.ExecAsync("select b from blobs")).Scalar<byte[]>().AsSpan().SequenceEqual(blob));
    }

    private static async Task StreamAsync(DbHandle db, long rows)
    {
        long sum = 0;
        await foreach (var row in db.StreamAsync($"select n, 'row ' || n from ({Numbers(rows)}) n"))
        {
            sum += row.Get<long>(0);
        }

        Assert.That(sum, Is.EqualTo(rows * (rows + 1) / 2));
    }

    private static async Task RunScriptAsync(Rig rig, int statements)
    {
        var script = new StringBuilder().AppendJoin('\n', Enumerable.Range(0, statements).Select(key => $"insert into t values ({key}, 'row {key}');"));
        long affected = 0;
        for (var result = await rig.Db.ExecAsync(script.ToString()); result is not null; result = result.Next)
        {
            affected += result.RowsAffected;
        }

        Assert.That((affected, rig.Database.Scalar<long>("select count(*) from t")), Is.EqualTo(((long)statements, (long)statements)));
    }
}
