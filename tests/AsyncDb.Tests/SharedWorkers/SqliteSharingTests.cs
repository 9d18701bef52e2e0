using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Faults;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.SharedWorkers;

[Parallelizable]
internal sealed class SqliteSharingTests() : SharingFixture(Engine.Sqlite)
{
    [Test]
    public async Task A_session_whose_last_query_was_stopped_leaves_no_write_ahead_log()
    {
        using var folder = new TempFolder();
        var file = folder.PathOf("stopped.db");
        await using (var db = await DbHandle.OpenAsync($"sqlite:{file}", new() { OnConnectSql = ["pragma journal_mode = wal"] }))
        {
            await db.ExecAsync("create table t(k)");
            var endless = new Statement("with recursive c(i) as (select 1 union all select i + 1 from c) select count(*) from c");
            await db.ExecAsync(endless with { Timeout = TimeSpan.FromMilliseconds(200) }).Fails(ErrorKind.Timeout);
        }

        Assert.That(File.Exists($"{file}-wal"), Is.False);
    }

    [Test]
    public async Task Sessions_that_close_together_leave_no_write_ahead_log()
    {
        using var folder = new TempFolder();
        var file = folder.PathOf("shared.db");
        for (var round = 0; round < 10; round++)
        {
            await using (var pool = new DbPool($"sqlite:{file}", new() { MaxConnections = 3 }, new() { OnConnectSql = ["pragma journal_mode = wal"] }))
            {
                await pool.ExecAsync($"create table t{round}(k)");
                await using var first = await pool.LeaseAsync();
                await using var second = await pool.LeaseAsync();
            }

            Assert.That(File.Exists($"{file}-wal"), Is.False);
        }
    }

    [Test]
    public async Task Writes_never_meet_at_the_lock_and_each_flow_reads_its_own()
    {
        var pool = await OpenPool(4, options: new() { Attributes = new Dictionary<string, object> { ["BusyTimeout"] = 0 } });

        await Task.WhenAll(Enumerable.Range(0, 16).Select(flow => Task.Run(async () =>
        {
            for (var key = flow * 100; key < (flow * 100) + 50; key++)
            {
                var write = Insert(pool, key);
                await (key % 2 == 0 ? write : Task.CompletedTask);
                Assert.That(await pool.ExecAsync("select count(*) from t where k = ?", [key]).Scalar<int>(), Is.EqualTo(1));
                await write;
            }
        })));
    }

    [Test]
    public async Task Quick_reads_do_not_open_every_session_that_is_allowed()
    {
        var limit = (4 * Environment.ProcessorCount) + 32;
        var pool = Pool(new() { MaxConnections = limit });

        await Task.WhenAll(Enumerable.Range(0, 20_000).Select(_ => pool.ExecAsync("select count(*) from t")));

        // A stall of the machine may add some.
        Assert.That(pool.Stats.Connections, Is.LessThan(limit / 2));
    }

    [Test]
    public async Task A_write_does_not_wait_for_a_slow_read_on_the_last_writer_while_reads_keep_coming()
    {
        var pool = await OpenPool(2);
        await Insert(pool, 1);

        // The writer is the last to get a read.
        var first = await Occupy(pool);
        await Occupy(pool);
        var isWritten = false;
        var readers = Enumerable.Range(0, 3000).Select(async _ =>
        {
            while (!Volatile.Read(ref isWritten))
            {
                await pool.ExecAsync("select 1");
            }
        }).ToArray();
        await first.EndAsync();

        try
        {
            await Insert(pool, 2);
        }
        finally
        {
            Volatile.Write(ref isWritten, true);
            await Task.WhenAll(readers);
        }

        Assert.That(Keys, Is.EqualTo(new[] { 1, 2 }));
    }

    [Test]
    public async Task A_stopped_worker_is_found_out_by_a_cancel_of_a_request_that_waits_in_it()
    {
        var pool = await OpenPool(2, options: Rig.Patient with { CancelGrace = TimeSpan.FromSeconds(1) });
        var pid = pool.Stats.WorkerProcessIds.Single();
        var slow = await Occupy(pool);
        using var stop = new CancellationTokenSource();
        Support.Processes.Signal(pid, Signal.Stop);
        await Wait.Until(() => Support.Processes.IsStopped(pid), "the worker is stopped");
        var (cancelled, other) = (pool.ExecAsync("select 1", default, stop.Token), AssertAnswers(pool));
        stop.Cancel();

        await Rig.IsCancelled(cancelled);
        await other;
        await slow.Request.Fails(ErrorKind.WorkerDied, Outcome.Unknown, "could not be stopped");
        await UntilGone(pid);
    }

    [Test]
    public async Task A_replaced_file_fails_one_waiting_read_on_each_session_at_most()
    {
        Database.Execute("pragma journal_mode = delete");
        var pool = await OpenPool(2);
        var slow = new[] { await Occupy(pool), await Occupy(pool) };
        var reads = Enumerable.Range(0, 200).Select(_ => pool.ExecAsync("select count(*) from t")).ToArray();
        File.Copy(Database.FilePath, $"{Database.FilePath}.new");
        File.Move($"{Database.FilePath}.new", Database.FilePath, overwrite: true);
        var replacedAt = Environment.TickCount64;
        await Wait.Until(() => Environment.TickCount64 > replacedAt, "the sessions will look at the file again");

        Array.ForEach(slow, query => query.Stop.Cancel());
        await Wait.Until(() => reads.All(read => read.IsCompleted), "all reads have ended");
        Assert.That(reads.Count(read => read.IsFaulted), Is.LessThanOrEqualTo(2));
    }
}
