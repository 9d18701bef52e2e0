namespace AsyncDb.Tests.PostgresOnly;

/// <summary>A list is an array wherever it stands, and never one text.</summary>
internal sealed class ListArgumentTests : PostgresFixture
{
    private const string DeleteOthers = "delete from t where v not in (?)";

    private static readonly object[] Lists =
    [
        new List<string> { "ann", "bo" }, new List<string>(), new List<object> { "ann", 1 }, new List<object>(), new List<int> { 1, 2 },
    ];

    [Test]
    public async Task A_list_in_parentheses_is_refused_with_the_remedy([Values] bool many)
    {
        await Db.ExecAsync("insert into t values (1, 'ann'), (2, 'bo'), (3, 'cy')");
        foreach (var list in Lists)
        {
            var error = await Failure(many ? Db.ExecManyAsync(DeleteOthers, [[list]]) : Db.ExecAsync(DeleteOthers, [list]));
            Assert.That(error.Message, Does.Contain("<> all(?)"));
            Assert.That(error.Hint, Does.Contain("<> all(?)"));
        }

        Assert.That(Keys(), Has.Count.EqualTo(3));
        await Db.ExecAsync("delete from t where v <> all(?)", [Lists[0]]);
        Assert.That(Keys(), Is.EqualTo(new[] { 1, 2 }));
    }

    [TestCase("select 'ann' <> ?")]
    [TestCase("select 'ann' not like ?")]
    [TestCase("select ?::jsonb")]
    public async Task A_list_is_not_taken_for_one_value(string sql) =>
        Assert.That((await Failure(Db.ExecAsync(sql.Replace("'ann'", "'ann'::text"), [new List<string>()]))).SqlState, Does.StartWith("42"));

    [Test]
    public async Task A_null_item_is_never_stored_as_a_word([Values] bool typed)
    {
        const string Insert = "insert into t(k, l) values (?, ?)";
        string[] items = ["NULL", null];
        object list = typed ? new TypedArg(items, "text[]") : items;
        await Db.ExecAsync("alter table t add l text[]");
        await Db.ExecAsync(Insert, [1, list]);
        await Db.ExecAsync("set array_nulls = off");
        Assert.That((await Failure(Db.ExecAsync(Insert, [2, list]))).Message, Does.Contain("array_nulls"));
        Assert.That((await Failure(Db.ExecManyAsync(Insert, [[3, list]]))).Message, Does.Contain("array_nulls"));
        Assert.That(await Cell("select l from t"), Is.EqualTo(items));
    }

    [Test]
    public async Task The_error_is_about_the_list_that_does_not_fit()
    {
        var error = await Failure(Db.ExecAsync("update t set v = coalesce(?, v) where v = any(?)", [Lists[0], "{ann}"]));
        Assert.That(error.Message, Does.Contain("text[]"));
    }

    [Test]
    public async Task A_list_cannot_be_given_the_type_of_one_value() =>
        Assert.That((await Failure(Db.ExecAsync(DeleteOthers, [new TypedArg(Lists[0], "text")]))).Kind, Is.EqualTo(ErrorKind.Usage));

    [Test]
    public async Task A_list_that_fitted_an_array_column_is_refused_once_that_holds_text([Values] bool inTransaction)
    {
        const string Delete = "delete from t where m <> ?";
        List<string> ok = ["ok"];
        await Db.ExecAsync("create type mood as enum ('ok'); alter table t add m mood[]; insert into t(k, m) values (1, '{ok}')");
        await (inTransaction ? Db.BeginWorkAsync() : Task.CompletedTask);
        await Db.ExecAsync(Delete, [ok]);
        await Db.ExecAsync(Delete, [ok]);
        await (inTransaction ? Db.CommitAsync() : Task.CompletedTask);
        Database.Execute("alter table t alter m type text using 'ok'");
        await (inTransaction ? Db.BeginWorkAsync() : Task.CompletedTask);
        Assert.That((await Failure(Db.ExecAsync(Delete, [ok]))).SqlState, Is.EqualTo("42883"));
    }
}
