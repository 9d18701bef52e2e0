using AsyncDb.Ado;
using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.PostgresOnly;
using Dapper;

namespace AsyncDb.Tests.Sql;

/// <summary>PostgreSQL reads <c>@k</c> as the absolute value of <c>k</c>.</summary>
internal sealed class ForgottenArgumentTests : PostgresFixture
{
    [SetUp]
    public Task Fill() => Db.ExecAsync("insert into t(k) values (1), (2)");

    [TestCase("delete from t where k = @k")]
    [TestCase("delete from t where k=@k")]
    [TestCase("delete from t where k in (@k)")]
    [TestCase("delete from t where k = /* the key */@k")]
    [TestCase("delete from t where k = 1; delete from t where k = @k")]
    [TestCase("delete from t where k = @k and k > ?", 0)]
    [TestCase("delete from t where k = @k and k > $1", 0)]
    public async Task A_name_without_its_argument_is_refused(string sql, params object[] args)
    {
        await Db.ExecAsync(sql, args).Fails(ErrorKind.Usage, Outcome.NotRun, "placeholder 'k'");

        Assert.That(Keys(), Is.EqualTo(new[] { 1, 2 }));
    }

    [Test]
    public async Task Every_kind_of_request_refuses_it()
    {
        await Db.ExecManyAsync("delete from t where k = @k and k > ?", [[0]]).Fails(ErrorKind.Usage, saying: "placeholder 'k'");
        await Db.CopyOutAsync("copy (delete from t where k = @k returning k) to stdout", Stream.Null).Fails(ErrorKind.Usage, saying: "placeholder 'k'");
        await using var connection = new AsyncDbConnection(Database.Dsn);
        await connection.ExecuteAsync("delete from t where k = @k", new { key = 1 }).Fails(ErrorKind.Usage, saying: "placeholder 'k'");

        Assert.That(Keys(), Is.EqualTo(new[] { 1, 2 }));
    }

    [Test]
    public async Task Operators_with_the_sign_stay_operators()
    {
        var row = await Db.ExecAsync("""
            select @ n, @(n), a<@b, b@>a, a <@array[1], to_tsvector(s) @@to_tsquery('cat'), s ^@s, '@k'
            from (values (-3, array[1], array[1, 2], 'cat')) v(n, a, b, s)
            """).Row();

        Assert.That(row, Is.EqualTo(new object[] { 3, 3, true, true, true, true, true, "@k" }));
    }
}
