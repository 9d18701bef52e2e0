using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Faults;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.SharedWorkers;

[Parallelizable]
internal sealed class PostgresSharingTests() : SharingFixture(Engine.Postgres)
{
    private const string Sleepers = "from pg_stat_activity where datname = current_database() and wait_event = 'PgSleep'";
    private const string IgnoresCancels = "do $$ begin loop begin perform pg_sleep(600); exception when query_canceled then null; end; end loop; end $$";

    [Test]
    public async Task Waiting_requests_are_taken_in_order()
    {
        Database.Execute("create sequence turn");
        var pool = await OpenPool(2);
        await Occupy(pool);
        var slow = await Occupy(pool);
        var turns = Enumerable.Range(0, 1500).Select(_ => pool.ExecAsync("select nextval('turn')").Scalar<int>()).ToArray();
        await slow.EndAsync();

        Assert.That(await Task.WhenAll(turns), Is.EqualTo(Enumerable.Range(1, 1500)));
    }

    [Test]
    public async Task A_request_that_waited_in_the_worker_is_retried_as_often_as_any()
    {
        Database.Execute("create sequence tries");
        var pool = await OpenPool(2, new() { MaxRetries = 2 });
        await Occupy(pool);
        var slow = await Occupy(pool);
        var failing = pool.ExecAsync(new Statement("select 1 / (nextval('tries') * 0)") { RetryOnSqlStates = ["22012"] });
        await slow.EndAsync();

        await failing.Fails(ErrorKind.Database, Outcome.Failed);
        Assert.That(Database.Scalar<int>("select last_value from tries"), Is.EqualTo(3));
    }

    [Test]
    public async Task A_worker_that_a_function_has_retired_takes_no_further_request()
    {
        var pool = await OpenPool(2, new() { SessionsPerWorker = 2 });
        var old = pool.Stats.WorkerProcessIds.Single();
        await Occupy(pool);
        var slow = await Occupy(pool);
        var retiring = pool.FuncAsync(static (WorkerContext context) => context.Retire());
        var later = Enumerable.Range(0, 50).Select(_ => pool.FuncAsync<int>(static () => Environment.ProcessId)).ToArray();
        await slow.EndAsync();

        await retiring;
        Assert.That(await Task.WhenAll(later), Has.None.EqualTo(old));
    }

    [Test]
    public async Task A_lost_connection_ends_one_session()
    {
        var pool = await OpenPool(2);
        var pid = pool.Stats.WorkerProcessIds.Single();
        await using (var scope = await pool.BeginScopeAsync())
        {
            await Insert(scope, 1);
            var slow = await Occupy(pool);
            var waiting = Insert(pool, 2);
            await UntilAsleep();
            Database.Execute($"select pg_terminate_backend(pid) {Sleepers}");

            await slow.Request.Fails(ErrorKind.ConnectionLost);
            await waiting.WaitAsync(Wait.Limit);
            await scope.CommitAsync();
        }

        Assert.That(Keys, Is.EqualTo(new[] { 1, 2 }));
        Assert.That((pool.Stats.WorkerProcessIds.Single(), pool.Stats.Restarts), Is.EqualTo((pid, 1)));
    }

    [Test]
    public async Task The_process_outlives_the_loss_of_all_its_connections()
    {
        using var proxy = new TcpProxy(Database.Server);
        var pool = await OpenPool(6, dsn: Database.DsnThrough(proxy));
        var pid = pool.Stats.WorkerProcessIds.Single();
        proxy.CutConnections();

        await Task.WhenAll(Enumerable.Range(0, 100).Select(_ => pool.ExecAsync(new Statement("select 1") { Idempotent = true, MaxRetries = 6 })));
        Assert.That(pool.Stats.WorkerProcessIds, Is.EqualTo(new[] { pid }));
    }

    [Test]
    public async Task A_session_that_ignores_a_cancel_is_cut_off_alone()
    {
        var pool = await OpenPool(2, options: Rig.Patient with { CancelGrace = TimeSpan.FromMilliseconds(200) });
        var pid = pool.Stats.WorkerProcessIds.Single();
        await using var lease = await pool.LeaseAsync();
        using var stop = new CancellationTokenSource();
        var stubborn = pool.ExecAsync(IgnoresCancels, default, stop.Token);
        await UntilAsleep();
        var waiting = Insert(pool, 1);
        stop.Cancel();

        await stubborn.Fails(ErrorKind.Timeout, Outcome.Unknown, "CancelGrace");
        await waiting.WaitAsync(Wait.Limit);
        await AssertAnswers(lease.Handle);
        Assert.That(pool.Stats.WorkerProcessIds, Is.EqualTo(new[] { pid }));
        await Wait.Until(() => Rig.ActiveBackends(Database, "%pg_sleep%") == 0, "the server has ended the query");
    }

    [Test]
    public async Task A_connect_that_hangs_does_not_cost_the_others_their_worker()
    {
        using var proxy = new TcpProxy(Database.Server);
        var options = Rig.Patient with { ConnectTimeout = TimeSpan.FromSeconds(3), CancelGrace = TimeSpan.FromSeconds(2) };
        var pool = Pool(new() { MaxWorkers = 2 }, options, Database.DsnThrough(proxy));
        await using var lease = await pool.LeaseAsync();
        proxy.IgnoreNewConnections();
        var failures = pool.Stats.ConnectFailures;
        var waiting = Insert(pool, 1);

        await Wait.Until(() => pool.Stats.ConnectFailures > failures, "the connect is given up");
        await AssertAnswers(lease.Handle);
        await lease.DisposeAsync();
        await waiting;
    }

    private Task UntilAsleep() => Wait.Until(() => Database.Scalar<int>($"select count(*) {Sleepers}") == 1, "the query sleeps");
}
