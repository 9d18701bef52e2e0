using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.PostgresOnly;

internal sealed class PreparedStatementTests : PostgresFixture
{
    private const string ByKey = "select * from t where k = ?";
    private const string CountPrepared = "select count(*) from pg_prepared_statements";

    [Test]
    public async Task A_column_added_elsewhere_shows_without_an_error()
    {
        await RunOften();
        Database.Execute("alter table t add w integer");
        Assert.That((await Db.ExecAsync(ByKey, [1])).Columns, Has.Count.EqualTo(3));
    }

    [TestCase("deallocate all")]
    [TestCase("discard all")]
    [TestCase("select forget()")]
    public async Task Statements_that_the_server_forgot_are_prepared_again(string forget)
    {
        const string Insert = "insert into t values (?)";
        await Db.ExecAsync("create function forget() returns void language plpgsql as $$ begin execute 'deallocate all'; end $$");
        await Db.ExecAsync(Insert, [1]);
        await Db.ExecAsync(forget);
        await Db.ExecAsync(Insert, [2]);
        Assert.That(Keys(), Is.EqualTo(new[] { 1, 2 }));
    }

    [Test]
    public async Task A_parameter_follows_its_column_to_a_new_type()
    {
        const string Insert = "insert into t values (?, ?)";
        await Db.ExecAsync(Insert, [1, "[]"]);
        Database.Execute("alter table t alter v type jsonb using v::jsonb");
        await Db.ExecAsync(Insert, [2, "[]"]);
        Assert.That(Keys(), Is.EqualTo(new[] { 1, 2 }));
    }

    [Test]
    public async Task A_parameter_follows_a_type_that_is_made_anew()
    {
        const string Define = "drop type if exists mood cascade; create type mood as enum ('ok'); alter table t add m mood";
        for (var k = 1; k <= 2; k++)
        {
            Database.Execute(Define);
            await Db.ExecAsync("insert into t(k, m) values (?, ?)", [k, "ok"]);
        }

        Assert.That(Keys(), Is.EqualTo(new[] { 1, 2 }));
    }

    [Test]
    public async Task A_transaction_may_change_a_table_that_it_reads_and_take_that_back()
    {
        await RunOften();
        await Db.ExecAsync("begin; savepoint s; alter table t add w integer");
        Assert.That((await Db.ExecAsync(ByKey, [1])).Columns, Has.Count.EqualTo(3));
        await Db.ExecAsync("rollback to s");
        Assert.That((await Db.ExecAsync(ByKey, [1])).Columns, Has.Count.EqualTo(2));
        await Db.CommitAsync();
    }

    [Test]
    public async Task A_change_elsewhere_fails_no_transaction()
    {
        await RunOften();
        Database.Execute("alter table t add w integer");
        await Db.ExecAsync("begin; insert into t values (1)");
        Assert.That((await Db.ExecAsync(ByKey, [1])).Columns, Has.Count.EqualTo(3));
        await Db.CommitAsync();
        Assert.That(Keys(), Is.EqualTo(new[] { 1 }));
    }

    [Test]
    public async Task A_statement_that_fails_while_running_is_not_run_again()
    {
        await Db.ExecAsync("""
            create sequence runs;
            create function f(fail bool) returns void language plpgsql as $$
            begin perform nextval('runs'); if fail then raise feature_not_supported; end if; end $$
            """);
        await Db.ExecAsync("select f(?)", [false]);
        await Failure(Db.ExecAsync("select f(?)", [true]));
        Assert.That(await Cell("select currval('runs')"), Is.EqualTo(2));
    }

    [TestCase(0)]
    [TestCase(3)]
    public async Task The_cache_keeps_to_its_size(int size)
    {
        await using var db = await DbHandle.OpenAsync(Database.Dsn, new DbOptions { StatementCacheSize = size });
        for (var i = 0; i < 20; i++)
        {
            Assert.That((await db.ExecAsync($"select ? + {i % 7}", [i % 2 == 0 ? 1 : (object)1L])).Scalar<int>(), Is.EqualTo(1 + (i % 7)));
        }

        Assert.That((await db.ExecAsync(CountPrepared)).Scalar<int>(), Is.EqualTo(size));
    }

    [Test]
    public async Task Only_planned_each_time_does_a_rare_value_get_its_index_after_many_common_ones([Values] bool planEachTime, [Values] bool inBulk)
    {
        await Db.ExecAsync("create table skewed as select 0 as n, k from generate_series(1, 3000) k; create index on skewed(n); analyze skewed");
        var lookup = new Statement("select k from skewed where n = ? limit 5") { PlanEachTime = planEachTime };
        object[][] values = [.. Enumerable.Repeat<object[]>([0], 12), [1]];
        var before = await Scans();

        foreach (var rows in values.Chunk(inBulk ? values.Length : 1))
        {
            await (inBulk ? Db.ExecManyAsync(lookup, rows) : (Task)Db.ExecAsync(lookup, rows[0]));
        }

        Assert.That(await Scans() - before, Is.EqualTo(planEachTime ? 1 : 0));

        async Task<long> Scans()
        {
            await Db.ExecAsync("select pg_stat_force_next_flush()");
            return (long)await Cell("select idx_scan from pg_stat_user_tables where relname = 'skewed'");
        }
    }

    [Test]
    public async Task Without_a_cache_it_works_through_PgBouncer()
    {
        using var bouncer = PgBouncer.Start(Database.Server);
        await Task.WhenAll(Enumerable.Range(0, 3).Select(async client =>
        {
            await using var db = await DbHandle.OpenAsync(Database.DsnThrough(bouncer), new DbOptions { StatementCacheSize = 0 });
            var add = new Statement($"select ? + {client}") { Idempotent = true };
            var sums = await Task.WhenAll(Enumerable.Range(0, 200).Select(i => db.ExecAsync(add, [i])));
            Assert.That(sums.Select(sum => sum.Scalar<int>()), Is.EqualTo(Enumerable.Range(client, 200)));
            await db.ExecManyAsync("insert into t values (?, ?)", Enumerable.Range(client * 100, 100).Select(k => new object[] { k, "a" }));
        }));
        Assert.That(Keys(), Is.EqualTo(Enumerable.Range(0, 300)));
    }

    private async Task RunOften()
    {
        for (var i = 0; i < 10; i++)
        {
            await Db.ExecAsync(ByKey, [i]);
        }
    }
}
