using AsyncDb.Tests.Behaviour;
using Microsoft.Data.Sqlite;

namespace AsyncDb.Tests.SqliteOnly;

internal sealed class FailedWriteTests : FreshFileFixture
{
    private const string Schema = """
        create table tag(n integer) strict;
        create table item(id integer primary key, n integer not null unique) strict;
        create table pair(a, b);
        create unique index pair_b on pair(abs(b));
        create unique index pair_a on pair(a);
        create table doc(body blob);
        create table noted(k);
        create trigger noting before insert on noted begin insert or fail into t values (7), (7); end;
        create virtual table box using rtree(id, low, high);
        insert into tag values (10), (5); insert into item values (1, 10), (2, 5);
        insert into pair values (1, 1); insert into doc values (x'00')
        """;

    private const string Dump = """
        select * from t union all select * from tag union all select n from item union all select b from pair
        union all select id from box union all select hex(body) from doc union all select * from pragma_user_version
        """;

    [TestCase("insert into tag values (1), ('many')", Outcome.Unknown)]
    [TestCase("update tag set n = n * 1.5", Outcome.Unknown)]
    [TestCase("insert or ignore into item values (3, 3), (4, 'many')", Outcome.Unknown)]
    [TestCase("insert into noted values (1)", Outcome.Unknown)]
    [TestCase("replace into pair values (1, -9223372036854775807 - 1)", Outcome.Unknown)]
    [TestCase("insert or ignore into tag select value from json_each('[1, \"many\"]')", Outcome.Unknown)]
    [TestCase("insert into tag values ('many')", Outcome.Failed)]
    [TestCase("insert into item values (3, 'many')", Outcome.Failed)]
    [TestCase("update item set n = 'many' where id = 1", Outcome.Failed)]
    [TestCase("update item set n = n * 1.5", Outcome.Failed)]
    [TestCase("insert into item values (3, 3), (4, 'many')", Outcome.Failed)]
    [TestCase("insert into item values (3, 3), (4, 5)", Outcome.Failed)]
    [TestCase("insert into tag select json(column1) from (values ('1'), ('{'))", Outcome.Failed)]
    [TestCase("insert into box values (1, 2, 1)", Outcome.Failed)]
    [TestCase("insert into box values (1, 1, 2), (2, 2, 1)", Outcome.Failed)]
    public async Task In_a_scope_a_failed_write_is_undone_or_unknown(string write, Outcome outcome)
    {
        await using var db = await Open(Schema);
        await using var scope = await db.BeginScopeAsync();
        var before = await scope.ExecAsync(Dump).Column<object>();

        var error = await scope.ExecAsync(write).Fails(ErrorKind.Database, outcome);

        Assert.That(await scope.ExecAsync(Dump).Column<object>(), error.Outcome == Outcome.Unknown ? Is.Not.EqualTo(before) : Is.EqualTo(before));
    }

    [TestCase("update box set low = n from (select 5 as n)", Outcome.Unknown, 5)]
    [TestCase("update box set low = n from (select 50 as n)", Outcome.Failed, 1)]
    [TestCase("update box set low = (select n from (select 5 as n))", Outcome.Failed, 1)]
    public async Task An_update_of_a_virtual_table_from_another_is_not_undone(string update, Outcome outcome, int low)
    {
        await using var db = await Open(Schema, "insert into box values (1, 1, 9), (2, 1, 2); begin");

        await db.ExecAsync(update).Fails(ErrorKind.Database, outcome);
        Assert.That(await db.ExecAsync("select low from box where id = 1").Scalar<double>(), Is.EqualTo(low));
    }

    [Test]
    public async Task What_a_triggers_unfinished_statement_commits_shows_in_the_outcome()
    {
        await using var db = await Open(Schema);

        await db.ExecAsync("insert into noted values (1)").Fails(ErrorKind.Database, Outcome.Unknown);
        Assert.That(StoredKeys, Is.EqualTo([7]));
    }

    [Test]
    public async Task A_trigger_that_could_have_kept_rows_but_committed_none_has_failed()
    {
        await using var db = await Open(Schema, "insert into t values (7)");

        await db.ExecAsync("insert into noted values (1)").Fails(ErrorKind.Database, Outcome.Failed);
        Assert.That(StoredKeys, Is.EqualTo([7]));
    }

    [Test]
    public async Task A_failed_write_to_an_rtree_keeps_neither_a_lock_nor_a_snapshot([Values("wal", "delete")] string journal, [Values] bool asMany)
    {
        const string Insert = "insert or rollback into box values (1, 1, 2), (?, 1, 2)";
        await using var db = await Open($"pragma journal_mode = {journal}", Schema);
        await using var other = await Open("pragma busy_timeout = 0");

        await (asMany ? (Task)db.ExecManyAsync(Insert, [[1]]) : db.ExecAsync(Insert, [1])).Fails(ErrorKind.Database, Outcome.Failed);

        await other.ExecAsync("insert into t values (1)");
        Assert.That(await db.ExecAsync("select count(*) from t").Scalar<int>(), Is.EqualTo(1));
    }

    [Test]
    public async Task Without_a_journal_no_failed_write_is_said_to_be_undone()
    {
        await using var db = await Open("pragma journal_mode = off", "begin");
        await db.ExecAsync("insert into t values (1), (2), (1)").Fails(ErrorKind.Database, Outcome.Unknown, "journal");
        await db.ExecManyAsync("insert into t values (?)", [[3], [3]]).Fails(ErrorKind.Database, Outcome.Unknown);

        await db.ExecAsync("commit");
        await db.ExecAsync("pragma journal_mode = delete");
        await db.ExecAsync("insert into t values (4), (4)").Fails(ErrorKind.Database, Outcome.Failed);
    }

    [Test]
    public async Task A_function_that_wrote_a_blob_and_threw_has_an_unknown_outcome([Values] bool inMemory, [Values] bool inTransaction)
    {
        await using var db = await DbHandle.OpenAsync(inMemory ? "sqlite::memory:" : Database.Dsn);
        await db.ExecAsync($"create table doc(body blob); insert into doc values (x'00'); {(inTransaction ? "begin" : "")}");

        await db.FuncAsync<int>(WriteBlobAndThrow).Fails(ErrorKind.Function, Outcome.Unknown);
        Assert.That(await db.ExecAsync("select hex(body) from doc").Scalar<string>(), Is.EqualTo("01"));
    }

    [Test]
    public async Task A_function_that_wrote_a_blob_and_was_cancelled_has_an_unknown_outcome()
    {
        using var stop = new CancellationTokenSource();
        await using var db = await DbHandle.OpenAsync(Database.Dsn, new() { OnConnectSql = [Schema], OnEvent = _ => stop.Cancel() });

        var call = db.FuncAsync<int>(
            static (WorkerContext context) =>
            {
                WriteBlob(context);
                context.Emit("written");
                Task.Delay(Timeout.Infinite, context.CancellationToken).GetAwaiter().GetResult();
                return 0;
            },
            [],
            stop.Token);

        Assert.That(Assert.CatchAsync(() => call), Has.Property(nameof(AsyncDbException.Outcome)).EqualTo(Outcome.Unknown));
    }

    [TestCase("pragma user_version = 3", Outcome.Unknown)]
    [TestCase("select * from t", Outcome.Failed)]
    public async Task A_function_that_threw_has_failed_only_if_it_wrote_nothing(string sql, Outcome outcome)
    {
        await using var db = await Open();
        await db.ExecAsync("select * from t");
        Database.Execute("insert into t values (1)");

        await db.FuncAsync<int>(RunAndThrow, [sql]).Fails(ErrorKind.Function, outcome);
    }

    [Test]
    public async Task A_query_whose_function_wrote_and_threw_has_an_unknown_outcome()
    {
        await using var db = await Open();
        await db.CreateFunctionAsync("run", RunAndThrow);

        await db.ExecAsync("select run('select 1')").Fails(ErrorKind.Function, Outcome.Failed);
        await db.ExecAsync("select run('insert into t values (1)')").Fails(ErrorKind.Function, Outcome.Unknown);
        Assert.That(StoredKeys, Is.EqualTo([1]));
    }

    [TestCase("select run(?), zeroblob(5000)", ErrorKind.Limit)]
    [TestCase("select run(?); begin; select nosuch; commit", ErrorKind.Database)]
    [TestCase("begin; select run(?); commit; select nosuch", ErrorKind.Database)]
    [TestCase("insert or fail into item values (1, run(?))", ErrorKind.Database)]
    public async Task A_failure_after_a_function_has_returned_is_unknown_only_if_that_wrote(string sql, ErrorKind kind)
    {
        await using var db = await DbHandle.OpenAsync(Database.Dsn, new() { OnConnectSql = [Schema], MaxResultBytes = 4096 });
        await db.CreateFunctionAsync("run", RunAndReturn);

        await db.ExecAsync(sql, ["select 1"]).Fails(kind, Outcome.Failed);
        await db.ExecAsync(sql, ["insert into t values (1)"]).Fails(kind, Outcome.Unknown);
        Assert.That(StoredKeys, Is.EqualTo([1]));
    }

    private static int RunAndReturn(WorkerContext context, string sql)
    {
        Run(context.Connection, sql);
        return 0;
    }

    private static void WriteBlob(WorkerContext context)
    {
        using var blob = new SqliteBlob((SqliteConnection)context.Connection, "doc", "body", rowid: 1);
        blob.WriteByte(1);
    }

    private static int WriteBlobAndThrow(WorkerContext context)
    {
        WriteBlob(context);
        throw new InvalidOperationException();
    }

    private static int RunAndThrow(WorkerContext context, string sql)
    {
        Run(context.Connection, sql);
        throw new InvalidOperationException();
    }
}
