using System.Data.Common;
using System.Runtime.CompilerServices;

namespace AsyncDb.Tests.Behaviour;

public sealed partial class ExecutorTests
{
    [Test]
    public async Task A_database_error_has_its_code_and_details_and_shows_no_argument()
    {
        await Db.ExecAsync("create unique index t_v on t(v); insert into t values (1, 'private')");
        var error = await Fails(db => db.ExecAsync("insert into t values (?, ?)", [2, "private"]), ErrorKind.Database, Outcome.Failed);

        Assert.That(error, Is.InstanceOf<DbException>());
        Assert.That((error.IsTransient, error.StatementIndex, error.RowIndex), Is.EqualTo((false, (int?)null, (long?)null)));
        Assert.That(error.ToString(), Does.Contain("unique").IgnoreCase.And.Not.Contain("private"));
        Assert.That(
            (error.SqlState, error.ErrorCode, error.ConstraintName, error.TableName),
            Is.EqualTo(IsSqlite ? (null, 2067, null, null) : ("23505", 0, "t_v", "t")));
        Assert.That(error.Detail, IsSqlite ? Is.Null : Does.Contain("already exists"));
    }

    [Test]
    public async Task An_error_has_its_position_in_the_text_as_the_app_wrote_it()
    {
        const string Sql = "select 'é'; select ?, ?, kk from t";
        var error = await Fails(db => db.ExecAsync(Sql, [1, 2]), ErrorKind.Database, Outcome.Failed, "kk");

        Assert.That(error.Position, Is.EqualTo(Sql.IndexOf("kk", StringComparison.Ordinal) + 1));
        Assert.That(error.Hint, IsSqlite ? Is.Null : Does.Contain("t.k"));
    }

    [Test]
    public async Task Every_kind_of_call_names_its_file_and_line()
    {
        (Func<IDbExecutor, Task> Call, int Line)[] calls =
        [
            (db => db.ExecAsync("nonsense"), Line()),
            (db => db.StreamAsync("nonsense").CountAsync().AsTask(), Line()),
            (db => db.ExecManyAsync("nonsense", [[]]), Line()),
            (async db => _ = (await Outcomes.ReplyOf<DbResult>(done => db.Exec("nonsense", [], done))).Value, Line()),
        ];
        foreach (var (call, line) in calls)
        {
            var error = await Fails(call, ErrorKind.Database, saying: $"ExecutorTests.Errors.cs:{line}");
            Assert.That((Path.GetFileName(error.CallerFile), error.CallerLine), Is.EqualTo(("ExecutorTests.Errors.cs", line)));
        }

        static int Line([CallerLineNumber] int line = 0) => line;
    }

    [Test]
    public async Task An_error_after_many_rows_fails_the_whole_query() =>
        await Fails(db => db.ExecAsync(FailingAtRow(30_000)), ErrorKind.Database, Outcome.Failed);

    [Test]
    public async Task A_statement_with_options_out_of_range_is_refused()
    {
        await Fails(db => db.ExecAsync(new Statement("select 1") { Timeout = TimeSpan.Zero }), ErrorKind.Usage, Outcome.NotRun, "Statement.Timeout");
        await Fails(db => db.ExecAsync(new Statement("select 1") { MaxRetries = -1 }), ErrorKind.Usage, Outcome.NotRun, "Statement.MaxRetries");
    }

    // Both databases refuse the absolute value of the smallest integer.
    private static string FailingAtRow(int row) => $"select abs(-9223372036854775807 - n / {row}) from ({Numbers(row)}) as numbers";
}
