using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.PostgresOnly;

/// <summary>More clients than server connections, which take turns, so that each transaction meets another session.</summary>
internal sealed class PgBouncerTests : PostgresFixture
{
    private static readonly DbOptions Bounced = new() { StatementCacheSize = 0, CancelGrace = Wait.Limit };

    private PgBouncer _bouncer;
    private DbPool _pool;

    private string Dsn => Database.DsnThrough(_bouncer);

    [OneTimeSetUp]
    public async Task Start()
    {
        _bouncer = PgBouncer.Start(Database.Server, poolSize: 2, "server_round_robin = 1");
        _pool = new DbPool(Dsn, new() { MaxWorkers = 3, MinIdle = 3 }, Bounced);
        await using var first = await _pool.BeginScopeAsync();
        await using var second = await _pool.BeginScopeAsync();
    }

    [OneTimeTearDown]
    public async Task Stop()
    {
        await _pool.DisposeAsync();
        _bouncer.Dispose();
    }

    [Test]
    public async Task Every_kind_of_request_works([Values("handle", "pool", "scope", "lease")] string kind)
    {
        await using var handle = kind == "handle" ? await DbHandle.OpenAsync(Dsn, Bounced) : null;
        await using var scope = kind == "scope" ? await _pool.BeginScopeAsync() : null;
        await using var lease = kind == "lease" ? await _pool.LeaseAsync() : null;
        var db = handle ?? scope ?? lease?.Handle ?? (IDbExecutor)_pool;

        Assert.That(await db.ExecManyAsync("insert into t values (?, ?)", Enumerable.Range(1, 5000).Select(k => new object[] { k, k % 2 == 0 ? null : $"{k}" })), Is.EqualTo(5000));
        var reads = Enumerable.Range(1, 100).Select(k => db.ExecAsync(new Statement($"select k + {k % 3} from t where k = ?") { Idempotent = k > 50 }, [k]).Scalar<int>());
        Assert.That(await Task.WhenAll(reads), Is.EqualTo(Enumerable.Range(1, 100).Select(k => k + (k % 3))));
        Assert.That(await db.StreamAsync("select k from t where k > ?", [0]).CountAsync(), Is.EqualTo(5000));
        Assert.That(await db.StreamAsync("select generate_series(1, 2000000000)").Take(3).CountAsync(), Is.EqualTo(3));
        await db.ExecAsync("delete from t where k > 2; update t set v = 'script'");
        await db.InTransactionAsync(inner => inner.ExecAsync("insert into t values (?, ?)", [3, "inner"]));
        await db.InTransactionAsync(inner => inner.ExecAsync("insert into t values (4); insert into t values (1)")).Fails(ErrorKind.Database);
        var counted = await db.FuncAsync<long>(static (WorkerContext context) =>
        {
            using var command = context.Connection.CreateCommand();
            command.CommandText = "select count(*) from t";
            return (long)command.ExecuteScalar();
        });
        await (scope?.CommitAsync() ?? Task.CompletedTask);
        Assert.That(counted, Is.EqualTo(3));
        Assert.That(Keys(), Is.EqualTo(new[] { 1, 2, 3 }));
    }

    [Test]
    public async Task Concurrent_transactions_stay_apart()
    {
        await Task.WhenAll(Enumerable.Range(0, 60).Select(async k =>
        {
            await using var scope = await _pool.BeginScopeAsync();
            await scope.ExecAsync("insert into t values (?)", [k]);
            await (k % 2 == 0 ? scope.CommitAsync() : scope.RollbackAsync());
        }));
        Assert.That(Keys(), Is.EqualTo(Enumerable.Range(0, 30).Select(k => 2 * k)));
    }

    [Test]
    public async Task A_cancel_stops_its_own_query_and_no_other()
    {
        for (var round = 0; round < 3; round++)
        {
            using var source = new CancellationTokenSource();
            var slow = _pool.ExecAsync("insert into t select ? from pg_sleep(600)", [1], source.Token);
            await UntilRunning("pg_sleep(600)");
            var others = Task.WhenAll(Enumerable.Range(0, 20).Select(_ => _pool.ExecAsync("select pg_sleep(0.005)")));
            await source.CancelAsync();
            await Assert.ThatAsync(() => slow, Throws.InstanceOf<OperationCanceledException>());
            await others;
        }

        Assert.That(Keys(), Is.Empty);
        Assert.That(_pool.Stats.Restarts, Is.Zero);
    }

    [Test]
    public async Task A_lease_is_reset_and_its_worker_kept()
    {
        await using var pool = new DbPool(Dsn, new() { MaxWorkers = 1 }, Bounced);
        int? worker;
        await using (var lease = await pool.LeaseAsync())
        {
            worker = lease.Handle.WorkerProcessId;
            await lease.Handle.SetAttrAsync("AutoCommit", false);
            await lease.Handle.ExecAsync("set local timezone = 'Asia/Tokyo'; insert into t values (1)");
        }

        await pool.CopyInAsync("copy t (k) from stdin", new MemoryStream("2\n"u8.ToArray()));
        Assert.That(await pool.ExecAsync("show timezone").Scalar<string>(), Is.EqualTo("UTC"));
        Assert.That(Keys(), Is.EqualTo(new[] { 2 }));
        Assert.That(pool.Stats.WorkerProcessIds, Is.EqualTo(new[] { worker }));
    }

    [Test]
    public async Task Without_the_option_the_error_names_it()
    {
        await using var db = await DbHandle.OpenAsync(Dsn);
        var error = await Failure(Task.WhenAll(Enumerable.Range(0, 20).Select(k => db.ExecAsync("select ?", [k]))));
        Assert.That(error.Message, Does.Contain("StatementCacheSize"));
    }

    [Test]
    public async Task Listening_is_refused_through_it_and_works_beside_it()
    {
        await _pool.ListenAsync("a").Fails(ErrorKind.Usage, Outcome.NotRun, "transaction mode");
        await using var direct = new DbPool(Database.Dsn, null, Bounced);
        var subscription = await direct.ListenAsync("a");
        await _pool.ExecAsync("notify a, 'through'");
        Assert.That((await subscription.Next()).Payload, Is.EqualTo("through"));
    }
}
