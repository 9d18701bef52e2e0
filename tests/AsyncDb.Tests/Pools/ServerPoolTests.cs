using System.Collections.Concurrent;
using System.Net;
using System.Net.Sockets;
using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Pools;

internal sealed class ServerPoolTests() : PoolFixture(Engine.Postgres)
{
    private const string FailTwice = "do $$ begin if nextval('tries') <= 2 then raise exception using errcode = '40001'; end if; end $$";

    [TestCase("update")]
    [TestCase("commit")]
    public async Task A_write_whose_reply_is_lost_is_unknown_and_not_replayed(string lost)
    {
        Database.Execute("insert into t values (100)");
        using var proxy = new TcpProxy(Database.Server);

        // Without prepared statements the text travels with each run.
        var pool = Pool(options: new() { StatementCacheSize = 0 }, dsn: Database.DsnThrough(proxy));
        await pool.ExecAsync("select 1");
        var dropped = proxy.DropRepliesAfter(lost == "commit" ? "commit" : "n - 5");
        Task request = lost == "commit"
            ? pool.InTransactionAsync(new ScopeOptions { MaxRetries = 5 }, scope => scope.ExecAsync("update t set n = n - 5"))
            : pool.ExecAsync(new Statement("update t set n = n - 5") { RetryOnSqlStates = ["08006", "08003", "08000"] });
        await dropped;
        await Wait.Until(() => Stored is [95], "the server has committed");
        proxy.CutConnections();
        await request.Fails(ErrorKind.ConnectionLost, Outcome.Unknown);
        Assert.That(await pool.ExecAsync("select n from t").Scalar<int>(), Is.EqualTo(95));
    }

    [Test]
    public async Task A_wait_for_a_server_that_refuses_connections_ends_with_that_cause_first()
    {
        // Bound but not listening, so that nothing else can take the port.
        using var closed = new Socket(AddressFamily.InterNetwork, SocketType.Stream, ProtocolType.Tcp);
        closed.Bind(new IPEndPoint(IPAddress.Loopback, 0));
        var port = ((IPEndPoint)closed.LocalEndPoint).Port;
        var failed = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
        var pool = Pool(
            new() { MinIdle = 1, WaitTimeout = Ms(100), OnTransientError = _ => failed.TrySetResult() }, dsn: Database.Server.Dsn(Database.Name, port));
        await failed.Task.WaitAsync(Wait.Limit);

        var error = await pool.ExecAsync("select 1").Fails(ErrorKind.Timeout, Outcome.NotRun, $"{port}");

        Assert.That(error.Message, Does.StartWith("The pool could not connect to the database").And.Not.Contain("No worker was free"));
    }

    [Test]
    public async Task In_an_outage_calls_end_and_connects_back_off_and_the_pool_recovers_unaided()
    {
        using var proxy = new TcpProxy(Database.Server);
        var pool = Pool(
            new() { MaxWorkers = 2, WaitTimeout = Ms(700), ReconnectDelay = Ms(400) },
            new() { ConnectTimeout = Ms(2500), CancelGrace = Ms(100) },
            Database.DsnThrough(proxy));
        var (successes, isOver) = (0, false);
        ConcurrentQueue<AsyncDbException> errors = [];
        Task[] callers = [.. Enumerable.Range(0, 6).Select(_ => Task.Run(async () =>
        {
            while (!Volatile.Read(ref isOver))
            {
                try
                {
                    await pool.ExecAsync(new Statement("select pg_sleep(0.01)") { Timeout = Ms(1000) });
                    Interlocked.Increment(ref successes);
                }
                catch (AsyncDbException error)
                {
                    errors.Enqueue(error);
                }
            }
        }))];

        await Wait.Until(() => successes > 20, "the pool is under load");
        proxy.BlackHole();
        await Wait.Until(() => errors.Any(error => error.Message.Contains("The last connect failed") && error.Message.Contains("ConnectTimeout")), "a timeout names the connect");
        await Wait.Until(() => pool.Stats is { Workers: 0, Starting: 0, Queued: > 0 }, "the pool pauses between connects");
        await Wait.Until(() => pool.Stats.Starting > 0, "it tries again");
        Assert.That(pool.Stats.Starting, Is.EqualTo(1));

        var before = successes;
        proxy.Resume();
        await Wait.Until(() => successes > before + 20, "service has resumed");
        Volatile.Write(ref isOver, true);
        await Task.WhenAll(callers);
        Assert.That(errors.Select(error => error.Kind), Is.All.EqualTo(ErrorKind.Timeout));
    }

    [Test]
    public async Task Connections_that_the_server_has_closed_cost_a_request_no_error()
    {
        var pool = Pool(new() { MaxWorkers = 3, MinIdle = 3, MaxRetries = 1 });
        await Wait.Until(() => pool.Stats.Idle == 3, "all workers are ready");
        Database.Execute("select pg_terminate_backend(pid, 30000) from pg_stat_activity where datname = current_database() and pid <> pg_backend_pid()");
        await Insert(pool, 1);
        Assert.That(Stored, Is.EqualTo([1]));
    }

    [Test]
    public async Task A_statement_is_run_again_after_the_states_that_it_names_up_to_its_limit()
    {
        Database.Execute("create sequence tries");
        var pool = PoolOf(1);
        foreach (var (statement, runs) in new (Statement, int)[]
        {
            (new(FailTwice), 1),
            (new(FailTwice) { RetryOnSqlStates = ["40P01"] }, 1),
            (new(FailTwice) { RetryOnSqlStates = ["40001"], MaxRetries = 1, Idempotent = true }, 2),
        })
        {
            Assert.That((await pool.ExecAsync(statement).Fails(ErrorKind.Database)).SqlState, Is.EqualTo("40001"));
            Assert.That(Database.Scalar<int>("select last_value from tries"), Is.EqualTo(runs));
            Database.Execute("alter sequence tries restart");
        }

        var retried = new Statement(FailTwice) { RetryOnSqlStates = ["40001"] };
        await pool.InTransactionAsync(scope => scope.ExecAsync(retried)).Fails(ErrorKind.Database);
        await pool.ExecAsync(retried);
        Assert.That(Database.Scalar<int>("select last_value from tries"), Is.EqualTo(3));
    }

    [Test]
    public async Task Serializable_bodies_run_again_until_all_have_committed()
    {
        Database.Execute("insert into t values (0)");
        var pool = PoolOf(2);
        var (runs, bothHaveRead) = (0, new TaskCompletionSource());
        var options = new ScopeOptions { IsolationLevel = System.Data.IsolationLevel.Serializable, MaxRetries = 50 };
        await Task.WhenAll(Enumerable.Range(0, 2).Select(_ => pool.InTransactionAsync(options, async scope =>
        {
            var n = await scope.ExecAsync("select n from t").Scalar<int>();
            if (Interlocked.Increment(ref runs) == 2)
            {
                bothHaveRead.SetResult();
            }

            await bothHaveRead.Task;
            await scope.ExecAsync("update t set n = ?", [n + 1]);
        })));
        Assert.That(Stored, Is.EqualTo([2]));
        Assert.That(runs, Is.GreaterThan(2));
    }

    [Test]
    public async Task A_scope_whose_error_was_swallowed_does_not_pretend_to_commit()
    {
        var pool = PoolOf(1);
        await pool.InTransactionAsync(async scope =>
        {
            await scope.InTransactionAsync(inner => Insert(inner, 1));
            await Insert(scope, 1).Fails(ErrorKind.Database);
        }).Fails(ErrorKind.TransactionAborted, Outcome.Failed);
        await Insert(pool, 2);
        Assert.That(Stored, Is.EqualTo([2]));
    }

    [Test]
    public async Task With_a_worker_to_spare_the_pool_can_be_used_inside_its_scope()
    {
        var pool = PoolOf(2, new() { StallTimeout = Ms(100) });
        await using var first = await pool.BeginScopeAsync();
        await Insert(pool, 1);
        await using var second = await pool.BeginScopeAsync();
        await Insert(pool, 2).Fails(ErrorKind.Usage, Outcome.NotRun, "own transaction scope");
    }

    [Test]
    public async Task Each_connect_asks_for_a_fresh_password_and_no_error_shows_it()
    {
        var role = $"role_{Guid.NewGuid():N}";
        Database.Execute($"create role {role} login password 'secret-1'");
        var asked = 0;
        var options = new PoolOptions { MaxWorkers = 1, PasswordProvider = _ => new($"secret-{Interlocked.Increment(ref asked)}") };
        var pool = Pool(options, dsn: $"postgres://{role}@{PostgresServer.Host}:{Database.Server.Port}/{Database.Name}");
        var pid = await Pid(pool);

        // The second is refused, which a pool that has connected before takes for a passing fault.
        Database.Execute($"alter role {role} password 'secret-3'");
        await Kill(pid);
        await pool.ExecAsync("select 1");
        Assert.That(asked, Is.EqualTo(3));

        var refused = await Pool(options, dsn: Database.Dsn).ExecAsync("select 1").Fails(ErrorKind.Connect);
        Assert.That(refused.ToString(), Does.Not.Contain("secret"));
    }

    [Test]
    public async Task A_password_hook_that_throws_or_hangs_is_a_failed_connect()
    {
        var throwing = Pool(new() { MaxConnectAttempts = 2, PasswordProvider = _ => throw new IOException("The vault is sealed.") });
        await throwing.ExecAsync("select 1").Fails(ErrorKind.Connect, Outcome.NotRun, "vault is sealed");
        var hanging = Pool(new() { MaxConnectAttempts = 1, PasswordProvider = _ => new(new TaskCompletionSource<string>().Task) }, new() { ConnectTimeout = Ms(50) });
        await hanging.ExecAsync("select 1").Fails(ErrorKind.Connect, Outcome.NotRun, "gave no password");
    }

    [Test]
    public async Task Disposing_does_not_wait_for_a_connect_that_hangs()
    {
        using var proxy = new TcpProxy(Database.Server);
        proxy.BlackHole();
        var options = new DbOptions { ConnectTimeout = Timeout.InfiniteTimeSpan, StallTimeout = Ms(50) };
        var onServer = Pool(new() { MinIdle = 1 }, options, Database.DsnThrough(proxy));
        var onHook = Pool(new() { MinIdle = 1, PasswordProvider = _ => new(new TaskCompletionSource<string>().Task) }, options);
        await Wait.Until(() => proxy.ConnectionCount > 0, "the worker is connecting");
        await Task.WhenAll(onServer.DisposeAsync().AsTask(), onHook.DisposeAsync().AsTask());
        Assert.That(onServer.Stats.Starting + onHook.Stats.Starting, Is.Zero);
    }
}
