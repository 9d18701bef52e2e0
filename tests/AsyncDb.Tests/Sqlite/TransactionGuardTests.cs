using System.Data.Common;
using AsyncDb.Tests.Behaviour;
using Microsoft.Data.Sqlite;

namespace AsyncDb.Tests.SqliteOnly;

/// <summary>A function that reaches the connection cannot make a part of an all-or-nothing request last.</summary>
internal sealed class TransactionGuardTests : FreshFileFixture
{
    private const string Cause = "commit or roll back";

    private static readonly string[] Endings =
        ["commit", "commit; begin", "rollback", "rollback; begin; insert into t values (7)", "rollback; insert into t values (7)"];

    private static DbConnection _kept;

    [Test]
    public async Task One_that_ends_the_transaction_fails_it_whole([ValueSource(nameof(Endings))] string ending)
    {
        await using var pool = new DbPool(Database.Dsn, new() { SqlFunctions = new Dictionary<string, Delegate> { ["run"] = RunSql }, InitFunction = Keep });
        foreach (var function in (string[])["run", "registered"])
        {
            var call = $"select {function}('{ending}')";
            await pool.ExecBatchAsync(Batch("insert into t values (1)", call, "insert into t values (1)")).Fails(ErrorKind.Usage, Outcome.Failed, Cause);
            await pool.ExecAsync($"insert into t values (1); {call}; insert into t values (2)").Fails(ErrorKind.Usage, Outcome.Failed, Cause);
            await pool.FuncInTransactionAsync<int>(GoOnAfter, [call]).Fails(ErrorKind.Usage, Outcome.Failed, Cause);
            await pool.ExecManyAsync($"insert into t {call}", [[], []]).Fails(ErrorKind.Usage, Outcome.Failed, Cause);

            await using var scope = await pool.BeginScopeAsync();
            await scope.ExecAsync("insert into t values (1)");
            await scope.ExecAsync(call).Fails(ErrorKind.Usage, Outcome.Failed, Cause);
            await scope.ExecAsync("insert into t values (2)").Fails(ErrorKind.TransactionAborted, Outcome.NotRun);
            await scope.CommitAsync().Fails(ErrorKind.TransactionAborted, Outcome.Failed);
        }

        foreach (var function in (Delegate[])[RunSql, static (string sql) => Run(_kept, sql)])
        {
            await using var scope = await pool.BeginScopeAsync();
            await scope.ExecAsync("insert into t values (1)");
            await scope.FuncAsync(function, [ending]).Fails(ErrorKind.Usage, Outcome.Unknown, Cause);
            await scope.CommitAsync().Fails(ErrorKind.TransactionAborted, Outcome.Failed);
        }

        Assert.That(Assert.CatchAsync<AsyncDbException>(() => pool.FuncInTransactionAsync<int>(UseKept, [ending])).Outcome, Is.EqualTo(Outcome.Failed));
        await pool.ExecBatchAsync(Batch("insert into t values (3)", "select run('savepoint s; insert into t values (4); release s')"));
        Assert.That(StoredKeys, Is.EqualTo([3, 4]));

        static int GoOnAfter(WorkerTransaction transaction, string call)
        {
            transaction.Exec("insert into t values (1)");
            try
            {
                transaction.Exec(call);
            }
            catch (AsyncDbException)
            {
                // The error has to stand all the same.
            }

            return 0;
        }

        static int UseKept(WorkerTransaction transaction, string sql)
        {
            transaction.Exec("insert into t values (1)");
            Run(_kept, sql);
            return 0;
        }
    }

    [Test]
    public async Task One_that_releases_the_savepoint_around_a_batch_fails_the_whole_transaction()
    {
        await using var db = await OpenWithFunction();
        await db.ExecAsync("begin; savepoint mine");
        await db.ExecBatchAsync(Batch("insert into t values (1)", "select run('release mine')", "insert into t values (1)")).Fails(ErrorKind.Database, Outcome.Failed, "UNIQUE");
        await db.CommitAsync().Fails(ErrorKind.TransactionAborted, Outcome.Failed);
        Assert.That(StoredKeys, Is.Empty);
    }

    [TestCase("commit", false, Outcome.Failed)]
    [TestCase("rollback", false, Outcome.Failed)]
    [TestCase("commit", true, Outcome.Unknown)]
    public async Task A_statement_that_was_prepared_earlier_gets_a_true_outcome(string ending, bool replacesHook, Outcome outcome)
    {
        await using var db = await Open();
        await db.FuncAsync(Prepare, [ending, replacesHook]);
        await db.ExecBatchAsync(Batch("insert into t values (1)", "select prepared()")).Fails(ErrorKind.Usage, outcome, Cause);
        await db.ExecAsync("begin; insert into t values (2); insert into t values (2); commit").Fails(ErrorKind.Database, Outcome.Failed);
        Assert.That(StoredKeys, Has.Count.EqualTo(outcome == Outcome.Unknown ? 1 : 0));

        static void Prepare(WorkerContext context, string sql, bool replacesHook)
        {
            var connection = (SqliteConnection)context.Connection;
            var command = new SqliteCommand(sql, connection);
            connection.CreateFunction("prepared", command.ExecuteNonQuery);
            command.Prepare();
            if (replacesHook)
            {
                SQLitePCL.raw.sqlite3_commit_hook(connection.Handle, _ => 0, null);
            }
        }
    }

    [Test]
    public async Task A_script_with_its_own_begin_is_not_guarded_but_has_a_true_outcome()
    {
        await using var db = await OpenWithFunction();
        await db.ExecAsync("begin; insert into t values (1); select run('commit; begin'); insert into t values (1); commit").Fails(ErrorKind.Database, Outcome.Unknown);
        await db.ExecAsync("begin; insert into t values (2); insert into t values (2); commit").Fails(ErrorKind.Database, Outcome.Failed);
        Assert.That(StoredKeys, Is.EqualTo([1]));
    }

    [Test]
    public async Task A_transaction_that_the_app_has_begun_by_hand_is_its_own_to_end()
    {
        await using var db = await OpenWithFunction();
        await db.BeginWorkAsync();
        await db.ExecAsync("insert into t values (1)");
        await db.ExecAsync("select run('commit')");
        Assert.That(StoredKeys, Is.EqualTo([1]));
    }

    private static long RunSql(WorkerContext context, string sql)
    {
        Run(context.Connection, sql);
        return 5;
    }

    private static void Keep(WorkerContext context)
    {
        // The driver's transaction takes the rollback hook away.
        (_kept = context.Connection).BeginTransaction().Commit();
        ((SqliteConnection)_kept).CreateFunction("registered", (string sql) =>
        {
            try
            {
                Run(_kept, sql);
            }
            catch (SqliteException)
            {
                // The refusal has to stand all the same.
            }

            return 5;
        });
    }

    private static StatementBatch Batch(params string[] steps)
    {
        var batch = new StatementBatch();
        Array.ForEach(steps, step => batch.Add(step));
        return batch;
    }

    private async Task<DbHandle> OpenWithFunction()
    {
        var db = await Open();
        await db.CreateFunctionAsync("run", RunSql);
        return db;
    }
}
