using AsyncDb.Tests.Support;
using static AsyncDb.Tests.Faults.Rig;

namespace AsyncDb.Tests.Faults;

[Parallelizable]
public class DatabaseFaultTests
{
    private const int SqliteFull = 13;
    private const string InsertBoth = "insert into t values (?, ?)";

    private static readonly DbOptions SmallDisk = Patient with { OnConnectSql = ["pragma max_page_count = 20"] };
    private static readonly string TooLarge = new('x', 200_000);

    [Test]
    public async Task A_full_disk_fails_only_the_writes_that_do_not_fit()
    {
        await using var rig = await OpenAsync(Engine.Sqlite, SmallDisk);
        var writes = Enumerable.Range(0, 30).Select(key => rig.Db.ExecAsync(InsertBoth, [key, key % 10 == 5 ? TooLarge : "small"])).ToArray();
        foreach (var key in (int[])[5, 15, 25])
        {
            Assert.That((await Fails(writes[key], ErrorKind.Database, Outcome.Failed)).ErrorCode, Is.EqualTo(SqliteFull));
        }

        await Fails(rig.Db.ExecManyAsync(InsertBoth, [[40, "small"], [41, TooLarge]]), ErrorKind.Database, Outcome.Failed, naming: "full");
        await Task.WhenAll(writes.Where((_, key) => key % 10 != 5));
        Assert.That(rig.Keys, Is.EqualTo(Enumerable.Range(0, 30).Where(key => key % 10 != 5)));
    }

    [Test]
    public async Task A_full_disk_that_ends_a_transaction_keeps_the_rest_of_it_from_running()
    {
        await using var rig = await OpenAsync(Engine.Sqlite, SmallDisk);
        var (begin, first) = (rig.Db.BeginWorkAsync(), rig.Db.ExecAsync(Insert, [1]));
        var (full, next, commit) = (rig.Db.ExecAsync(InsertBoth, [2, TooLarge]), rig.Db.ExecAsync(Insert, [3]), rig.Db.CommitAsync());

        await Task.WhenAll(begin, first);
        await Fails(full, ErrorKind.Database, Outcome.Failed, naming: "full");
        await Fails(next, ErrorKind.TransactionAborted, Outcome.NotRun);
        await Fails(commit, ErrorKind.TransactionAborted, Outcome.Failed);
        await rig.Db.ExecAsync(Insert, [4]);
        Assert.That(rig.Keys, Is.EqualTo([4]));
    }

    [Test]
    [HangGuard(300)]
    public async Task A_restart_of_PostgreSQL_in_a_transaction_is_a_lost_connection_and_stores_nothing()
    {
        using var server = PostgresServer.Start();
        using var database = TestDatabase.Create(server);
        database.Execute("create table t(k integer)");
        foreach (var crash in (bool[])[false, true])
        {
            await using var idle = await BeginAsync();
            await using var busy = await BeginAsync();
            var (running, commit) = (busy.ExecAsync("insert into t select 2 from pg_sleep(600)"), busy.CommitAsync());
            await Wait.Until(() => ActiveBackends(database, "%pg_sleep%") == 1, "the write runs");
            server.Restart(immediate: crash);

            var lost = await Fails(running, ErrorKind.ConnectionLost, null, fatal: true);
            Assert.That(lost.IsTransient && lost.Outcome != Outcome.Unknown, "nothing can be committed before the commit is sent");
            await Fails(commit, ErrorKind.ConnectionLost, Outcome.NotRun, fatal: true);
            await Fails(idle.CommitAsync(), ErrorKind.ConnectionLost, Outcome.NotRun, fatal: true);
            await Fails(idle.ExecAsync("select 1"), ErrorKind.Closed, Outcome.NotRun, fatal: true);
            Assert.That(database.Scalar<long>("select count(*) from t"), Is.Zero);
        }

        async Task<DbHandle> BeginAsync()
        {
            var db = await DbHandle.OpenAsync(database.Dsn, Patient);
            await db.BeginWorkAsync();
            await db.ExecAsync(Insert, [1]);
            return db;
        }
    }
}
