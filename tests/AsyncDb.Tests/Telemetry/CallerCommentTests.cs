using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Telemetry;

internal sealed class CallerCommentTests
{
    private static readonly DbOptions Commenting = new() { CallerComments = true };

    [TestCase("/src/Orders.cs", "/*file='Orders.cs',line='57'*/ ")]
    [TestCase("C:\\src\\*' ?$1;\n\0é.cs", "/*file='%2A%27%20%3F%241%3B%0A%00%C3%A9.cs',line='57'*/ ")]
    [TestCase("", "")]
    public async Task The_server_sees_the_caller_before_each_statement(string file, string comment)
    {
        using var database = TestDatabase.Create(Engine.Postgres);
        await using var db = await DbHandle.OpenAsync(database.Dsn, Commenting);
        var result = await db.ExecAsync("select current_query(), ?; select current_query();", [1], default, file, 57);

        Assert.That(result.Rows[0][0], Is.EqualTo($"{comment}select current_query(), $1"));
        Assert.That(result.Next.Rows[0][0], Is.EqualTo($"{comment}select current_query()"));
        Assert.That(await db.StAttrAsync("Statement"), Is.EqualTo("select current_query()"));
    }

    [Test]
    public async Task One_text_has_a_comment_and_a_cached_statement_for_each_caller()
    {
        using var database = TestDatabase.Create(Engine.Postgres);
        await using var db = await DbHandle.OpenAsync(database.Dsn, Commenting);
        foreach (var line in new[] { 1, 2, 1, 2, 1, 2, 1, 2 })
        {
            Assert.That((await db.ExecAsync("select current_query()", default, default, "a.cs", line)).Scalar<string>(), Does.Contain($"line='{line}'"));
        }

        Assert.That((await db.ExecAsync("select count(*) from pg_prepared_statements where statement like '%a._s%query()'")).Scalar<int>(), Is.EqualTo(2));
    }

    [Test]
    public async Task Errors_and_attributes_speak_of_the_SQL_as_it_was_written([Values(Engine.Sqlite, Engine.Postgres)] Engine engine)
    {
        using var database = TestDatabase.Create(engine);
        async Task<object[]> Observe(DbOptions options)
        {
            await using var db = await DbHandle.OpenAsync(database.Dsn, options);
            var error = Assert.ThrowsAsync<AsyncDbException>(() => db.ExecAsync("select 1;\nselect ?, nowhere", [1]));
            var nul = Assert.ThrowsAsync<AsyncDbException>(() => db.ExecAsync("select 1\0, 2"));
            var column = (await db.ExecAsync("select 1 + 1")).Columns[0].Name;
            return [error.Position, error.Message, nul.Message, column, await db.StAttrAsync("Statement")];
        }

        Assert.That(await Observe(Commenting), Is.EqualTo(await Observe(null)));
    }

    [Test]
    public async Task MariaDB_sees_the_caller_too()
    {
        await using var db = await DbHandle.OpenAsync(MariaDbServer.Shared.Dsn(""), Commenting);
        var seen = await db.ExecAsync("select info from information_schema.processlist where id = connection_id()", default, default, "a.cs", 3);
        Assert.That(seen.Scalar<string>(), Does.StartWith("/*file='a.cs',line='3'*/ select"));
    }
}
