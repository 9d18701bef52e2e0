using AsyncDb.Tests.Support;
using static AsyncDb.Tests.Faults.Rig;

namespace AsyncDb.Tests.Cancellation;

/// <summary>PostgreSQL goes on with the query of a client that has died, unless something stops it.</summary>
[Parallelizable]
public class ServerQueryTests
{
    private const string SlowInsert = "insert into t(k) select 1 from pg_sleep(600)";

    // With the server's own check of its client turned off, only a cancel from the worker stops the query.
    private static readonly DbOptions Unwatched = Patient with { OnConnectSql = ["set client_connection_check_interval = '1h'"] };

    [Test]
    public async Task An_activity_timeout_cancels_the_query_before_the_worker_goes()
    {
        await using var rig = await OpenAsync(Engine.Postgres, Unwatched);
        await AssertQueryEnds(rig, ErrorKind.Timeout, () => rig.Db.ActivityTimeout = TimeSpan.FromMilliseconds(100));
    }

    [Test]
    public async Task Kill_cancels_the_query_before_the_worker_goes()
    {
        await using var rig = await OpenAsync(Engine.Postgres, Unwatched);
        await AssertQueryEnds(rig, ErrorKind.WorkerDied, rig.Db.Kill);
    }

    [Test]
    public async Task The_query_of_a_worker_that_is_killed_from_outside_ends()
    {
        await using var rig = await OpenAsync(Engine.Postgres);
        await AssertQueryEnds(rig, ErrorKind.WorkerDied, () => Support.Processes.Signal(rig.WorkerId, Signal.Kill));
    }

    [Test]
    public async Task The_query_of_a_stopped_worker_ends_after_the_kill()
    {
        await using var rig = await OpenAsync(Engine.Postgres);
        await AssertQueryEnds(rig, ErrorKind.Timeout, () =>
        {
            Support.Processes.Signal(rig.WorkerId, Signal.Stop);
            rig.Db.ActivityTimeout = TimeSpan.FromMilliseconds(100);
        });
    }

    [Test]
    public async Task The_query_of_a_worker_whose_cancel_hangs_ends_after_the_kill()
    {
        using var database = CreateDatabase(Engine.Postgres);
        using var proxy = new TcpProxy(database.Server);
        using var stop = new CancellationTokenSource();
        await using var db = await DbHandle.OpenAsync(database.DsnThrough(proxy), Patient with { CancelGrace = TimeSpan.FromMilliseconds(200) });
        var write = db.ExecAsync(SlowInsert, default, stop.Token);
        await UntilAsleep(database);
        proxy.BlackHole();
        stop.Cancel();

        await Fails(write, ErrorKind.Timeout, Outcome.Unknown, fatal: true, naming: "CancelGrace");
        proxy.Resume();
        await Wait.Until(() => ActiveBackends(database, "%pg_sleep%") == 0, "the server has stopped the query");
    }

    private static Task UntilAsleep(TestDatabase database) => Wait.Until(
        () => database.Scalar<long>("select count(*) from pg_stat_activity where datname = current_database() and wait_event = 'PgSleep'") == 1, "the query runs");

    private static async Task AssertQueryEnds(Faults.Rig rig, ErrorKind kind, Action fault)
    {
        var write = rig.Db.ExecAsync(SlowInsert);
        await UntilAsleep(rig.Database);
        fault();

        await Fails(write, kind, Outcome.Unknown, fatal: true);
        await Wait.Until(() => ActiveBackends(rig.Database, "%pg_sleep%") == 0, "the server has stopped the query");
        Assert.That(rig.Keys, Is.Empty);
    }
}
