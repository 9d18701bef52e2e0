using System.Data.Common;
using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Handles;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.SqliteOnly;

public sealed class SqliteSessionTests() : HandleSuite(Engine.Sqlite)
{
    private const int Busy = 5;

    [Test]
    public async Task An_insert_that_returns_rows_succeeds_only_once_it_is_stored()
    {
        Task<DbResult> insert;
        await Db.PingAsync();
        using (Holding("begin; select * from t"))
        {
            insert = Db.ExecAsync("insert into t(k) values (1) returning k");
            await Task.Delay(500);
            Assert.That(insert.IsCompleted, Is.False);
        }

        Assert.That(await insert.Scalar<int>(), Is.EqualTo(1));
        Assert.That(StoredKeys, Is.EqualTo(new[] { 1 }));
    }

    [Test]
    public async Task A_write_whose_commit_meets_a_lock_fails_whatever_it_has_returned()
    {
        var db = Open();
        Assert.That(await db.SetAttrAsync("BusyTimeout", TimeSpan.FromMilliseconds(20)), Is.EqualTo(20));
        using (Holding("begin; select * from t"))
        {
            var error = await db.ExecAsync("insert into t(k) values (1) returning k").Fails(ErrorKind.Database, Outcome.Failed, "locked");
            Assert.That((error.ErrorCode, error.IsTransient), Is.EqualTo((Busy, true)));
            await db.StreamAsync("insert into t(k) values (2) returning k").CountAsync().AsTask().Fails(ErrorKind.Database, Outcome.Failed);
            await db.StreamAsync("insert into t(k) values (3) returning k").FirstAsync().AsTask().Fails(ErrorKind.Database, Outcome.Failed);
            await db.ExecManyAsync("insert into t(k) values (?)", [[4]]).Fails(ErrorKind.Database, Outcome.Failed);
            await db.ExecAsync("insert into t(k) values (5); select 1").Fails(ErrorKind.Database, Outcome.Failed);
        }

        await Insert(db, 6);
        Assert.That(StoredKeys, Is.EqualTo(new[] { 6 }));
    }

    [Test]
    public async Task Writes_queued_behind_a_begin_that_meets_a_lock_do_not_run()
    {
        var db = Open(new() { Attributes = new Dictionary<string, object> { ["BusyTimeout"] = 0 } });
        using var writer = Holding("begin immediate");
        Task[] queue = [db.ExecAsync("begin immediate"), Insert(db, 1), db.ExecAsync("commit")];

        await queue[0].Fails(ErrorKind.Database, Outcome.Failed, "locked");
        await queue[1].Fails(ErrorKind.TransactionAborted, Outcome.NotRun);
        await queue[2].Fails(ErrorKind.TransactionAborted);
    }

    [Test]
    public async Task The_attribute_and_the_pragma_are_one_busy_timeout()
    {
        await Db.ExecAsync("pragma busy_timeout = 40000");
        Assert.That(await Db.AttrAsync("BusyTimeout"), Is.EqualTo(40_000));
        await Db.SetAttrAsync("BusyTimeout", 50_000);
        Assert.That(await Db.ExecAsync("pragma busy_timeout").Scalar<int>(), Is.EqualTo(50_000));
        await Db.SetAttrAsync("BusyTimeout", -1).Fails(ErrorKind.Usage, Outcome.NotRun);
    }

    [Test]
    public async Task A_repeated_query_shows_a_column_that_another_session_has_added()
    {
        await Insert(Db, 1);
        await Task.WhenAll(Enumerable.Range(0, 10).Select(_ => Db.ExecAsync("select * from t where k = ?", [1])));
        Database.Execute("alter table t add column extra default 9");

        Assert.That((await Db.ExecAsync("select * from t where k = ?", [1])).Rows[0]["extra"], Is.EqualTo(9));
        Assert.That(await Db.StAttrAsync("NAME"), Is.EqualTo(new[] { "k", "v", "extra" }));
    }

    [Test]
    public async Task A_failed_statement_or_script_leaves_its_transaction_usable()
    {
        await Task.WhenAll(Db.BeginWorkAsync(), Insert(Db, 1));
        await Insert(Db, 1).Fails(ErrorKind.Database, Outcome.Failed);
        await Db.ExecAsync("insert into t(k) values (2); insert into t(k) values (1)").Fails(ErrorKind.Database, Outcome.Failed);
        await Db.CommitAsync();

        Assert.That(StoredKeys, Is.EqualTo(new[] { 1 }));
    }

    [Test]
    public async Task A_typed_savepoint_is_a_transaction_too()
    {
        await Task.WhenAll(Db.ExecAsync("savepoint s"), Insert(Db, 1));
        Assert.That(await Db.AttrAsync("InTransaction"), Is.True);
        await Db.ExecAsync("insert or rollback into t(k) values (1)").Fails(ErrorKind.Database);

        await Insert(Db, 2).Fails(ErrorKind.TransactionAborted, Outcome.NotRun);
        await Db.ExecAsync("release s").Fails(ErrorKind.TransactionAborted);
        Assert.That(StoredKeys, Is.Empty);
    }

    [Test]
    public async Task A_conflict_clause_that_keeps_rows_has_an_unknown_outcome()
    {
        await Db.ExecAsync("insert or fail into t(k) values (1), (2), (1)").Fails(ErrorKind.Database, Outcome.Unknown, "kept the 2 row");
        await Db.ExecAsync("insert or fail into t(k) values (1), (3)").Fails(ErrorKind.Database, Outcome.Failed);

        Assert.That(StoredKeys, Is.EqualTo(new[] { 1, 2 }));
    }

    [TestCase("abort", Outcome.Failed)]
    [TestCase("fail", Outcome.Unknown)]
    public async Task What_a_failing_trigger_keeps_shows_in_the_outcome(string action, Outcome outcome)
    {
        await Db.ExecAsync($"create trigger noting_{action} before insert on t when new.k = 1 begin insert into t(k) values (9); select raise({action}, 'no'); end");
        await Insert(Db, 1).Fails(ErrorKind.Database, outcome);

        Assert.That(StoredKeys, Has.Count.EqualTo(outcome == Outcome.Unknown ? 1 : 0));
    }

    [TestCase("", true, Outcome.Failed)]
    [TestCase("on conflict do nothing", false, Outcome.Failed)]
    [TestCase("on conflict do nothing", true, Outcome.Unknown)]
    public async Task Rows_that_SQLite_cannot_take_back_after_a_mismatch_show_in_the_outcome(string clause, bool inTransaction, Outcome outcome)
    {
        await (inTransaction ? Db.BeginWorkAsync() : Task.CompletedTask);
        await Db.ExecAsync($"insert into t(k) values (1), (?) {clause}", ["text"]).Fails(ErrorKind.Database, outcome, "mismatch");

        Assert.That(await Db.ExecAsync("select count(*) from t").Scalar<int>(), Is.EqualTo(outcome == Outcome.Unknown ? 1 : 0));
    }

    [Test]
    public async Task A_script_may_hold_statements_that_cannot_run_in_a_transaction()
    {
        var first = await Db.ExecAsync("pragma user_version = 4; insert into t(k) values (1); vacuum; pragma user_version");

        Assert.That(first.AndFollowing().Last().Scalar<int>(), Is.EqualTo(4));
        await Db.ExecAsync("insert into t(k) values (2); vacuum; insert into t(k) values (2)").Fails(ErrorKind.Database, Outcome.Unknown);
    }

    [Test]
    public async Task An_error_of_SQLites_own_functions_does_not_quote_the_argument()
    {
        var error = await Db.ExecAsync("select json_extract('{}', ?)", ["private"]).Fails(ErrorKind.Database, Outcome.Failed, "JSON path");

        Assert.That(error.ToString(), Does.Not.Contain("private"));
    }

    private DbConnection Holding(string sql)
    {
        var connection = Database.Connect();
        using var command = connection.CreateCommand();
        command.CommandText = sql;
        command.ExecuteNonQuery();
        return connection;
    }
}
