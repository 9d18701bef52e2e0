using AsyncDb.Tests.Support;
using static AsyncDb.Tests.Faults.Rig;

namespace AsyncDb.Tests.Streams;

[TestFixture(Engine.Sqlite)]
[TestFixture(Engine.Postgres)]
[Parallelizable]
public class StreamTests(Engine engine)
{
    private static readonly string Padding = new('x', 1000);
    private static readonly string EndlessWide = $"select n, '{Padding}' from ({Endless}) n";
    private static readonly DbOptions QuickToStall = Patient with { StallTimeout = TimeSpan.FromMilliseconds(300) };

    [Test]
    public async Task Every_row_comes_in_order_and_stays_valid()
    {
        await using var rig = await OpenAsync(engine);
        var rows = await rig.Db.StreamAsync(Numbers(200_000)).ToListAsync();
        Assert.That(rows.Select(row => row.Get<int>("n")).SequenceEqual(Enumerable.Range(1, 200_000)));
    }

    [Test]
    public async Task Rows_come_while_the_query_runs_and_leaving_stops_it()
    {
        // PostgreSQL sends nothing until it has 8 kB.
        await using var rig = await OpenAsync(engine);
        var fewThenNone = $"select n, '{Padding}' from ({Endless}) n where n <= {(engine == Engine.Sqlite ? 1 : 10)}";
        Assert.That((await rig.Db.StreamAsync(fewThenNone).FirstAsync()).Get<int>(0), Is.EqualTo(1));
        await rig.AssertWorksAsync();
    }

    [Test]
    public async Task A_reader_that_pauses_holds_the_worker_back_and_is_no_inactivity()
    {
        await using var rig = await OpenAsync(engine);
        await using (var rows = rig.Db.StreamAsync(EndlessWide).GetAsyncEnumerator())
        {
            await rows.MoveNextAsync();
            await rig.UntilAtRest();
            rig.Db.ActivityTimeout = TimeSpan.FromMilliseconds(300);
            await Task.Delay(TimeSpan.FromSeconds(1));
            rig.Db.ActivityTimeout = null;

            // 200 MB in all.
            for (var expected = 2; expected <= 200_000; expected++)
            {
                if (!await rows.MoveNextAsync() || rows.Current.Get<int>(0) != expected)
                {
                    Assert.Fail($"Row {expected} is missing.");
                }
            }
        }

        Assert.That(PeakMemory(rig.WorkerId), Is.LessThan(150 << 20));
        await rig.AssertWorksAsync();
    }

    [Test]
    public async Task A_token_stops_a_stream_whether_given_to_the_call_or_the_loop([Values] bool toLoop)
    {
        await using var rig = await OpenAsync(engine);
        using var stop = new CancellationTokenSource();
        await IsCancelled(Read());
        await rig.AssertWorksAsync();

        async Task Read()
        {
            await foreach (var row in rig.Db.StreamAsync(Endless, default, toLoop ? default : stop.Token).WithCancellation(toLoop ? stop.Token : default))
            {
                Assert.That(stop.IsCancellationRequested, Is.False);
                if (row.Get<int>(0) == 1000)
                {
                    stop.Cancel();
                }
            }
        }
    }

    [Test]
    public async Task A_timeout_ends_a_stream_with_an_error()
    {
        await using var rig = await OpenAsync(engine);
        await Fails(rig.Db.StreamAsync(new Statement(Endless) { Timeout = TimeSpan.FromMilliseconds(200) }).LongCountAsync().AsTask(), ErrorKind.Timeout, null);
        await rig.AssertWorksAsync();
    }

    [Test]
    public async Task An_error_comes_after_the_rows_before_it()
    {
        await using var rig = await OpenAsync(engine);
        var failing = engine == Engine.Sqlite ? "abs(-9223372036854775807 - (n = 5000))" : "1 / (5000 - n)";
        var count = 0;
        await Fails(rig.Db.StreamAsync($"select {failing} from ({Endless}) n").CountAsync(_ => ++count > 0).AsTask(), ErrorKind.Database, Outcome.Failed);
        Assert.That(count, Is.EqualTo(4999));
    }

    [Test]
    public async Task The_death_of_the_worker_is_an_error_and_not_the_end_of_the_rows()
    {
        await using var rig = await OpenAsync(engine);
        var reading = rig.Db.StreamAsync(Endless).CountAsync(row => row.Get<int>(0) == 10 && Support.Processes.Signal(rig.WorkerId, Signal.Kill));
        await Fails(reading.AsTask(), ErrorKind.WorkerDied, Outcome.Unknown, fatal: true);
    }

    [Test]
    public async Task Leaving_a_stream_does_not_harm_its_transaction()
    {
        await using var rig = await OpenAsync(engine);
        await rig.Db.BeginWorkAsync();
        await rig.Db.ExecAsync(Insert, [1]);
        await rig.Db.StreamAsync(Endless).FirstAsync();
        await rig.Db.ExecAsync(Insert, [2]);
        await rig.Db.CommitAsync();
        Assert.That(rig.Keys, Is.EqualTo([1, 2]));
    }

    [Test]
    public async Task A_write_whose_rows_are_left_unread_is_stored_whole()
    {
        await using var rig = await OpenAsync(engine);
        await rig.Db.StreamAsync($"insert into t(k) {Numbers(5000)} returning k, '{Padding}'").FirstAsync();
        Assert.That(rig.Keys, Has.Count.EqualTo(5000));
    }

    [Test]
    public async Task A_write_that_is_left_and_then_fails_to_commit_says_so()
    {
        await using var rig = await OpenAsync(engine, Patient with { OnConnectSql = engine == Engine.Sqlite ? ["pragma foreign_keys = on"] : null });
        await rig.Db.ExecAsync("create table child(k integer references t deferrable initially deferred)");
        await Fails(rig.Db.StreamAsync($"insert into child {Numbers(5000)} returning k, '{Padding}'").FirstAsync().AsTask(), ErrorKind.Database, Outcome.Failed);
        Assert.That(rig.Database.Scalar<long>("select count(*) from child"), Is.Zero);
    }

    [Test]
    public async Task A_write_that_is_left_may_outlast_the_cancel_grace_and_can_still_be_cancelled()
    {
        var grace = TimeSpan.FromSeconds(2);
        await using var rig = await OpenAsync(engine, Patient with { CancelGrace = grace });
        using var stop = new CancellationTokenSource();
        var script = $"insert into t(k) {Numbers(100)} returning k, '{Padding}'; insert into t(k) {Spin}";
        var rows = rig.Db.StreamAsync(script, default, stop.Token).GetAsyncEnumerator();
        await rows.MoveNextAsync();
        await rig.UntilSpinning();
        var leaving = rows.DisposeAsync().AsTask();
        await Task.Delay(1.5 * grace);
        Assert.That(leaving.IsCompleted, Is.False);

        stop.Cancel();
        await IsCancelled(leaving);
        await rig.AssertWorksAsync();
        Assert.That(rig.Keys, Is.Empty);
    }

    [Test]
    public async Task A_query_from_inside_the_loop_works_while_the_rest_can_be_buffered()
    {
        await using var rig = await OpenAsync(engine);
        await foreach (var row in rig.Db.StreamAsync($"select n, '{Padding}' from ({Numbers(5000)}) n"))
        {
            if (row.Get<int>(0) % 2000 == 1)
            {
                await rig.Db.ExecAsync(Insert, [row[0]]);
                Assert.That(await rig.Db.StreamAsync(Numbers(3)).CountAsync(), Is.EqualTo(3));
            }
        }

        Assert.That(rig.Keys, Is.EqualTo([1, 2001, 4001]));
    }

    [Test]
    public async Task A_query_from_inside_the_loop_over_a_large_stream_fails_and_names_the_cause()
    {
        await using var rig = await OpenAsync(engine, QuickToStall);
        await using (var rows = rig.Db.StreamAsync(EndlessWide).GetAsyncEnumerator())
        {
            await rows.MoveNextAsync();
            var error = await Fails(rig.Db.ExecAsync(Insert, [1]), ErrorKind.Usage, Outcome.NotRun, naming: "inside the loop");
            Assert.That(error.Message, Does.Contain("StallTimeout").And.Contain("stream, from StreamTests.cs"));
            Assert.That(await rows.MoveNextAsync() ? rows.Current.Get<int>(0) : 0, Is.EqualTo(2));
        }

        await rig.AssertWorksAsync();
        Assert.That(rig.Keys, Is.Empty);
    }

    [Test]
    public async Task Disposing_the_handle_ends_a_stream_that_nobody_reads()
    {
        await using var rig = await OpenAsync(engine, QuickToStall);
        var rows = rig.Db.StreamAsync(EndlessWide).GetAsyncEnumerator();
        await rows.MoveNextAsync();
        var behind = rig.Db.ExecAsync(Insert, [1]);
        await rig.Db.DisposeAsync();

        await Fails(rows.MoveNextAsync().AsTask(), ErrorKind.Closed, null, naming: "disposed");
        await behind;
        Assert.That(Support.Processes.IsGone(rig.WorkerId));
    }

    [Test]
    public async Task A_stream_that_has_arrived_can_be_read_after_the_handle_is_disposed()
    {
        await using var rig = await OpenAsync(engine);
        var count = 0;
        await foreach (var _ in rig.Db.StreamAsync(Numbers(100_000)))
        {
            await (count++ == 0 ? rig.Db.DisposeAsync() : default);
        }

        Assert.That(count, Is.EqualTo(100_000));
    }
}
