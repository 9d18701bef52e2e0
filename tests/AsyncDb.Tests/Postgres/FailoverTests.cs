using System.Collections.Concurrent;
using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.PostgresOnly;

[HangGuard(seconds: 300)]
internal sealed class FailoverTests
{
    private static readonly PoolOptions Patient = new() { MaxWorkers = 2, WaitTimeout = 2 * Wait.Limit, MaxConnectAttempts = 1000, MaxReconnectDelay = TimeSpan.FromMilliseconds(500) };

    private PostgresServer _primary;
    private PostgresServer _standby;

    [SetUp]
    public void Start()
    {
        _primary = PostgresServer.Start();

        // Without a key, so that a repeated write would show.
        _primary.Execute("create table t(k integer)");
        _standby = _primary.StartStandby(synchronous: true);
    }

    [TearDown]
    public void Stop()
    {
        _standby?.Dispose();
        _primary.Dispose();
    }

    [Test]
    public async Task Under_load_no_acknowledged_write_is_lost_or_repeated_and_service_resumes()
    {
        await using var pool = new DbPool(Name("target_session_attrs=primary", _primary, _standby), Patient);
        await using var readers = new DbPool(Name("target_session_attrs=prefer-standby", _primary, _standby), Patient);
        await using var subscription = await pool.ListenAsync("a");
        Assert.That(await Port(readers), Is.EqualTo(_standby.Port));

        var outcomes = new ConcurrentDictionary<int, Outcome?>();
        var (last, acknowledged) = (0, 0);
        using var stop = new CancellationTokenSource();
        var load = Task.WhenAll(Enumerable.Range(0, 8).Select(async caller =>
        {
            while (!stop.IsCancellationRequested)
            {
                var k = Interlocked.Increment(ref last);
                try
                {
                    await (caller < 2 ? pool.InTransactionAsync(scope => Insert(scope, k)) : Insert(pool, k));
                    outcomes[k] = null;
                    Interlocked.Increment(ref acknowledged);
                }
                catch (AsyncDbException error)
                {
                    Assert.That(error.IsTransient, error.Message);
                    outcomes[k] = error.Outcome;
                }

                await readers.ExecAsync("select k from t limit 1");
            }
        }));

        await Wait.Until(() => acknowledged > 100 || load.IsCompleted, "writes flow");
        _primary.Stop(immediate: true);
        await Wait.Until(() => pool.Stats.ConnectFailures > 0, "the pool has found no primary");
        _standby.Promote();
        var before = acknowledged;
        await Wait.Until(() => acknowledged > before + 100 || load.IsCompleted, "writes flow again");
        await stop.CancelAsync();
        await load;

        var stored = await pool.ExecAsync("select k from t").Column<int>();
        Assert.That(stored, Is.Unique);
        Assert.That(outcomes.Where(write => write.Value is null).Select(write => write.Key).Except(stored), Is.Empty, "acknowledged and lost");
        Assert.That(stored.Where(k => outcomes[k] is not (null or Outcome.Unknown)), Is.Empty, "stored although it was said to have no effect");

        Assert.That((await subscription.Next()).IsGap);
        await pool.ExecAsync("notify a, 'promoted'");
        Assert.That((await subscription.Next()).Payload, Is.EqualTo("promoted"));
    }

    [Test]
    public async Task Workers_leave_a_server_that_lives_on_but_takes_no_writes()
    {
        var name = Name("target_session_attrs=read-write", _primary, _standby);
        var one = Patient with { MaxWorkers = 1, HealthCheckInterval = Timeout.InfiniteTimeSpan };
        await using var writing = new DbPool(name, one);
        await using var scoped = new DbPool(name, one);
        await using var idle = new DbPool(name, one with { HealthCheckInterval = TimeSpan.FromMilliseconds(200) });
        await using var subscription = await idle.ListenAsync("a");
        Assert.That(await Task.WhenAll(Port(writing), Port(scoped), Port(idle)), Is.All.EqualTo(_primary.Port));

        // What the app itself has made read-only says nothing about the server.
        var workers = scoped.Stats.WorkerProcessIds;
        await scoped.InTransactionAsync(new ScopeOptions { ReadOnly = true }, scope => Insert(scope, 0)).Fails(ErrorKind.Database);
        await using (var lease = await scoped.LeaseAsync())
        {
            await lease.Handle.SetAttrAsync("ReadOnly", true);
            await Insert(lease.Handle, 0).Fails(ErrorKind.Database);
        }

        await Port(scoped);
        Assert.That(scoped.Stats.WorkerProcessIds, Is.EqualTo(workers));

        _primary.Execute("alter system set default_transaction_read_only = on");
        _primary.Execute("select pg_reload_conf()");
        foreach (var pool in new[] { writing, scoped })
        {
            await Wait.Until(async () => await pool.ExecAsync("show transaction_read_only").Scalar<string>() == "on", "the primary is fenced");
        }

        _standby.Promote();
        await Task.WhenAll(Insert(writing, 1), Insert(writing, 2));
        Assert.That((await scoped.InTransactionAsync(scope => Insert(scope, 0)).Fails(ErrorKind.Database, Outcome.Failed)).IsTransient);
        await scoped.InTransactionAsync(scope => Insert(scope, 3));
        Assert.That(_standby.Execute("select string_agg(k::text, '' order by k) from t"), Is.EqualTo("123"));

        await Wait.Until(() => idle.Stats.Workers == 0, "a health check has closed the idle worker");
        Assert.That(await Port(idle), Is.EqualTo(_standby.Port));
        Assert.That((await subscription.Next()).IsGap);
        await writing.ExecAsync("notify a, 'moved'");
        Assert.That((await subscription.Next()).Payload, Is.EqualTo("moved"));
    }

    [Test]
    public async Task The_name_decides_among_the_hosts_and_a_pool_prefers_the_primary()
    {
        await using var readers = new DbPool(Name("target_session_attrs=standby", _primary, _standby), Patient);
        Assert.That(await Port(readers), Is.EqualTo(_standby.Port));
        Assert.That((await Insert(readers, 0).Fails(ErrorKind.Database, Outcome.Failed)).SqlState, Is.EqualTo("25006"));
        await readers.ListenAsync("a").Fails(ErrorKind.Database, saying: "LISTEN");

        await using var balanced = new DbPool(Name("load_balance_hosts=random", _primary, _standby), Patient with { RetireAfterRequests = 1 });
        HashSet<int> ports = [];
        await Wait.Until(async () => ports.Add(await Port(balanced)) && ports.Count == 2, "workers have gone to both hosts");

        await using var pool = new DbPool(Name("", _standby, _primary), Patient with { MaxWorkers = 1, HealthCheckInterval = Timeout.InfiniteTimeSpan });
        Assert.That(await Port(pool), Is.EqualTo(_primary.Port));
        _primary.Stop();
        Assert.That(await Port(pool), Is.EqualTo(_standby.Port));
        Assert.That((await Insert(pool, 0).Fails(ErrorKind.ConnectionLost, Outcome.NotRun, "takes no writes")).IsTransient);
        Assert.That(await Port(pool), Is.EqualTo(_standby.Port));
        _primary.Restart();
        await Insert(pool, 1);
        Assert.That(_primary.Execute("select count(*) from t"), Is.EqualTo(1));
    }

    private static string Name(string setting, params PostgresServer[] servers) =>
        $"postgres://{PostgresServer.User}:{servers[0].Password}@{string.Join(',', servers.Select(server => $"{PostgresServer.Host}:{server.Port}"))}/postgres?sslmode=disable&{setting}".TrimEnd('&');

    private static Task<DbResult> Insert(IDbExecutor db, int k) => db.ExecAsync("insert into t values (?)", [k]);

    private static Task<int> Port(DbPool pool) => pool.ExecAsync(new Statement("select inet_server_port()") { Idempotent = true }).Scalar<int>();
}
