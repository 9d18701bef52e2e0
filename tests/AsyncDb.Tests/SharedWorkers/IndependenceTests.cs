using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Faults;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.SharedWorkers;

/// <summary>One session does not hold up another of its worker.</summary>
[TestFixture(Engine.Sqlite)]
[TestFixture(Engine.Postgres)]
internal sealed class IndependenceTests(Engine engine) : SharingFixture(engine)
{
    private const int LargeBytes = 48 << 20;

    [Test]
    public async Task Requests_pass_slow_queries()
    {
        var pool = Pool();
        var slow = new[] { await Occupy(pool), await Occupy(pool), await Occupy(pool) };

        await Task.WhenAll(Enumerable.Range(0, 100).Select(key => key % 2 == 0 ? Insert(pool, key) : AssertAnswers(pool))).WaitAsync(Wait.Limit);
        Assert.That(slow.Select(query => query.Request.IsCompleted), Is.All.False);
        Assert.That(pool.Stats.Workers, Is.EqualTo(1));
    }

    [Test]
    public async Task Requests_pass_a_stream_that_is_not_read()
    {
        var pool = await OpenPool(2);
        await using var rows = pool.StreamAsync(Rig.Endless).GetAsyncEnumerator();
        await rows.MoveNextAsync();

        await Task.WhenAll(Enumerable.Range(0, 100).Select(key => key % 2 == 0 ? Insert(pool, key) : AssertAnswers(pool))).WaitAsync(Wait.Limit);
        for (var expected = 2; expected < 200_000; expected++)
        {
            Assert.That(await rows.MoveNextAsync() && rows.Current.Get<int>(0) == expected);
        }
    }

    [Test]
    public async Task Queries_pass_a_source_that_gives_no_rows()
    {
        var pool = await OpenPool(2);
        using var source = new BlockedRows([[1]]);
        var many = pool.ExecManyAsync(Rig.Insert, source.Rows());
        await source.Reached;

        // In a flow of their own, which has sent no write.
        Task queries;
        using (ExecutionContext.SuppressFlow())
        {
            queries = Task.Run(() => Task.WhenAll(Enumerable.Range(0, 50).Select(_ => AssertAnswers(pool))));
        }

        await queries;
        source.Dispose();
        Assert.That(await many, Is.EqualTo(1));
    }

    [Test]
    public async Task A_request_passes_a_large_argument_that_was_sent_before_it()
    {
        var pool = await OpenPool(2);
        await using var sender = await pool.LeaseAsync();
        await using var other = await pool.LeaseAsync();
        var pid = sender.Handle.WorkerProcessId.Value;
        await AssertAnswers(other.Handle);

        // The worker is stopped so that both are under way before it reads either.
        Support.Processes.Signal(pid, Signal.Stop);
        var large = sender.Handle.ExecAsync("select length(?)", [new byte[LargeBytes]]);
        var small = other.Handle.ExecAsync("select 3");
        var first = Task.WhenAny(large, small);
        Support.Processes.Signal(pid, Signal.Continue);

        Assert.That(await first, Is.SameAs(small));
        Assert.That(await large.Scalar<int>(), Is.EqualTo(LargeBytes));
    }

    [Test]
    public async Task Large_values_that_cross_together_arrive_whole_beside_small_ones()
    {
        var pool = await OpenPool(4);
        await pool.ExecAsync($"create table b(k integer, v {(IsSqlite ? "blob" : "bytea")})");
        var values = Enumerable.Range(0, 12).Select(seed => RandomBytes(seed, 100_000 + (seed * 300_000))).ToArray();

        var echoes = Task.WhenAll(values.Select(value => pool.ExecAsync("select ?", [value]).Scalar<byte[]>()));
        var rows = values.Select((value, index) => new object[] { index, value });
        var stores = Task.WhenAll(rows.Chunk(4).Select(some => pool.ExecManyAsync("insert into b values (?, ?)", some)));
        for (var number = 0; !echoes.IsCompleted || !stores.IsCompleted; number++)
        {
            Assert.That(await pool.ExecAsync("select ?", [number]).Scalar<int>(), Is.EqualTo(number));
        }

        await stores;
        var streamed = await pool.StreamAsync("select v from b order by k").Select(row => row.Get<byte[]>(0)).ToArrayAsync();
        foreach (var copies in (byte[][][])[await echoes, streamed, [.. Database.Column<byte[]>("select v from b order by k")]])
        {
            Assert.That(copies.Select((copy, index) => copy.AsSpan().SequenceEqual(values[index])), Has.Exactly(values.Length).True);
        }
    }

    [Test]
    public async Task A_request_that_is_cancelled_while_its_argument_crosses_does_not_run()
    {
        var pool = await OpenPool(2);
        var pid = pool.Stats.WorkerProcessIds.Single();
        await Occupy(pool);
        using var stop = new CancellationTokenSource();

        Support.Processes.Signal(pid, Signal.Stop);
        var large = pool.ExecAsync("insert into t values (1, ?)", [new string('x', LargeBytes)], stop.Token);
        stop.Cancel();
        Support.Processes.Signal(pid, Signal.Continue);

        await Rig.IsCancelled(large);
        await Insert(pool, 2);
        Assert.That(Keys, Is.EqualTo(new[] { 2 }));
    }

    private static byte[] RandomBytes(int seed, int length)
    {
        var bytes = new byte[length];
        new Random(seed).NextBytes(bytes);
        return bytes;
    }
}
