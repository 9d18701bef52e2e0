namespace AsyncDb.Tests.PostgresOnly;

internal sealed class PlainWriteTests : PostgresFixture
{
    private const string Insert = "insert into t (k, v) values (?, ?)";
    private const int Often = 20;

    [TestCase(Insert)]
    [TestCase("insert into public.t values (?, ?) returning k")]
    [TestCase("update t set k = ? where v = ?")]
    [TestCase("delete from t where k = ? and \"v\" = ?")]
    public async Task It_keeps_its_plan(string sql)
    {
        for (var k = 0; k < Often; k++)
        {
            await Db.InTransactionAsync(scope => scope.ExecAsync(sql, [k, "1"]));
        }

        Assert.That(await Cell("select max(generic_plans + custom_plans) from pg_prepared_statements where statement not like 'select%'"), Is.Positive);
    }

    [Test]
    public async Task A_string_follows_its_column_to_a_new_type([Values] bool inTransaction)
    {
        Database.Execute("alter table t alter v type integer using null");
        await RunOften(Insert, k => [k, "1"]);
        Database.Execute("alter table t alter v type text");
        await (inTransaction ? Db.InTransactionAsync(async scope =>
        {
            await scope.ExecAsync(Insert, [-2, "2"]);
            await scope.ExecAsync(Insert, [-1, "00501"]);
        }) : Db.ExecAsync(Insert, [-1, "00501"]));
        Assert.That(await Cell("select v from t where k = -1"), Is.EqualTo("00501"));
    }

    [Test]
    public async Task It_goes_to_a_table_that_hides_the_old_one_from_a_new_schema([Values] bool inTransaction)
    {
        await Db.ExecAsync("drop schema if exists late cascade; set search_path = late, public");
        await RunOften(Insert, k => [k, "old"]);
        Database.Execute("create schema late");
        await Db.ExecAsync(Insert, [-1, "old"]);
        Database.Execute("create table late.t (like t)");
        await (inTransaction ? Db.InTransactionAsync(scope => scope.ExecAsync(Insert, [-2, "new"])) : Db.ExecAsync(Insert, [-2, "new"]));
        Assert.That(Database.Column<string>("select v from late.t"), Is.EqualTo(["new"]));
    }

    [Test]
    public async Task An_argument_that_does_not_fit_fails_though_no_row_matches()
    {
        const string Update = "update t set k = ? where k = ?";
        await RunOften(Update, k => [(long)k, k]);
        Assert.That((await Failure(Db.ExecAsync(Update, [long.MaxValue, 1]))).SqlState, Is.EqualTo("22003"));
    }

    [Test]
    public async Task A_write_whose_table_cannot_be_read_still_runs()
    {
        await Db.ExecAsync("""
            create view w as select * from t;
            create rule instead as on insert to w do instead insert into t values (new.k, new.v);
            create or replace view w as select * from w
            """);
        await Db.InTransactionAsync(scope => scope.ExecAsync("insert into w values (?, ?)", [1, "a"]));
        Assert.That(Keys(), Is.EqualTo(new[] { 1 }));
    }

    private async Task RunOften(string sql, Func<int, object[]> arguments)
    {
        for (var k = 0; k < Often; k++)
        {
            await Db.ExecAsync(sql, arguments(k));
        }
    }
}
