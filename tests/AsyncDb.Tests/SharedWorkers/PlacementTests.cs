using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Faults;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.SharedWorkers;

/// <summary>Which process a session gets.</summary>
[TestFixture(Engine.Sqlite)]
[TestFixture(Engine.Postgres)]
internal sealed class PlacementTests(Engine engine) : SharingFixture(engine)
{
    private static int _arrivals;

    [Test]
    public async Task Sessions_share_one_process_which_ends_with_the_pool()
    {
        var pool = await OpenPool(8);
        var pid = pool.Stats.WorkerProcessIds.Single();
        await using (await pool.LeaseAsync())
        {
            var slow = await Occupy(pool);
            var stats = pool.Stats;
            Assert.That((stats.Workers, stats.Connections, stats.Idle, stats.Held, stats.Running, stats.Queued), Is.EqualTo((1, 8, 6, 1, 1, 0)));
            await slow.EndAsync();
        }

        await pool.DisposeAsync();
        Assert.That(Support.Processes.IsGone(pid));
    }

    [TestCase(1, 5, null, 5, 1)]
    [TestCase(8, 2, null, 2, 1)]
    [TestCase(2, null, 1, 2, 2)]
    [TestCase(2, 9, 2, 4, 2)]
    [TestCase(8, 3, 2, 3, 2)]
    public async Task The_limits_bound_sessions_and_processes(int maxWorkers, int? maxConnections, int? sessionsPerWorker, int sessions, int workers)
    {
        var pool = Pool(new() { MaxWorkers = maxWorkers, MaxConnections = maxConnections, SessionsPerWorker = sessionsPerWorker, StartDelay = TimeSpan.Zero });
        var leases = Enumerable.Range(0, sessions + 1).Select(_ => pool.LeaseAsync()).ToArray();
        await Task.WhenAll(leases[..^1]).WaitAsync(Wait.Limit);

        var stats = pool.Stats;
        Assert.That((stats.Workers, stats.Connections, stats.Starting, stats.Queued), Is.EqualTo((workers, sessions, 0, 1)));
        foreach (var lease in leases)
        {
            await (await lease).DisposeAsync();
        }
    }

    [Test]
    public async Task Idle_sessions_close_down_to_MinIdle_and_the_process_stays()
    {
        var pool = Pool(new() { MinIdle = 2, IdleTimeout = TimeSpan.FromMilliseconds(50) });
        var pids = await OpenSessions(pool, 5);

        await Wait.Until(() => pool.Stats is { Connections: 2, Idle: 2 }, "two sessions are left");
        Assert.That(pool.Stats.WorkerProcessIds, Is.EqualTo(pids.Distinct()));
    }

    [Test]
    public async Task The_process_ends_with_its_last_idle_session()
    {
        var pool = Pool(new() { IdleTimeout = TimeSpan.FromMilliseconds(50) });

        await UntilGone((await OpenSessions(pool, 3))[0]);
        await AssertAnswers(pool);
    }

    [Test]
    public async Task A_set_up_that_counts_on_a_process_gives_each_session_one(
        [Values("InitFunction", "SqlFunctions", "RetireAboveBytes", "MemoryLimitBytes", "provider")] string reason)
    {
        var factory = IsSqlite ? "Microsoft.Data.Sqlite.SqliteFactory, Microsoft.Data.Sqlite" : "Npgsql.NpgsqlFactory, Npgsql";
        await using var template = new WorkerTemplate { MemoryLimitBytes = 1L << 30 };
        var pool = reason switch
        {
            "InitFunction" => Pool(new() { InitFunction = static () => { } }),
            "SqlFunctions" when IsSqlite => Pool(new() { SqlFunctions = new Dictionary<string, Delegate> { ["one"] = static () => 1 } }),
            "RetireAboveBytes" => Pool(new() { RetireAboveBytes = 1L << 30 }),
            "MemoryLimitBytes" => Pool(options: Rig.Patient with { Template = template }),
            "provider" => Pool(dsn: $"provider:{factory};{Database.ConnectionString}"),
            _ => Pool(new() { SessionsPerWorker = 1 }),
        };

        Assert.That(await OpenSessions(pool, 2), Is.Unique);
    }

    [Test]
    public async Task From_the_first_function_on_each_session_has_its_process([Values] bool onLease)
    {
        var pool = await OpenPool(3);
        await using (var lease = onLease ? await pool.LeaseAsync() : null)
        {
            await ((IDbExecutor)lease?.Handle ?? pool).FuncAsync<int>(Pid);
        }

        Assert.That(await OpenSessions(pool, 3), Is.Unique);
    }

    [Test]
    public async Task A_function_that_crashes_spares_a_lease_that_was_taken_before()
    {
        var pool = await OpenPool(3);
        await using var lease = await pool.LeaseAsync();

        await pool.FuncAsync(static () => System.Diagnostics.Process.GetCurrentProcess().Kill()).Fails(ErrorKind.WorkerDied, Outcome.Unknown);
        await AssertAnswers(lease.Handle);
    }

    [Test]
    public async Task A_function_does_not_wait_for_a_lease_while_the_other_session_is_idle([Values] bool otherHasOwnTable, [Values] bool takesContext)
    {
        var pool = await OpenPool(2, new() { WaitTimeout = TimeSpan.FromSeconds(20) });
        var first = await pool.LeaseAsync();
        var second = await pool.LeaseAsync();

        await using var held = second;
        await first.DisposeAsync();
        await Insert(pool, 1);
        await pool.ExecAsync(otherHasOwnTable ? "create temp table own(n int)" : "select 1");

        Assert.That(await (takesContext ? pool.FuncAsync<int>(static (WorkerContext _) => 7) : pool.FuncAsync<int>(static () => 7)), Is.EqualTo(7));
        await AssertAnswers(held.Handle);
        if (otherHasOwnTable)
        {
            Assert.That(await pool.ExecAsync("select count(*) from own").Scalar<int>(), Is.Zero);
        }
    }

    [Test]
    public async Task With_SessionsPerWorker_functions_run_side_by_side_in_one_process()
    {
        var pool = Pool(new() { MaxWorkers = 1, MaxConnections = 4, SessionsPerWorker = 4 });

        var met = await Task.WhenAll(Enumerable.Range(0, 4).Select(_ => pool.FuncAsync<bool>(Meet, [4])));
        Assert.That(met, Is.All.True);
        Assert.That((pool.Stats.Workers, pool.Stats.Connections), Is.EqualTo((1, 4)));
    }

    private static int Pid() => Environment.ProcessId;

    private static bool Meet(int count)
    {
        Interlocked.Increment(ref _arrivals);
        return SpinWait.SpinUntil(() => Volatile.Read(ref _arrivals) == count, Wait.Limit);
    }
}
