using AsyncDb.Tests.Behaviour;

namespace AsyncDb.Tests.SqliteOnly;

internal sealed class ArgumentTextTests : FreshFileFixture
{
    [TestCase("select * from words where words match ?", "top-secret", "no such column")]
    [TestCase("select * from words where words match ?", "NEAR(a b, secret)", "expected integer")]
    [TestCase("select * from words('a') where rank match ? order by rank", "secret()", "no such function")]
    [TestCase("attach ? as other", "no/secret/folder.db", "unable to open database")]
    public async Task An_error_does_not_quote_a_part_of_an_argument(string sql, string argument, string saying)
    {
        await using var db = await Open("create virtual table words using fts5(text); insert into words values ('a')");

        var error = await db.ExecAsync(sql, [argument]).Fails(ErrorKind.Database, Outcome.Failed, saying);
        Assert.That(error.ToString(), Does.Not.Contain("secret"));
    }

    [Test]
    public async Task An_error_in_a_row_of_many_does_not_quote_it_and_names_from_the_SQL_stay()
    {
        await using var db = await Open("create virtual table words using fts5(text)");

        var error = await db.ExecManyAsync("delete from words where words match ?", [["top-secret"]]).Fails(ErrorKind.Database);
        Assert.That(error.ToString(), Does.Not.Contain("secret"));
        await db.ExecAsync("select ? from words where words match 'a-typo'", ["typo"]).Fails(ErrorKind.Database, saying: "column: typo");
    }

    [Test]
    public async Task Quoted_text_with_a_NUL_is_exact_in_every_encoding([Values("UTF-8", "UTF-16le", "UTF-16be")] string encoding)
    {
        await using var db = await DbHandle.OpenAsync("sqlite::memory:", new() { OnConnectSql = [$"pragma encoding = '{encoding}'"] });
        foreach (var text in new[] { "a\0b", "\0", "<0>'\0é<1\0>\U0001F600", new string('\0', 3000) })
        {
            var literal = await db.FuncAsync<string>("quote", [text]);
            Assert.That(await db.ExecAsync($"select {literal}").Scalar<string>(), Is.EqualTo(text));
        }
    }
}
