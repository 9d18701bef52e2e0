using AsyncDb.Tests.Support;
using MySqlConnector;

namespace AsyncDb.Tests.Providers;

internal sealed class MariaDbTransactionTests : MariaDbFixture
{
    [Test]
    public async Task Requests_and_SQL_control_the_same_transaction()
    {
        await Db.BeginWorkAsync();
        await Db.ExecAsync("insert into t values (1, 'a')");
        Assert.That(Keys, Is.Empty);
        await Db.ExecAsync("commit and chain; insert into t values (2, 'b')");
        Assert.That(await Db.AttrAsync("InTransaction"), Is.True);
        await Db.RollbackAsync();

        await Db.ExecAsync("start transaction; insert into t values (3, 'c')");
        await FailureOf(Db.ExecAsync("insert into t values (3, 'again')"));
        await Db.CommitAsync();
        Assert.That(await Db.AttrAsync("InTransaction"), Is.False);
        Assert.That(Keys, Is.EqualTo(new[] { 1, 3 }));
    }

    [Test]
    public async Task Autocommit_turned_off_in_SQL_counts_as_an_open_transaction()
    {
        await Db.ExecAsync("set autocommit = 0; insert into t values (1, 'a')");
        await Db.CommitAsync();
        await Db.ExecAsync("insert into t values (2, 'b')");
        await Db.RollbackAsync();
        Assert.That(await Db.AttrAsync("InTransaction"), Is.True);
        Assert.That(Keys, Is.EqualTo(new[] { 1 }));
    }

    [Test]
    public async Task A_script_of_writes_is_all_or_nothing()
    {
        await using var db = DbHandle.Open($"{Dsn};AllowUserVariables=true");
        var error = await FailureOf(db.ExecAsync("insert into t values (1, 'a'); set @k = 1; insert into t values (@k, 'b')"));
        Assert.That((error.Outcome, error.StatementIndex), Is.EqualTo((Outcome.Failed, 2)));
        Assert.That(error.Message, Does.Contain("the whole script was rolled back"));
        Assert.That(Keys, Is.Empty);
    }

    [Test]
    public async Task A_script_with_DDL_says_what_stays()
    {
        var error = await FailureOf(Db.ExecAsync("insert into t values (1, 'a'); create table u (k int); insert into t values (1, 'b')"));
        Assert.That(error.Outcome, Is.EqualTo(Outcome.Unknown));
        Assert.That(error.Message, Does.Contain("statements before it took effect"));
        Assert.That(Keys, Is.EqualTo(new[] { 1 }));
    }

    [TestCase("create table u (k int)")]
    [TestCase("/* tidy */ TRUNCATE t")]
    [TestCase("begin")]
    public async Task A_statement_that_would_commit_the_transaction_is_refused(string sql)
    {
        await Db.ExecAsync("begin; insert into t values (1, 'a'); create temporary table scratch (k int)");
        var error = await FailureOf(Db.ExecAsync(sql));
        await Db.RollbackAsync();

        Assert.That((error.Kind, error.Outcome), Is.EqualTo((ErrorKind.Usage, Outcome.NotRun)));
        Assert.That(Keys, Is.Empty);
    }

    [TestCase("create table u (k int)")]
    [TestCase("create table t (k int)")]
    [TestCase("begin commit; start transaction; end")]
    public async Task A_commit_inside_a_procedure_is_not_passed_off_as_a_rollback(string body)
    {
        await Db.ExecAsync($"create procedure p() {body}");
        await Db.ExecAsync("begin; insert into t values (1, 'a')");
        var call = await FailureOf(Db.ExecAsync("call p()"));
        var later = await FailureOf(Db.ExecAsync("insert into t values (2, 'b')"));
        var commit = await FailureOf(Db.CommitAsync());

        Assert.That((call.Outcome, later.Outcome, commit.Outcome), Is.EqualTo((Outcome.Unknown, Outcome.NotRun, Outcome.Unknown)));
        Assert.That(new[] { call.Message, later.Message, commit.Message }, Has.None.Contain("rolled"));
        Assert.That(Keys, Is.EqualTo(new[] { 1 }));
    }

    [Test]
    public async Task A_commit_inside_a_function_stops_the_rest_of_the_transaction()
    {
        await Db.BeginWorkAsync();
        await Db.FuncAsync<int>((WorkerContext context) =>
        {
            using var command = context.Connection.CreateCommand();
            command.CommandText = "insert into t values (1, 'a'); create table u (k int)";
            return command.ExecuteNonQuery();
        });
        var later = await FailureOf(Db.ExecAsync("insert into t values (2, 'b')"));

        Assert.That((later.Kind, (await FailureOf(Db.CommitAsync())).Outcome), Is.EqualTo((ErrorKind.TransactionAborted, Outcome.Unknown)));
        Assert.That(Keys, Is.EqualTo(new[] { 1 }));
    }

    [Test]
    public async Task After_a_deadlock_the_rest_of_the_transaction_does_not_run()
    {
        Outside("insert into t values (1, ''), (2, '')");
        await Db.ExecAsync("begin; update t set v = 'ours' where k = 1");

        // The server gives up the transaction that has changed less.
        using var rival = Server.Connect(Database);
        new MySqlCommand("begin; insert into t select seq, '' from seq_100_to_200; update t set v = 'theirs' where k = 2", rival).ExecuteNonQuery();
        var ours = Db.ExecAsync("update t set v = 'ours' where k = 2");
        var queued = Db.ExecAsync("insert into t values (3, 'ours')");
        var commit = Db.CommitAsync();
        await new MySqlCommand("update t set v = 'theirs' where k = 1; commit", rival).ExecuteNonQueryAsync();

        var deadlock = await FailureOf(ours);
        Assert.That((deadlock.SqlState, deadlock.IsTransient, deadlock.Outcome), Is.EqualTo(("40001", true, Outcome.Failed)));
        Assert.That((await FailureOf(queued)).Kind, Is.EqualTo(ErrorKind.TransactionAborted));
        Assert.That((await FailureOf(commit)).Outcome, Is.EqualTo(Outcome.Failed));
        Assert.That(Outside("select k from t where v = 'ours'"), Is.Empty);
    }

    [Test]
    public async Task A_table_that_cannot_roll_back_makes_the_outcome_unknown([Values("MyISAM", "Aria")] string engine)
    {
        await Db.ExecAsync($"alter table t engine = {engine}");
        AsyncDbException[] errors =
        [
            await FailureOf(Db.ExecAsync("insert into `t` values (1, 'a'), (1, 'b')")),
            await FailureOf(Db.ExecAsync("insert into t values (2, 'a'); select nothing")),
            await FailureOf(Db.ExecAsync("begin; insert into t values (3, 'a'); select nothing; commit")),
            await FailureOf(Db.ExecManyAsync("insert into t values (?, '')", [[4], [4]])),
            await FailureOf(await CancelInSleep("insert into t values (5, 'a'); select sleep(100)")),
        ];

        Assert.That(errors.Select(error => error.Outcome), Has.All.EqualTo(Outcome.Unknown));
        Assert.That(errors.Select(error => error.Message), Has.None.Contain("was rolled back").And.None.Contain("no row was stored"));
        Assert.That(Keys, Is.EqualTo(new[] { 1, 2, 3, 4, 5 }));
        Assert.That((await Db.ExecAsync("select @@in_transaction")).Scalar<int>(), Is.Zero);
    }

    [Test]
    public async Task A_cancelled_procedure_may_have_taken_effect()
    {
        await Db.ExecAsync("create procedure p() begin insert into t values (1, 'a'); select sleep(100); end");
        Assert.That((await FailureOf(await CancelInSleep("call p()"))).Outcome, Is.EqualTo(Outcome.Unknown));
        Assert.That(Keys, Is.EqualTo(new[] { 1 }));
    }

    [Test]
    public async Task Disposing_rolls_back_and_closes_the_connection()
    {
        await Db.ExecAsync("begin; insert into t values (1, 'a')");
        await Db.DisposeAsync();
        await Wait.Until(() => !IsAnyone("true"), "the server has closed the connection");
        Assert.That(Keys, Is.Empty);
    }
}
