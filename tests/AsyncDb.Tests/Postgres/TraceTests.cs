using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.PostgresOnly;

/// <summary>What is reported as failed, not run or cancelled has left no trace.</summary>
internal sealed class TraceTests : PostgresFixture
{
    private static readonly DbOptions Small = new() { MaxResultBytes = 1000, MaxMessageBytes = 100_000, CancelGrace = Wait.Limit };

    [SetUp]
    public Task CreateStore() =>
        Db.ExecAsync("create function store(k int) returns int language sql as 'insert into t(k) values ($1) returning k'");

    [Test]
    public async Task A_query_that_writes_and_passes_the_limit_is_rolled_back([Values(0, 8)] int cacheSize)
    {
        await using var db = await DbHandle.OpenAsync(Database.Dsn, Small with { StatementCacheSize = cacheSize });
        for (var k = 0; k < 2; k++)
        {
            var error = await Failure(db.ExecAsync("select store(?), repeat('x', 2000)", [k]));
            Assert.That((error.Kind, error.Outcome), Is.EqualTo((ErrorKind.Limit, Outcome.Failed)));
        }

        Assert.That(Keys(), Is.Empty);
    }

    [Test]
    public async Task A_write_that_outlasts_the_limit_is_not_reported_as_failed([Values] bool inTransaction, [Values] bool throughView)
    {
        await Db.ExecAsync("create sequence s; create view stored as select store(nextval('s')::int) as k, repeat('x', 2000) as v");
        await using var db = await DbHandle.OpenAsync(Database.Dsn, Small);
        var sql = throughView ? "select k, case when ? > 1 then v end from stored" : "select store(nextval('s')::int), repeat('x', ?)";
        await db.ExecAsync(sql, [1]);
        await db.SetAttrAsync("AutoCommit", !inTransaction);
        var error = await Failure(db.ExecAsync(sql, [2000]));
        await db.SetAttrAsync("AutoCommit", true);
        Assert.That((error.Kind, error.Outcome), Is.EqualTo((ErrorKind.Limit, Outcome.Unknown)));
        Assert.That(Keys(), Is.EqualTo(new[] { 1, 2 }));
    }

    [Test]
    public async Task A_query_that_cannot_write_fails_at_the_limit()
    {
        await using var db = await DbHandle.OpenAsync(Database.Dsn, Small);
        await db.ExecAsync("select repeat('x', ?)", [1]);
        Assert.That((await Failure(db.ExecAsync("select repeat('x', ?)", [2000]))).Outcome, Is.EqualTo(Outcome.Failed));
    }

    [Test]
    public async Task A_copy_that_writes_and_fails_at_a_large_row_is_rolled_back([Values] bool inTransaction)
    {
        await using var db = await DbHandle.OpenAsync(Database.Dsn, Small);
        await db.SetAttrAsync("AutoCommit", !inTransaction);
        var error = await Failure(db.CopyOutAsync("copy (select store(1), repeat('x', 110000)) to stdout", Stream.Null));
        await db.SetAttrAsync("AutoCommit", true);
        Assert.That(error.Outcome, Is.EqualTo(Outcome.Failed));
        Assert.That(Keys(), Is.Empty);
    }

    [Test]
    public async Task Queries_that_are_cancelled_in_a_pipeline_have_stored_nothing()
    {
        var gated = new Statement("select store(?) from pg_advisory_xact_lock_shared(?)") { Idempotent = true };
        await using var gate = await DbHandle.OpenAsync(Database.Dsn);
        await gate.ExecAsync("select pg_advisory_lock(1)");
        for (var round = 0; round < 5; round++)
        {
            await Db.ExecAsync(gated, [-1, 0]);
            await Db.ExecAsync(gated, [-2, 0]);
            Database.Execute("delete from t");
            using var source = new CancellationTokenSource();
            var hold = Db.ExecAsync("select pg_sleep(0.02)");
            var queue = Enumerable.Range(0, 6).Select(k => Db.ExecAsync(gated, [k, k == 0 ? 1 : 0], source.Token)).ToArray();
            await hold;
            await UntilRunning("advisory");
            await source.CancelAsync();
            await ((Task)Task.WhenAll(queue)).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            await Db.PingAsync();
            Assert.That(Keys(), Is.EqualTo(Enumerable.Range(0, 6).Where(k => queue[k].IsCompletedSuccessfully)));
        }
    }

    [Test]
    public async Task What_a_failed_transaction_refuses_holds_nothing_back_behind_its_commit()
    {
        using var unused = new CancellationTokenSource();
        await Db.ExecAsync("begin; savepoint first");
        Task[] refused =
        [
            Db.ExecAsync("insert into t(k) values (1), (1)"),
            Db.ExecAsync("savepoint s", default, unused.Token),
            Db.CommitAsync(unused.Token),
        ];
        await Db.ExecAsync("insert into t(k) values (2)");
        await Task.WhenAll(refused.Select(Failure));
        Assert.That(Keys(), Is.EqualTo(new[] { 2 }));
    }

    [Test]
    public async Task The_query_of_a_killed_worker_ends_without_a_statement_cache()
    {
        await using var db = await DbHandle.OpenAsync(Database.Dsn, new DbOptions { StatementCacheSize = 0 });
        Assert.That((await db.ExecAsync("show client_connection_check_interval")).Scalar<string>(), Is.Not.EqualTo("0"));
        var write = db.ExecAsync("insert into t(k) select 1 from pg_sleep(600)");
        await UntilRunning("pg_sleep(600)");
        Support.Processes.Signal(db.WorkerProcessId.Value, Signal.Kill);
        await Failure(write);
        await Wait.Until(() => Faults.Rig.ActiveBackends(Database, "%pg_sleep%") == 0, "the server has stopped the query");
    }
}
