using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Handles;

[TestFixture(Engine.Sqlite)]
[TestFixture(Engine.Postgres)]
public sealed class TransactionTests(Engine engine) : HandleSuite(engine)
{
    /// <summary>With 1 in the table, this ends the transaction on SQLite and fails it on PostgreSQL.</summary>
    private string Spoiler => IsSqlite ? "insert or rollback into t(k) values (1)" : "insert into t(k) values (1)";

    [Test]
    public async Task Only_a_commit_shows_a_transaction_to_others([Values] bool isTyped, [Values] bool commits)
    {
        await Begin(isTyped);
        await Insert(Db, 1);
        Assert.That((await InTransaction(), StoredKeys.Count), Is.EqualTo((true, 0)));

        await (commits ? Commit(isTyped) : Rollback(isTyped));
        Assert.That((await InTransaction(), StoredKeys.Count), Is.EqualTo((false, commits ? 1 : 0)));
    }

    [Test]
    public async Task A_typed_begin_and_a_called_commit_go_together_and_so_does_the_reverse([Values] bool beginIsTyped)
    {
        await Task.WhenAll(Begin(beginIsTyped), Insert(Db, 1), Commit(!beginIsTyped));

        Assert.That((await InTransaction(), StoredKeys.Count), Is.EqualTo((false, 1)));
    }

    [Test]
    public async Task A_second_begin_and_a_commit_of_nothing_are_errors_and_a_rollback_of_nothing_is_not()
    {
        await Db.RollbackAsync();
        await Db.CommitAsync().Fails(ErrorKind.Usage, Outcome.NotRun, "no transaction");
        await Task.WhenAll(Db.BeginWorkAsync(), Insert(Db, 1));
        await Db.BeginWorkAsync().Fails(ErrorKind.Usage, Outcome.NotRun, "open already");
        await Db.CommitAsync();

        Assert.That(StoredKeys, Is.EqualTo(new[] { 1 }));
    }

    [Test]
    public async Task Without_AutoCommit_a_transaction_is_always_open()
    {
        await Db.SetAttrAsync("AutoCommit", false);
        Assert.That(await InTransaction());
        await Db.BeginWorkAsync().Fails(ErrorKind.Usage, Outcome.NotRun, "AutoCommit");

        await Task.WhenAll(Db.CommitAsync(), Insert(Db, 1), Db.CommitAsync(), Insert(Db, 2), Db.RollbackAsync(), Insert(Db, 3), Db.ExecAsync("commit"), Insert(Db, 4));
        Assert.That(StoredKeys, Is.EqualTo(new[] { 1, 3 }));
        Assert.That(await InTransaction());

        await Db.SetAttrAsync("AutoCommit", true);
        Assert.That(StoredKeys, Is.EqualTo(new[] { 1, 3, 4 }));
        Assert.That(await InTransaction(), Is.False);
    }

    [Test]
    public async Task Without_AutoCommit_scripts_ExecMany_and_functions_wait_for_the_commit_too()
    {
        await Db.SetAttrAsync("AutoCommit", false);
        Func<Task>[] writes =
        [
            () => Db.ExecAsync("insert into t(k) values (1); insert into t(k) values (2)"),
            () => Db.ExecManyAsync("insert into t(k) values (?)", [[3]]),
            () => Db.FuncAsync<int>(RunInWorker, ["insert into t(k) values (4)"]),
        ];
        foreach (var write in writes)
        {
            await write();
            await Db.RollbackAsync();
        }

        Assert.That(StoredKeys, Is.Empty);
    }

    [Test]
    public async Task Turning_AutoCommit_on_reports_a_transaction_that_cannot_be_committed()
    {
        await Task.WhenAll(Db.SetAttrAsync("AutoCommit", false), Insert(Db, 1));
        await Db.ExecAsync(Spoiler).Fails(ErrorKind.Database);

        await Db.SetAttrAsync("AutoCommit", true).Fails(ErrorKind.TransactionAborted, Outcome.Failed);
        await Insert(Db, 2);
        Assert.That(StoredKeys, Is.EqualTo(new[] { 2 }));
    }

    [Test]
    public async Task Requests_queued_behind_the_end_of_a_transaction_do_not_run_outside_it([Values] bool isTyped)
    {
        Task[] queue;
        using (await WorkerPause.Begin(Db))
        {
            queue = [Begin(isTyped), Insert(Db, 1), Db.ExecAsync(Spoiler), Insert(Db, 2), Commit(isTyped), Insert(Db, 3)];
        }

        await Task.WhenAll(queue[0], queue[1], queue[5]);
        await queue[2].Fails(ErrorKind.Database, Outcome.Failed);
        await queue[3].Fails(ErrorKind.TransactionAborted);
        await queue[4].Fails(ErrorKind.TransactionAborted);
        Assert.That(StoredKeys, Is.EqualTo(new[] { 3 }));
    }

    [Test]
    public async Task An_aborted_transaction_refuses_every_kind_of_work_until_it_is_rolled_back([Values] bool isTyped)
    {
        await Task.WhenAll(Db.BeginWorkAsync(), Insert(Db, 1));
        await Db.ExecAsync(Spoiler).Fails(ErrorKind.Database);

        await Db.ExecAsync("select 1").Fails(ErrorKind.TransactionAborted, Outcome.NotRun);
        await Db.ExecAsync("select 1; insert into t(k) values (2)").Fails(ErrorKind.TransactionAborted, Outcome.NotRun);
        await Db.StreamAsync("select 1").CountAsync().AsTask().Fails(ErrorKind.TransactionAborted, Outcome.NotRun);
        await Db.ExecManyAsync("insert into t(k) values (?)", [[3]]).Fails(ErrorKind.TransactionAborted, Outcome.NotRun);
        await Db.FuncAsync<int>(RunInWorker, ["insert into t(k) values (4)"]).Fails(ErrorKind.TransactionAborted, Outcome.NotRun);
        await Db.PingAsync();
        Assert.That(await InTransaction());

        await Task.WhenAll(Rollback(isTyped), Insert(Db, 5));
        Assert.That(StoredKeys, Is.EqualTo(new[] { 5 }));
    }

    [Test]
    public async Task A_typed_begin_does_not_revive_an_aborted_transaction()
    {
        await Task.WhenAll(Db.BeginWorkAsync(), Insert(Db, 1));
        await Db.ExecAsync(Spoiler).Fails(ErrorKind.Database);

        await Db.ExecAsync("begin").Fails(ErrorKind.TransactionAborted, Outcome.NotRun);
        await Db.CommitAsync().Fails(ErrorKind.TransactionAborted, Outcome.Failed);
    }

    [Test]
    public async Task Requests_queued_behind_a_begin_that_fails_do_not_run_without_it()
    {
        Task[] queue;
        using (await WorkerPause.Begin(Db))
        {
            queue = [Db.ExecAsync("begin no such mode"), Insert(Db, 1), Insert(Db, 2), Db.CommitAsync(), Insert(Db, 3)];
        }

        await queue[0].Fails(ErrorKind.Database);
        await queue[1].Fails(ErrorKind.TransactionAborted, Outcome.NotRun, "could not be begun");
        await queue[2].Fails(ErrorKind.TransactionAborted, Outcome.NotRun);
        await queue[3].Fails(ErrorKind.TransactionAborted);
        await queue[4];
        Assert.That(StoredKeys, Is.EqualTo(new[] { 3 }));
    }

    [Test]
    public async Task A_caller_that_has_seen_its_begin_fail_needs_no_rollback()
    {
        await Db.ExecAsync("begin no such mode").Fails(ErrorKind.Database);
        await Insert(Db, 1);

        Assert.That(StoredKeys, Is.EqualTo(new[] { 1 }));
    }

    [Test]
    public async Task A_rollback_to_a_typed_savepoint_saves_the_transaction()
    {
        await Task.WhenAll(Db.BeginWorkAsync(), Insert(Db, 1), Db.ExecAsync("savepoint s"), Insert(Db, 2));
        await Insert(Db, 1).Fails(ErrorKind.Database);
        await Task.WhenAll(Db.ExecAsync("rollback to savepoint s"), Insert(Db, 3), Db.ExecAsync("release s"), Db.CommitAsync());

        Assert.That(StoredKeys, Is.EqualTo(new[] { 1, 3 }));
    }

    [Test]
    public async Task A_usage_error_leaves_the_transaction_as_it_was()
    {
        await Task.WhenAll(Db.BeginWorkAsync(), Insert(Db, 1));
        await Db.ExecAsync("select ?, ?", [1]).Fails(ErrorKind.Usage);
        await Db.CommitAsync();

        Assert.That(StoredKeys, Is.EqualTo(new[] { 1 }));
    }

    [Test]
    public async Task A_commit_that_the_database_refuses_ends_the_transaction([Values] bool isTyped)
    {
        await Db.ExecAsync("create table child(k integer references t deferrable initially deferred)");
        await Task.WhenAll(Begin(isTyped), Insert(Db, 1), Db.ExecAsync("insert into child values (9)"));
        var (commit, next) = (Commit(isTyped), Insert(Db, 2));

        await commit.Fails(ErrorKind.Database, Outcome.Failed);
        await next;
        var stored = StoredKeys;
        await Task.WhenAll(Db.RollbackAsync(), Db.ExecAsync("drop table child"));
        Assert.That(stored, Is.EqualTo(new[] { 2 }));
    }

    [Test]
    public async Task A_script_that_fails_inside_its_own_transaction_leaves_none_open()
    {
        await Db.ExecAsync("begin; insert into t(k) values (1); insert into t(k) values (1); commit").Fails(ErrorKind.Database, Outcome.Failed);
        await Insert(Db, 2);

        Assert.That(StoredKeys, Is.EqualTo(new[] { 2 }));
    }

    [Test]
    public async Task A_script_that_fails_after_its_own_commit_has_an_unknown_outcome()
    {
        await Db.ExecAsync("begin; insert into t(k) values (1); commit; insert into t(k) values (1)").Fails(ErrorKind.Database, Outcome.Unknown, "took effect");

        Assert.That(StoredKeys, Is.EqualTo(new[] { 1 }));
    }

    [Test]
    public async Task A_function_that_throws_inside_its_own_transaction_leaves_none_open()
    {
        await Db.FuncAsync<int>(RunInWorker, ["begin; insert into t(k) values (1); insert into t(k) values (1)"]).Fails(ErrorKind.Function);
        await Insert(Db, 2);

        Assert.That(StoredKeys, Is.EqualTo(new[] { 2 }));
    }

    private static int RunInWorker(WorkerContext context, string sql)
    {
        using var command = context.Connection.CreateCommand();
        command.CommandText = sql;
        return command.ExecuteNonQuery();
    }

    private Task Begin(bool isTyped) => isTyped ? Db.ExecAsync("BEGIN") : Db.BeginWorkAsync();

    private Task Commit(bool isTyped) => isTyped ? Db.ExecAsync("/* done */ commit;") : Db.CommitAsync();

    private Task Rollback(bool isTyped) => isTyped ? Db.ExecAsync("rollback") : Db.RollbackAsync();

    private async Task<bool> InTransaction() => (bool)await Db.AttrAsync("InTransaction");
}
