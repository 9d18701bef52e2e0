using AsyncDb.Pooling;
using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Pools;

internal sealed class SqlitePoolTests() : PoolFixture(Engine.Sqlite)
{
    [TestCase("wal")]
    [TestCase("delete")]
    public async Task Scopes_that_read_and_then_write_never_meet_at_the_lock(string journal)
    {
        Database.Execute("insert into t values (0)");
        var pool = PoolOf(4, new() { OnConnectSql = [$"pragma journal_mode = {journal}", "pragma synchronous = off"] });
        await Task.WhenAll(Enumerable.Range(0, 8).Select(_ => Task.Run(async () =>
        {
            for (var round = 0; round < 200; round++)
            {
                var written = await pool.InTransactionAsync(async scope =>
                {
                    var next = await scope.ExecAsync("select n from t").Scalar<int>() + 1;
                    await scope.ExecAsync("update t set n = ?", [next]);
                    return next;
                });
                Assert.That(await pool.ExecAsync("select n from t").Scalar<int>(), Is.GreaterThanOrEqualTo(written));
            }
        })));
        Assert.That(Stored, Is.EqualTo([1600]));
    }

    [Test]
    public async Task Reads_go_on_beside_a_write_scope_and_the_journal_mode_is_left_alone()
    {
        var pool = PoolOf(2);
        await using var scope = await pool.BeginScopeAsync();
        await Insert(scope, 1);
        Assert.That(await pool.ExecAsync("select count(*) from t").Scalar<int>(), Is.Zero);
        await scope.CommitAsync();
        Assert.That(Database.Scalar<string>("pragma journal_mode"), Is.EqualTo("delete"));
    }

    [Test]
    public async Task A_write_scope_holds_the_lock_from_its_begin()
    {
        await using var other = await DbHandle.OpenAsync(Database.Dsn, new() { Attributes = new Dictionary<string, object> { ["BusyTimeout"] = 0 } });
        await using var scope = await PoolOf(2).BeginScopeAsync();
        await Insert(other, 1).Fails(ErrorKind.Database, saying: "locked");
    }

    [Test]
    public async Task A_read_sees_its_own_flows_writes_without_awaiting_them()
    {
        var pool = await Ready(3);
        List<Task<int>> counts = [];
        for (var n = 0; n < 100; n++)
        {
            _ = Insert(pool, n);
            counts.Add(pool.ExecAsync("select count(*) from t").Scalar<int>());
        }

        Assert.That(await Task.WhenAll(counts), Is.EqualTo(Enumerable.Range(1, 100)));
    }

    [Test]
    public async Task A_read_waits_for_its_flows_write_although_a_later_one_was_cancelled()
    {
        var pool = await Ready(2, "pragma journal_mode = wal");
        await using var scope = await Task.Run(() => pool.BeginScopeAsync());
        using var stop = new CancellationTokenSource();
        var (kept, cancelled) = (Insert(pool, 1), pool.ExecAsync("insert into t values (2)", [], stop.Token));
        await stop.CancelAsync();
        Assert.CatchAsync<OperationCanceledException>(() => cancelled);

        var count = pool.ExecAsync("select count(*) from t").Scalar<int>();
        Assert.That(pool.Stats.Queued, Is.EqualTo(2));
        await scope.CommitAsync();
        await kept;
        Assert.That(await count, Is.EqualTo(1));
    }

    [Test]
    public async Task Writes_keep_their_order_when_the_writer_dies_with_a_read_behind_them()
    {
        var pool = Pool(new() { MaxWorkers = 2, Load = 3 });
        var lease = await pool.LeaseAsync();
        var writer = await Pid(pool);
        using var pause = await WorkerPause.Begin(pool);
        List<Task> requests = [];
        await Task.Run(() => requests.Add(Insert(pool, 1)));
        requests.AddRange([pool.ExecAsync("select 1"), Insert(pool, 2)]);
        await lease.DisposeAsync();
        Assert.That((pool.Stats.Running, pool.Stats.Queued, pool.Stats.Idle), Is.EqualTo((3, 1, 1)));

        await Kill(writer);
        await Task.WhenAll(requests);
        await pause.Request.Fails(ErrorKind.WorkerDied);
        Assert.That(Database.Column<long>("select n from t order by rowid"), Is.EqualTo([1, 2]));
    }

    [Test]
    public async Task A_cancel_that_crosses_a_readers_refusal_is_reported_as_a_cancel()
    {
        var pool = await Ready(2);
        await pool.ExecAsync("create view newest as select last_insert_rowid() as id");
        var workers = pool.Stats.WorkerProcessIds.ToList();
        workers.ForEach(pid => Support.Processes.Signal(pid, Signal.Stop));
        var request = pool.Front.Exec("select id from newest", Connector.NoCaller);
        var read = pool.Front.RunAsync(request, [], default);
        await Wait.Until(() => request.Dispatch is not null, "the read has been sent");

        // Without a holder the cancel never reaches the worker, as when the refusal is on its way already.
        request.Holder = null;
        request.Stop(new Requests.StopCause());
        workers.ForEach(pid => Support.Processes.Signal(pid, Signal.Continue));
        Assert.CatchAsync<OperationCanceledException>(() => read);
    }

    [Test]
    public async Task Another_flows_read_passes_a_slow_write()
    {
        var pool = await Ready(2, "pragma journal_mode = wal");
        using var stop = new CancellationTokenSource();
        var write = Task.Run(() => pool.ExecAsync($"insert into t {Endless}", [], stop.Token));
        await Wait.Until(() => pool.Stats.Running == 1, "the write has been sent");
        Assert.That(await pool.ExecAsync("select count(*) from t").Scalar<int>(), Is.Zero);
        await stop.CancelAsync();
        Assert.CatchAsync<OperationCanceledException>(() => write);
    }

    [Test]
    public async Task Reads_that_depend_on_the_writers_session_come_out_right()
    {
        var pool = await Ready(3);
        await pool.ExecAsync("create view newest as select last_insert_rowid() as id");
        await pool.ExecAsync("insert into t (rowid, n) values (77, 1)");
        Assert.That(await pool.ExecAsync("select last_insert_rowid(), changes()").Row(), Is.EqualTo([77, 1]));
        Assert.That(await pool.ExecAsync("select id from newest").Scalar<int>(), Is.EqualTo(77));
        Assert.That((await pool.StreamAsync("select id from newest").SingleAsync())[0], Is.EqualTo(77));

        await pool.ExecAsync("create temp table t as select 5 as n");
        Assert.That(await Task.WhenAll(Enumerable.Range(0, 10).Select(_ => pool.ExecAsync("select n from t").Scalar<int>())), Is.All.EqualTo(5));
    }

    [Test]
    public async Task Everyday_maintenance_leaves_the_readers_at_work()
    {
        var pool = await Ready(2);
        await pool.ExecAsync("pragma journal_mode = wal; pragma foreign_keys = on; vacuum; analyze; alter table t rename to u; alter table u rename to t; create index i on t (n)");
        await using var scope = await pool.BeginScopeAsync();
        Assert.That(await pool.StreamAsync("select * from t").CountAsync(), Is.Zero);
    }

    [TestCase("wal")]
    [TestCase("delete")]
    public async Task A_write_from_inside_a_streams_loop_is_not_locked_out(string journal)
    {
        Database.Execute($"insert into t select -i from ({ManyRows} limit 300000)");
        var pool = await Ready(2, $"pragma journal_mode = {journal}");
        var rows = 0;
        await foreach (var row in pool.StreamAsync("select n from t where n < 0"))
        {
            await (rows++ == 0 ? Insert(pool, 1) : Task.CompletedTask);
        }

        Assert.That(rows, Is.EqualTo(300000));
    }

    [Test]
    public async Task With_a_log_a_read_only_scope_keeps_its_snapshot_while_writes_go_on()
    {
        var pool = PoolOf(2, new() { OnConnectSql = ["pragma journal_mode = wal"] });
        await using var scope = await pool.BeginScopeAsync(new ScopeOptions { ReadOnly = true });
        Assert.That(await scope.ExecAsync("select count(*) from t").Scalar<int>(), Is.Zero);
        await Insert(pool, 1);
        Assert.That(await scope.ExecAsync("select count(*) from t").Scalar<int>(), Is.Zero);
    }

    [Test]
    public async Task Every_worker_has_the_SQL_functions_and_a_lease_cannot_leave_its_own()
    {
        var pool = Pool(new() { MaxWorkers = 1, SqlFunctions = new Dictionary<string, Delegate> { ["twice"] = static (long n) => 2 * n } }, new() { OnConnectSql = ["select twice(1)"] });
        await using (var lease = await pool.LeaseAsync())
        {
            await lease.Handle.CreateFunctionAsync("twice", static (long n) => n);
        }

        Assert.That(await pool.ExecAsync("select twice(21)").Scalar<int>(), Is.EqualTo(42));
        await Kill(await Pid(pool));
        Assert.That(await pool.ExecAsync("select twice(21)").Scalar<int>(), Is.EqualTo(42));
    }

    [Test]
    public async Task A_memory_database_keeps_one_worker_and_is_never_replaced_by_an_empty_one()
    {
        var pool = Pool(new() { MaxWorkers = 4, IdleTimeout = Ms(1), RetireAfter = Ms(1), RetireAfterRequests = 1 }, dsn: "sqlite::memory:");
        await pool.ExecAsync("create table t (n); insert into t values (1)");
        await pool.FuncAsync(static (WorkerContext context) => context.Retire());
        var pids = await Task.WhenAll(Enumerable.Range(0, 8).Select(_ => pool.FuncAsync<int>(static () => Task.Delay(30).ContinueWith(_ => Environment.ProcessId))));
        Assert.That(pids.Distinct(), Is.EqualTo(pool.Stats.WorkerProcessIds));
        Assert.That(await pool.ExecAsync("select n from t").Scalar<int>(), Is.EqualTo(1));

        await Kill(pids[0]);
        Assert.That(Assert.ThrowsAsync<AsyncDbException>(() => pool.ExecAsync(new Statement("select 1") { Idempotent = true })).IsFatal, Is.True);
        await Wait.Until(() => pool.Stats.Restarts == 1, "the pool has seen the exit");
        await pool.ExecAsync("select 1").Fails(ErrorKind.Closed, Outcome.NotRun, "in-memory database was lost");
        await pool.BeginScopeAsync().Fails(ErrorKind.Closed);
    }

    [TestCase("sqlite::memory:")]
    [TestCase("Data Source=named;Mode=Memory;Cache=Shared")]
    [TestCase("file:/named?vfs=memdb")]
    [TestCase("file::memory:?cache=shared")]
    [TestCase("Data Source=")]
    public async Task A_reset_keeps_a_memory_database_and_does_not_seed_it_twice(string dsn)
    {
        var pool = Pool(options: new() { OnConnectSql = ["pragma cache_size = 111", "create table t (n); insert into t values (1)"] }, dsn: dsn);
        for (var n = 2; n <= 3; n++)
        {
            await using var lease = await pool.LeaseAsync();
            await lease.Handle.ExecAsync($"insert into t values ({n}); pragma user_version = {n}; pragma cache_size = 5; create temp table scratch (n); begin; delete from t");
        }

        Assert.That(await pool.ExecAsync("select n from t").Column<int>(), Is.EqualTo([1, 2, 3]));
        Assert.That(await pool.ExecAsync("select * from pragma_cache_size, pragma_user_version").Row(), Is.EqualTo([111, 3]));
    }

    [Test]
    public async Task A_memory_database_outlives_a_reset_that_fails()
    {
        using var folder = new TempFolder();
        var attached = folder.PathOf("other.db");
        var pool = Pool(options: new() { OnConnectSql = [$"attach '{attached}' as other; create table other.once (n)"] }, dsn: "sqlite::memory:");
        await using (var lease = await pool.LeaseAsync())
        {
            await lease.Handle.ExecAsync("create table t (n); insert into t values (1)");
            await lease.Handle.SetAttrAsync("AutoCommit", false);
        }

        await Insert(pool, 2);
        Assert.That(await pool.ExecAsync("select n from t").Column<int>(), Is.EqualTo([1, 2]));
    }

    [TestCase("select 1;\n", "Read")]
    [TestCase(" -- note\n /* more */ SELECT updated_at from t", "Read")]
    [TestCase("with c as (select deleted from t) select * from c", "Read")]
    [TestCase("values (1)", "Read")]
    [TestCase("select LAST_INSERT_ROWID()", "LastWriter")]
    [TestCase("with c as (select 1) insert into t select * from c", "Write")]
    [TestCase("with c as (select 1) delete from t", "Write")]
    [TestCase("select 1; drop table t", "Write")]
    [TestCase("/* select", "Write")]
    [TestCase("selection", "Write")]
    [TestCase("", "Write")]
    public void Only_plain_queries_are_offered_to_readers(string sql, string route) => Assert.That(SqliteRoutes.Of(sql).ToString(), Is.EqualTo(route));

    private async Task<DbPool> Ready(int workers, params string[] onConnect)
    {
        var pool = Pool(new() { MaxWorkers = workers, MinIdle = workers }, new() { OnConnectSql = onConnect });
        await Wait.Until(() => pool.Stats.Idle == workers, "all workers are ready");
        return pool;
    }
}
