using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Handles;

[TestFixture(Engine.Sqlite)]
[TestFixture(Engine.Postgres)]
public sealed class AttributeTests(Engine engine) : HandleSuite(engine)
{
    [Test]
    public async Task The_session_describes_itself()
    {
        Assert.That(await Db.AttrAsync("Driver"), Is.EqualTo(IsSqlite ? "SQLite" : "PostgreSQL"));
        Assert.That(await Db.AttrAsync("Name"), Does.EndWith(Database.Name));
        Assert.That(await Db.AttrAsync("ServerVersion"), Is.EqualTo(Database.Scalar<string>(IsSqlite ? "select sqlite_version()" : "show server_version")));
        Assert.That(
            await Db.AttrAsync(IsSqlite ? "BusyTimeout" : "BackendPid"),
            Is.EqualTo(IsSqlite ? 30_000 : await Db.ExecAsync("select pg_backend_pid()").Scalar<int>()));
    }

    [Test]
    public async Task Flags_have_their_defaults() => Assert.That(
        await Task.WhenAll("AutoCommit ReadOnly ChopBlanks PrintError InTransaction".Split().Select(name => Db.AttrAsync(name))),
        Is.EqualTo(new[] { true, false, false, false, false }));

    [Test]
    public async Task ReadOnly_refuses_writes_until_it_is_turned_off()
    {
        Assert.That(await Db.SetAttrAsync("ReadOnly", true), Is.True);
        await Insert(Db, 1).Fails(ErrorKind.Database, Outcome.Failed);
        await Db.ExecAsync("select 1; insert into t(k) values (2)").Fails(ErrorKind.Database, Outcome.Failed);
        await Db.ExecManyAsync("insert into t(k) values (?)", [[3]]).Fails(ErrorKind.Database, Outcome.Failed);

        Assert.That(await Db.SetAttrAsync("ReadOnly", 0), Is.False);
        await Insert(Db, 4);
        Assert.That(StoredKeys, Is.EqualTo(new[] { 4 }));
    }

    [Test]
    public async Task ChopBlanks_takes_trailing_spaces_off_what_is_read()
    {
        const string Query = "select cast(' a  ' as char(4))";
        await Db.SetAttrAsync("ChopBlanks", true);
        var chopped = await Db.ExecAsync(Query).Scalar<string>();
        await Db.SetAttrAsync("ChopBlanks", false);

        Assert.That((chopped, await Db.ExecAsync(Query).Scalar<string>()), Is.EqualTo((" a", " a  ")));
    }

    [Test]
    public async Task PrintError_also_logs_errors()
    {
        var log = new RecordingLog();
        var db = Open(new() { LoggerFactory = log });
        await db.ExecAsync("select * from quiet").Fails(ErrorKind.Database);
        await db.SetAttrAsync("PrintError", true);
        await db.ExecAsync("select * from loud").Fails(ErrorKind.Database);

        await log.Shows("loud");
        Assert.That(log.Text, Does.Not.Contain("quiet"));
    }

    [Test]
    public async Task A_private_attribute_holds_any_value()
    {
        Assert.That(await Db.AttrAsync("private_unset"), Is.Null);
        Assert.That(await Db.SetAttrAsync("private_tags", new[] { "a", "b" }), Is.EqualTo(new[] { "a", "b" }));
        Assert.That(await Db.AttrAsync("private_tags"), Is.TypeOf<string[]>().And.EqualTo(new[] { "a", "b" }));
    }

    [Test]
    public async Task A_wrong_name_or_value_is_an_error_that_says_what_would_do()
    {
        await Db.AttrAsync("RaiseError").Fails(ErrorKind.Usage, Outcome.NotRun, "AutoCommit, ReadOnly");
        await Db.SetAttrAsync(IsSqlite ? "BackendPid" : "BusyTimeout", 1).Fails(ErrorKind.Usage, Outcome.NotRun, "The known ones");
        await Db.SetAttrAsync("Driver", "x").Fails(ErrorKind.Usage, Outcome.NotRun, "read-only");
        await Db.SetAttrAsync("AutoCommit", "perhaps").Fails(ErrorKind.Usage, Outcome.NotRun, "true or false");
        await Db.SetAttrAsync("AutoCommit", null).Fails(ErrorKind.Usage, Outcome.NotRun, "true or false");
        await Db.StAttrAsync("ROWS").Fails(ErrorKind.Usage, Outcome.NotRun, "NAME, NAME_lc");
    }

    [Test]
    public async Task Statement_attributes_describe_the_statement_executed_last()
    {
        const string Query = """select id as "Id", price from priced where id > ? and id < ?""";
        await Db.ExecAsync("create table priced(id integer not null, price numeric(8,2))");
        await Db.ExecAsync(Query, [1, 2]);
        await Db.PingAsync();

        Assert.That(await Db.StAttrAsync("NAME"), Is.TypeOf<string[]>().And.EqualTo(new[] { "Id", "price" }));
        Assert.That(await Db.StAttrAsync("NAME_lc"), Is.EqualTo(new[] { "id", "price" }));
        Assert.That(await Db.StAttrAsync("NAME_uc"), Is.EqualTo(new[] { "ID", "PRICE" }));
        Assert.That(((string[])await Db.StAttrAsync("TYPE")).Select(type => type.Split('(')[0]), Is.EqualTo(new[] { "integer", "numeric" }).IgnoreCase);
        Assert.That(await Db.StAttrAsync("NULLABLE"), Is.EqualTo(new[] { false, true }));
        Assert.That(await Db.StAttrAsync("PRECISION"), Is.EqualTo(new int?[] { null, 8 }));
        Assert.That(await Db.StAttrAsync("SCALE"), Is.EqualTo(new int?[] { null, 2 }));
        Assert.That(await Db.StAttrAsync("NUM_OF_FIELDS"), Is.EqualTo(2));
        Assert.That(await Db.StAttrAsync("NUM_OF_PARAMS"), Is.EqualTo(2));
        Assert.That(await Db.StAttrAsync("Statement"), Is.EqualTo(Query));
    }

    [Test]
    public async Task Statement_attributes_follow_the_queue_through_scripts_streams_and_ExecMany()
    {
        _ = Db.ExecAsync("select 1 as one");
        var first = Db.StAttrAsync("NAME");
        _ = Db.ExecAsync("select 2 as two; select 3 as three");
        var second = Db.StAttrAsync("NAME");
        Assert.That(await Task.WhenAll(first, second), Is.EqualTo(new string[][] { ["one"], ["three"] }));

        await Db.StreamAsync("select 4 as four").CountAsync();
        Assert.That(await Db.StAttrAsync("NAME"), Is.EqualTo(new[] { "four" }));

        await Db.ExecManyAsync("insert into t values (?, ?)", [[1, "a"]]);
        Assert.That(await Db.StAttrAsync("Statement"), Is.EqualTo("insert into t values (?, ?)"));
        Assert.That((await Db.StAttrAsync("NUM_OF_PARAMS"), await Db.StAttrAsync("NUM_OF_FIELDS")), Is.EqualTo((2, 0)));
    }

    [Test]
    public async Task Every_request_has_a_twin_with_a_callback()
    {
        Assert.That((await Outcomes.ReplyOf<object>(done => Db.SetAttr("private_twin", 5, done))).Value, Is.EqualTo(5));
        Assert.That((await Outcomes.ReplyOf<object>(done => Db.Attr("private_twin", done))).Value, Is.EqualTo(5));
        Assert.That((await Outcomes.ReplyOf<bool>(done => Db.Ping(done))).Value);
        Assert.That((await Outcomes.ReplyOf<string>(done => Db.Func("quote", ["a"], done))).Value, Is.EqualTo("'a'"));
        Assert.That((await Outcomes.ReplyOf<int>(done => Db.Func((int n) => n + 1, [1], done))).Value, Is.EqualTo(2));
        foreach (var key in new[] { 1, 2 })
        {
            Assert.That((await Outcomes.ReplyOf<bool>(done => Db.BeginWork(done))).Value);
            await Insert(Db, key);
            Assert.That((await (key == 1 ? Outcomes.ReplyOf<bool>(done => Db.Rollback(done)) : Outcomes.ReplyOf<bool>(done => Db.Commit(done)))).Value);
        }

        Assert.That((await Outcomes.ReplyOf<object>(done => Db.StAttr("NUM_OF_PARAMS", done))).Value, Is.EqualTo(1));
        Assert.That(StoredKeys, Is.EqualTo(new[] { 2 }));
    }

    [Test]
    public async Task Every_request_obeys_a_token_that_is_cancelled_already()
    {
        var token = new CancellationToken(canceled: true);
        Task[] requests =
        [
            Db.AttrAsync("Name", token), Db.SetAttrAsync("private_cancelled", 1, token), Db.StAttrAsync("NAME", token), Db.BeginWorkAsync(token),
            Db.CommitAsync(token), Db.RollbackAsync(token), Db.FuncAsync<string>("quote", [1], token), Db.CreateFunctionAsync("f", () => 1, token), Db.PingAsync(token),
        ];

        Assert.That((await Db.AttrAsync("private_cancelled"), await Db.AttrAsync("InTransaction")), Is.EqualTo(((object)null, false)));
        Assert.That(requests.Select(request => request.Status), Is.All.EqualTo(TaskStatus.Canceled));
    }
}
