using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Handles;

[TestFixture(Engine.Sqlite)]
[TestFixture(Engine.Postgres)]
public sealed class NamedFunctionTests(Engine engine) : HandleSuite(engine)
{
    [Test]
    public async Task A_quoted_value_reads_back_as_itself()
    {
        foreach (var value in new object[] { null, "", "it's", @"back\slash\'", "?; -- $1", "\U0001F600", 42, long.MinValue, -2.5, new byte[] { 0, 39, 255 } })
        {
            var literal = await Db.FuncAsync<string>("quote", [value]);
            Assert.That((await Db.ExecAsync($"select {literal}")).Rows[0][0], Is.EqualTo(value), literal);
        }

        Assert.That(await Db.ExecAsync($"select 1-{await Db.FuncAsync<string>("quote", [-1])}").Scalar<int>(), Is.EqualTo(2));
    }

    [Test]
    public async Task A_quoted_identifier_is_that_name([Values("select", "Mixed Case", "a\"b", "x\"; drop table t; --")] string name)
    {
        var quoted = await Db.FuncAsync<string>("quote_identifier", [name]);

        Assert.That((await Db.ExecAsync($"select 1 as {quoted}")).Columns.Single().Name, Is.EqualTo(name));
    }

    [Test]
    public async Task Describe_gives_the_statement_attributes_and_runs_nothing()
    {
        var described = await Db.FuncAsync<Dictionary<string, object>>("describe", ["insert into t values (1, ?) returning k, v"]);

        Assert.That(described["NAME"], Is.EqualTo(new[] { "k", "v" }));
        Assert.That((described["NUM_OF_PARAMS"], described["NUM_OF_FIELDS"], described["Statement"]), Is.EqualTo((1, 2, "insert into t values (1, ?) returning k, v")));
        Assert.That(StoredKeys, Is.Empty);
    }

    [Test]
    public async Task Describe_sees_a_column_that_another_session_has_added()
    {
        await Db.ExecAsync("select * from t");
        Database.Execute("alter table t add column extra text");

        Assert.That((await Db.FuncAsync<Dictionary<string, object>>("describe", ["select * from t"]))["NAME"], Is.EqualTo(new[] { "k", "v", "extra" }));
    }

    [Test]
    public async Task Each_driver_has_a_function_of_its_own()
    {
        await Insert(Db, 77);

        Assert.That(
            await (IsSqlite ? Db.FuncAsync<object>("last_insert_rowid") : Db.FuncAsync<object>("parameter_status", ["client_encoding"])),
            Is.EqualTo(IsSqlite ? 77 : (object)"UTF8"));
    }

    [Test]
    public async Task A_wrong_name_or_argument_is_an_error_that_says_what_would_do()
    {
        await Db.FuncAsync<object>(IsSqlite ? "parameter_status" : "last_insert_rowid").Fails(ErrorKind.Usage, Outcome.NotRun, "quote, quote_identifier, describe");
        await Db.FuncAsync<object>("quote").Fails(ErrorKind.Usage, Outcome.NotRun, "takes 1 argument");
        await Db.FuncAsync<object>("quote_identifier", ["a\0b"]).Fails(ErrorKind.Usage, Outcome.NotRun, "NUL");
        await Db.FuncAsync<object>("describe", ["select 1; select 2"]).Fails(ErrorKind.Usage, Outcome.NotRun, "one statement");
        await Db.FuncAsync<object>("describe", ["select * from missing"]).Fails(ErrorKind.Database, Outcome.Failed, "missing");
    }

    [Test]
    public async Task What_only_the_other_driver_can_do_is_refused() =>
        await (IsSqlite ? Db.CopyOutAsync("copy t to stdout", Stream.Null) : Db.CreateFunctionAsync("one", () => 1)).Fails(ErrorKind.Usage, Outcome.NotRun);
}
