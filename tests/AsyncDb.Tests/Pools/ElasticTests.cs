using System.Runtime.CompilerServices;
using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Scopes;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Pools;

internal sealed class ElasticTests() : PoolFixture(Engine.Sqlite)
{
    [Test]
    public async Task Nothing_starts_before_the_first_request_and_one_caller_needs_one_worker()
    {
        var pool = PoolOf(4);
        Assert.That(pool.Stats.Workers + pool.Stats.Starting, Is.Zero);
        for (var n = 0; n < 20; n++)
        {
            await Insert(pool, n);
            Assert.That(await pool.ExecAsync("select count(*) from t").Scalar<int>(), Is.EqualTo(n + 1));
        }

        Assert.That((pool.Stats.Workers, pool.Stats.Idle, pool.Stats.Starting, pool.Stats.Queued), Is.EqualTo((1, 1, 0, 0)));
    }

    [Test]
    public async Task It_grows_to_its_limit_and_shrinks_to_MinIdle()
    {
        var pool = Pool(new() { MaxWorkers = 3, MinIdle = 1, IdleTimeout = Ms(100) });
        await Wait.Until(() => pool.Stats.Idle == 1, "a worker is ready unasked");
        var pauses = await Task.WhenAll(Enumerable.Range(0, 3).Select(_ => WorkerPause.Begin(pool)));
        var waiter = pool.ExecAsync("select 1");
        var all = pool.Stats.WorkerProcessIds;
        Assert.That((all.Count, pool.Stats.Running, pool.Stats.Queued), Is.EqualTo((3, 3, 1)));

        // Whichever worker is free first takes it.
        pauses[2].Dispose();
        await waiter;
        Array.ForEach(pauses, pause => pause.Dispose());
        await Wait.Until(() => all.Count(Support.Processes.IsAlive) == 1, "the spare workers have exited");
        Assert.That((pool.Stats.Workers, pool.Stats.Restarts), Is.EqualTo((1, 0)));
    }

    [Test]
    public async Task A_quick_request_does_not_sit_behind_a_slow_query_or_a_stream()
    {
        var pool = PoolOf(3, new() { OnConnectSql = ["pragma journal_mode = wal"] });
        using var stop = new CancellationTokenSource();
        await pool.ExecAsync("select 1");
        var slow = pool.ExecAsync(Endless, [], stop.Token);
        await foreach (var row in pool.StreamAsync(ManyRows))
        {
            await Insert(pool, 1);
            Assert.That(await pool.ExecAsync("select count(*) from t").Scalar<int>(), Is.EqualTo(1));
            break;
        }

        Assert.That(slow.IsCompleted, Is.False);
        await stop.CancelAsync();
        Assert.CatchAsync<OperationCanceledException>(() => slow);
    }

    [TestCase(1)]
    [TestCase(2)]
    public async Task Loops_over_streams_on_every_worker_can_still_use_the_pool(int workers)
    {
        var pool = PoolOf(workers, new() { OnConnectSql = ["pragma journal_mode = wal"] });
        var streams = Enumerable.Range(0, workers).Select(_ => pool.StreamAsync($"{ManyRows} limit 300000").GetAsyncEnumerator()).ToList();
        foreach (var stream in streams)
        {
            await stream.MoveNextAsync();
        }

        await pool.InTransactionAsync(scope => Insert(scope, 1));
        foreach (var stream in streams)
        {
            Assert.That((await stream.MoveNextAsync(), stream.Current.Get<int>(0)), Is.EqualTo((true, 2)));
            await stream.DisposeAsync();
        }
    }

    [Test]
    public async Task No_second_worker_starts_before_StartDelay()
    {
        var pool = Pool(new() { MaxWorkers = 2, StartDelay = TimeSpan.FromHours(1) });
        await Pid(pool);
        using var pause = await WorkerPause.Begin(pool);
        await pool.ExecAsync(new Statement("select 1") { Timeout = Ms(200) }).Fails(ErrorKind.Timeout, Outcome.NotRun);
        Assert.That(pool.Stats.Workers + pool.Stats.Starting, Is.EqualTo(1));
    }

    [Test]
    public async Task Load_bounds_what_a_worker_is_sent_and_the_least_loaded_is_next()
    {
        var pool = Pool(new() { MaxWorkers = 2, SessionsPerWorker = 1, MinIdle = 2, Load = 3 });
        await Wait.Until(() => pool.Stats.Idle == 2, "both workers are ready");
        Task<int>[] requests;
        using (await WorkerPause.Begin(pool))
        using (await WorkerPause.Begin(pool))
        {
            requests = [.. Enumerable.Range(0, 7).Select(_ => Pid(pool))];
            Assert.That((pool.Stats.Running, pool.Stats.Queued), Is.EqualTo((6, 3)));
        }

        var pids = await Task.WhenAll(requests);
        Assert.That(pids[..4].CountBy(pid => pid).Select(count => count.Value), Is.EqualTo([2, 2]));
        Assert.That(pids[0], Is.Not.EqualTo(pids[1]));
    }

    [Test]
    public async Task Waiters_of_every_kind_are_served_in_order()
    {
        var pool = PoolOf(1);
        List<Task> waiters = [];
        await using (await pool.LeaseAsync())
        {
            for (var n = 0; n < 30; n += 3)
            {
                var number = n;
                waiters.Add(Insert(pool, n));
                waiters.Add(pool.InTransactionAsync(scope => Insert(scope, number + 1)));
                waiters.Add(InsertOnLease(pool, n + 2));
            }
        }

        await Task.WhenAll(waiters);
        Assert.That(Database.Column<long>("select n from t order by rowid"), Is.EqualTo(Enumerable.Range(0, 30)));
    }

    [Test]
    public async Task A_wait_that_times_out_reports_the_counts_and_who_holds_the_workers()
    {
        var pool = Pool(new() { MaxWorkers = 1, MinIdle = 1, WaitTimeout = Ms(100) });
        await Wait.Until(() => pool.Stats.Idle == 1, "the worker is ready");
        await using var lease = await pool.LeaseAsync();
        var error = await Insert(pool, 1).Fails(ErrorKind.Timeout, Outcome.NotRun, "PoolOptions.WaitTimeout");
        Assert.That(error.Message, Does.Contain("1 held").And.Contain("1 queued").And.Contain("lease from ElasticTests.cs"));
        await pool.LeaseAsync().Fails(ErrorKind.Timeout);
        Assert.That(pool.Stats.WaitTimeouts, Is.EqualTo(2));
    }

    [Test]
    public async Task A_workers_start_outlives_the_caller_that_caused_it()
    {
        var pool = PoolOf(1);
        using var stop = new CancellationTokenSource();
        var request = pool.ExecAsync(Endless, [], stop.Token);
        await stop.CancelAsync();
        Assert.CatchAsync<OperationCanceledException>(() => request);
        await Wait.Until(() => pool.Stats.Idle == 1, "the worker is ready all the same");
    }

    [Test]
    public async Task A_worker_that_asks_to_retire_finishes_its_queue_first()
    {
        var pool = PoolOf(1);
        var first = await Pid(pool);
        Task<int> queued;
        using (await WorkerPause.Begin(pool))
        {
            _ = pool.FuncAsync(static (WorkerContext context) => context.Retire());
            queued = Pid(pool);
        }

        Assert.That(await queued, Is.EqualTo(first));
        Assert.That(await Pid(pool), Is.Not.EqualTo(first));
        Assert.That((Support.Processes.IsAlive(first), pool.Stats.Restarts), Is.EqualTo((false, 0)));
    }

    [Test]
    public async Task Workers_retire_by_request_count_and_writes_keep_their_order()
    {
        var pool = Pool(new() { MaxWorkers = 1, RetireAfterRequests = 3 });
        var pids = await Task.WhenAll(Enumerable.Range(0, 7).Select(_ => Pid(pool)));
        Assert.That(pids.CountBy(pid => pid).Select(count => count.Value), Is.EqualTo([3, 3, 1]));

        var wide = Pool(new() { MaxWorkers = 3, RetireAfterRequests = 40 });
        await Task.WhenAll(Enumerable.Range(0, 100).Select(n => Insert(wide, n)));
        Assert.That(Database.Column<long>("select n from t order by rowid"), Is.EqualTo(Enumerable.Range(0, 100)));
    }

    [Test]
    public async Task Workers_retire_by_age_but_not_under_a_scope()
    {
        var pool = Pool(new() { MaxWorkers = 1, RetireAfter = Ms(100) });
        var pid = await pool.InTransactionAsync(async scope =>
        {
            await scope.FuncAsync(static () => Thread.Sleep(300));
            await Insert(scope, 1);
            return await Pid(scope);
        });
        await Wait.Until(() => !Support.Processes.IsAlive(pid), "the old worker has exited");
        Assert.That(Stored, Is.EqualTo([1]));
    }

    [Test]
    public async Task Workers_retire_by_memory()
    {
        var pool = Pool(new() { MaxWorkers = 1, RetireAboveBytes = 200 << 20 });
        var pid = await Pid(pool);
        Assert.That(await Pid(pool), Is.EqualTo(pid));
        await pool.FuncAsync(static () => AppContext.SetData("ballast", Enumerable.Repeat((byte)1, 200 << 20).ToArray()));
        await Wait.Until(async () => await Pid(pool) != pid, "the large worker is replaced");
    }

    [Test]
    public async Task Disposing_drains_and_leaves_no_process()
    {
        var pool = Pool(new() { MaxWorkers = 2, Load = 2 });
        var pid = await Pid(pool);
        var answered = 0;
        for (var n = 0; n < 50; n++)
        {
            pool.Exec("insert into t values (?)", [n], reply => answered += reply.IsSuccess ? 1 : 0);
        }

        var scope = pool.InTransactionAsync(inner => Insert(inner, 50));
        await pool.DisposeAsync();
        await scope;
        Assert.That((Stored.Count, Support.Processes.IsAlive(pid)), Is.EqualTo((51, false)));
        await Wait.Until(() => answered == 50, "every callback has run");
        await Insert(pool, 99).Fails(ErrorKind.Closed, Outcome.NotRun, "pool has been disposed");
    }

    [Test]
    public async Task Disposing_does_not_wait_for_ever_on_a_scope_or_lease_that_is_never_ended()
    {
        var pool = PoolOf(2, new() { StallTimeout = Ms(100) });
        var (lease, scope) = (await pool.LeaseAsync(), await pool.BeginScopeAsync());
        await Insert(scope, 1);
        await pool.DisposeAsync();
        await scope.CommitAsync().Fails(ErrorKind.Closed, Outcome.NotRun);
        await lease.Handle.PingAsync().Fails(ErrorKind.Closed);
        await lease.DisposeAsync();
        Assert.That(Stored, Is.Empty);
    }

    [Test]
    public async Task A_dropped_pool_closes_its_workers()
    {
        var pid = await UseAndDrop(Database.Dsn);
        await Wait.Until(() => ScopeTests.Collect() && !Support.Processes.IsAlive(pid), "the worker has exited");
    }

    [Test]
    public async Task A_worker_does_not_keep_the_async_locals_of_the_caller_that_started_it()
    {
        var (pool, local) = (PoolOf(1), new AsyncLocal<object>());
        var value = await Task.Run(async () =>
        {
            local.Value = new object();
            await pool.ExecAsync("select 1");
            return new WeakReference(local.Value);
        });

        // The first request, and its continuation, may still be at hand on some thread until there has been another.
        await Wait.Until(async () => await Pid(pool) > 0 && ScopeTests.Collect() && !value.IsAlive, "the value is collected");
    }

    [TestCase(1)]
    [TestCase(3)]
    public async Task Ten_thousand_callers_all_complete(int workers)
    {
        var pool = PoolOf(workers, new() { OnConnectSql = ["pragma journal_mode = wal", "pragma synchronous = off"] });
        var found = await Task.WhenAll(Enumerable.Range(0, 10_000).Select(n => Task.Run(async () =>
        {
            await Insert(pool, n);
            return await pool.ExecAsync("select n from t where n = ?", [n]).Scalar<int>();
        })));
        Assert.That(found, Is.EqualTo(Enumerable.Range(0, 10_000)));
    }

    [Test]
    public async Task Callbacks_keep_the_order_of_their_requests_across_workers()
    {
        var pool = PoolOf(2);
        List<int> order = [];
        pool.Func<object>(static () => Thread.Sleep(300), [], _ => order.Add(0));
        await Outcomes.ReplyOf<DbResult>(done => pool.Exec("select 1", [], reply =>
        {
            order.Add(1);
            done(reply);
        }));
        Assert.That(order, Is.EqualTo([0, 1]));
    }

    [Test]
    public async Task The_queue_is_bounded_and_tells_when_it_has_room()
    {
        var pool = PoolOf(1, new() { MaxQueuedBytes = 100_000 });
        Task room;
        await using (await pool.LeaseAsync())
        {
            _ = pool.ExecAsync("select ?", [new byte[60_000]]);
            await pool.ExecAsync("select ?", [new byte[60_000]]).Fails(ErrorKind.Limit, Outcome.NotRun, "MaxQueuedBytes");
            room = pool.WaitForCapacityAsync();
            Assert.That(room.IsCompleted, Is.False);
        }

        await room;
        await pool.ExecAsync("select ?", [new byte[60_000]]);
    }

    [Test]
    public void Wrong_options_throw_and_name_the_option()
    {
        var captured = Environment.TickCount;
        (PoolOptions Pool, DbOptions Options, string Name)[] cases =
        [
            (new() { MaxWorkers = 0 }, null, "MaxWorkers"),
            (new() { MaxWorkers = 2, MinIdle = 3 }, null, "MinIdle"),
            (new() { Load = 0 }, null, "Load"),
            (new() { WaitTimeout = Ms(-5) }, null, "WaitTimeout"),
            (new() { InitFunction = () => captured }, null, "InitFunction"),
            (null, new() { Attributes = new Dictionary<string, object> { ["autocommit"] = 0 } }, "AutoCommit"),
        ];
        foreach (var (pool, options, name) in cases)
        {
            Assert.That(() => Pool(pool, options), Throws.InstanceOf<ArgumentException>().With.Message.Contains(name));
        }
    }

    private static async Task InsertOnLease(DbPool pool, long n)
    {
        await using var lease = await pool.LeaseAsync();
        await Insert(lease.Handle, n);
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private static Task<int> UseAndDrop(string dsn) => Pid(new DbPool(dsn));
}
