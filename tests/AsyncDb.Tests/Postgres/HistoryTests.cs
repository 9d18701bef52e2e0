namespace AsyncDb.Tests.PostgresOnly;

/// <summary>A result does not depend on what the session ran before.</summary>
internal sealed class HistoryTests : PostgresFixture
{
    private const int Often = 12;

    // WorkerPause would not do: a function of the app's empties the statement cache.
    private const string LetQueueForm = "select pg_sleep(0.03)";

    public enum Route
    {
        Alone,
        InTransaction,
        Pipelined,
        PipelinedInTransaction,
    }

    [Test]
    public async Task A_string_follows_its_column_from_integer_to_text([Values] Route route)
    {
        const string Insert = "insert into t values (?, ?)";
        await Db.ExecAsync("alter table t alter v type integer using 0");
        await Run(route, Insert, Enumerable.Range(0, Often).Select(k => new object[] { k, "7" }));
        Database.Execute("delete from t; alter table t alter v type text");
        await Run(route, Insert, [[1, "00501"], [2, "00501"], [3, "00501"]]);
        Assert.That(Database.Column<string>("select v from t"), Is.EqualTo(Enumerable.Repeat("00501", 3)));
    }

    [Test]
    public async Task A_null_does_not_take_the_type_of_an_earlier_argument([Values(null, Route.Alone, Route.InTransaction, Route.Pipelined)] Route? route, [Values] bool nullFirst)
    {
        const string Update = "update t set v = coalesce(?, v) where k = ?";
        await Db.ExecAsync("alter table t alter v type numeric using 0; insert into t values (1, 0), (2, 1234567.89)");
        object[][] rows = [nullFirst ? [null, 2] : [1.5f, 1], [1.5f, 1], [null, 2], [null, 2L]];
        await (route is { } chosen ? Run(chosen, Update, rows) : (Task)Db.ExecManyAsync(Update, rows));
        Assert.That(Database.Column<decimal>("select v from t order by k"), Is.EqualTo(new[] { 1.5m, 1234567.89m }));
    }

    [TestCase("set time zone 'Asia/Tokyo'")]
    [TestCase("select set_config('timezone', 'Asia/Tokyo', false)")]
    [TestCase("select move()")]
    [TestCase("begin; set local time zone 'Asia/Tokyo'")]
    public async Task A_literal_is_read_in_the_present_time_zone(string change)
    {
        const string Midnight = "select timestamptz '2024-01-01 00:00'";
        await Db.ExecAsync("create function move() returns void language plpgsql as $$ begin set time zone 'Asia/Tokyo'; end $$");
        await RunOften(Midnight);
        await Db.ExecAsync(change);
        Assert.That(await Cell(Midnight), Is.EqualTo(new DateTime(2023, 12, 31, 15, 0, 0)));
        await Db.ExecAsync(change.StartsWith("begin", StringComparison.Ordinal) ? "rollback" : "reset timezone");
        Assert.That(await Cell(Midnight), Is.EqualTo(new DateTime(2024, 1, 1)));
    }

    [Test]
    public async Task The_literal_now_is_the_present_time([Values] Route route)
    {
        for (var round = 0; round < 2; round++)
        {
            var results = await Run(route, "select 'now'::timestamptz = now()", [[], [], []]);
            Assert.That(results.Select(result => result.Scalar<bool>()), Is.All.True);
        }
    }

    [Test]
    public async Task One_query_serves_two_search_paths([Values("select v from u", "select v from u where 'a' = 'a'")] string sql)
    {
        await Db.ExecAsync("""
            drop schema if exists a, b cascade; create schema a; create schema b;
            create table a.u as select 1 as v; create table b.u as select inet '10.0.0.1' as v
            """);
        foreach (var schema in "ababba")
        {
            await Db.BeginWorkAsync();
            await Db.ExecAsync("select set_config('search_path', ?, true)", [schema.ToString()]);
            Assert.That(await Cell(sql), Is.EqualTo(schema == 'a' ? 1 : "10.0.0.1"));
            await Db.CommitAsync();
        }
    }

    [Test]
    public async Task A_column_added_elsewhere_fails_nothing([Values] Route route, [Values(1, "1")] object key)
    {
        const string ByKey = "select * from t where k = ?";
        await RunOften(ByKey, key);
        Database.Execute("alter table t add w inet");
        var results = await Run(route, ByKey, [[key], [key], [key]]);
        Assert.That(results.Select(result => result.Columns.Count), Is.All.EqualTo(3));
    }

    [Test]
    public async Task A_new_table_hides_one_later_in_the_search_path()
    {
        const string Count = "select count(*) from t";
        await Db.ExecAsync("drop schema if exists a cascade; create schema a");
        await RunOften(Count);
        await Db.ExecAsync("select set_config('search_path', 'a, public', false)");
        await RunOften(Count);
        Database.Execute("create table a.t as select 1 as k");
        Assert.That(await Cell(Count), Is.EqualTo(1));
    }

    [Test]
    public async Task A_new_table_in_a_new_schema_does_too()
    {
        const string Count = "select count(*) from t";
        await Db.ExecAsync("drop schema if exists a cascade; set search_path = a, public");
        await RunOften(Count);
        Database.Execute("create schema a");
        await Db.ExecAsync(Count);
        Database.Execute("create table a.t as select 1 as k");
        Assert.That(await Cell(Count), Is.EqualTo(1));
    }

    [Test]
    public async Task A_new_overload_is_called()
    {
        await Db.ExecAsync("create function f(numeric) returns int language sql as 'select 1'");
        await RunOften("select f(?)", 0);
        Database.Execute("create function f(integer) returns int language sql as 'select 2'");
        Assert.That(await Cell("select f(?)", 0), Is.EqualTo(2));
    }

    [Test]
    public async Task A_typed_argument_has_the_type_that_bears_its_name_now()
    {
        const string Echo = "select ?::text";
        await Db.ExecAsync("create domain code as integer");
        await RunOften(Echo, new TypedArg("007", "code"));
        Database.Execute("alter domain code rename to old_code; create domain code as text");
        Assert.That(await Cell(Echo, new TypedArg("007", "code")), Is.EqualTo("007"));
    }

    [Test]
    public async Task Writes_behind_a_stale_statement_run_once_and_in_order()
    {
        var (read, insert) = (Repeatable("select * from t where k = ?"), Repeatable("insert into t(k) values (?)"));
        for (var k = 0; k < Often; k++)
        {
            await Task.WhenAll(Db.ExecAsync(read, [k]), Db.ExecAsync(insert, [k]));
        }

        Database.Execute("delete from t; alter table t add w integer");
        var (hold, before, write) = (Db.ExecAsync(LetQueueForm), Db.ExecAsync(read, [1]), Db.ExecAsync(insert, [1]));
        await Task.WhenAll(hold, before, write);
        Assert.That((await before).Rows, Is.Empty);
        Assert.That(Keys(), Is.EqualTo(new[] { 1 }));
    }

    [Test]
    public async Task A_plain_query_keeps_its_plan()
    {
        await Support.Wait.Until(
            async () =>
            {
                await RunOften("select k, v from t where k = ?", 1);
                return await Cell("select sum(generic_plans) > 0 from pg_prepared_statements where statement like 'select k%'") is true;
            },
            "the server reuses a plan");
    }

    [Test]
    public async Task A_cached_write_in_a_transaction_makes_no_subtransaction()
    {
        await Run(Route.InTransaction, "insert into t values (?, ?)", Enumerable.Range(0, Often).Select(k => new object[] { k, "a" }));
        Assert.That(await Cell("select count(distinct xmin::text) from t"), Is.EqualTo(1));
    }

    [Test]
    public async Task A_cached_statement_runs_without_waiting_for_an_answer(
        [Values("select nextval('s') where ? = 'a'", "insert into t values (nextval('s'), ?)")] string sql, [Values] bool inTransaction)
    {
        await Db.ExecAsync("create sequence s");
        using var proxy = new Support.TcpProxy(Database.Server);
        await using var db = await DbHandle.OpenAsync(Database.DsnThrough(proxy));
        await db.SetAttrAsync("AutoCommit", !inTransaction);
        await db.ExecAsync(sql, ["a"]);

        // Every message's length starts with a zero.
        var dropped = proxy.DropRepliesAfter("\0");
        var second = db.ExecAsync(sql, ["a"]);
        await dropped;
        Assert.That(Database.Scalar<int>("select last_value from s"), Is.EqualTo(2));
        proxy.CutConnections();
        await Failure(second);
    }

    private static Statement Repeatable(string sql) => new(sql) { Idempotent = true };

    private async Task RunOften(string sql, params object[] args)
    {
        for (var run = 0; run < Often; run++)
        {
            await Db.ExecAsync(sql, args);
        }
    }

    private async Task<DbResult[]> Run(Route route, string sql, IEnumerable<object[]> calls)
    {
        var inTransaction = route is Route.InTransaction or Route.PipelinedInTransaction;
        var isPipelined = route is Route.Pipelined or Route.PipelinedInTransaction;
        await (inTransaction ? Db.BeginWorkAsync() : Task.CompletedTask);
        List<Task<DbResult>> results = [];
        var hold = isPipelined ? Db.ExecAsync(LetQueueForm) : Task.CompletedTask;
        foreach (var args in calls)
        {
            results.Add(Db.ExecAsync(Repeatable(sql), args));
            await (isPipelined ? Task.CompletedTask : results[^1]);
        }

        await hold;
        var answers = await Task.WhenAll(results);
        await (inTransaction ? Db.CommitAsync() : Task.CompletedTask);
        return answers;
    }
}
