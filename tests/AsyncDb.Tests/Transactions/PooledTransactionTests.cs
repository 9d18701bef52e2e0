using System.Data;
using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Pools;
using AsyncDb.Tests.Support;
using static AsyncDb.Tests.Transactions.Blocks;

namespace AsyncDb.Tests.Transactions;

[TestFixture(Engine.Sqlite)]
[TestFixture(Engine.Postgres)]
internal sealed class PooledTransactionTests(Engine engine) : PoolFixture(engine)
{
    [Test]
    public async Task The_sessions_go_on_sharing_a_worker()
    {
        var pool = Pool(new() { MaxConnections = 3 });
        await pool.Whole(Form.Batch, "insert into t values (1)");
        await pool.Whole(Form.Function, "insert into t values (2)");
        await using var first = await pool.LeaseAsync();
        await using var second = await pool.LeaseAsync();
        await second.Handle.Whole(Form.Function, "insert into t values (3)");
        await pool.Whole(Form.Function, "insert into t values (4)");

        Assert.That((pool.Stats.Workers, pool.Stats.Connections, pool.Stats.Restarts), Is.EqualTo((1, 3, 0L)));
    }

    [Test]
    public async Task Conflicts_are_retried_until_every_update_counts([Values] Form form)
    {
        Database.Execute("insert into t values (0)");
        var pool = Pool(new() { MaxConnections = 4 });
        var options = new ScopeOptions { IsolationLevel = IsolationLevel.Serializable, MaxRetries = 1000 };

        var seen = await Task.WhenAll(Enumerable.Range(0, 60).Select(async _ =>
        {
            const string Read = "select n from t", Write = "update t set n = ?";
            if (form == Form.Function)
            {
                return await pool.FuncInTransactionAsync<long>(options, (WorkerTransaction tx) =>
                    tx.Exec($"{Write} returning n - 1", [tx.Exec(Read).Scalar<long>() + 1]).Scalar<long>());
            }

            var batch = new StatementBatch();
            batch.Add($"{Write} + 1", [batch.Add(Read).Cell(0)]);
            var results = await pool.ExecBatchAsync(options, batch);
            Assert.That(results, Has.Count.EqualTo(2));
            return results[0].Scalar<long>();
        }));

        Assert.That(seen, Is.EquivalentTo(Enumerable.Range(0, 60)));
        Assert.That(Stored, Is.EqualTo([60]));
    }

    [Test]
    public async Task A_commit_that_is_refused_harms_nobody_behind_it()
    {
        Database.Execute("create table late(n bigint references t deferrable initially deferred)");
        var pool = Pool(new() { MaxConnections = 2 });

        var sent = Enumerable.Range(0, 120).Select(n =>
        {
            string[] statements = [$"insert into t values ({n})", $"insert into late values ({(n % 3 == 0 ? -1 : n)})"];
            return (n % 4) switch
            {
                0 => pool.Whole(Form.Batch, statements),
                1 => pool.Whole(Form.Function, statements),
                _ => pool.InTransactionAsync(scope => Task.WhenAll(statements.Select(sql => scope.ExecAsync(sql)))),
            };
        }).ToArray();

        await Task.WhenAll(sent.Select((request, n) => n % 3 == 0 ? request.Fails(ErrorKind.Database, Outcome.Failed) : request));
        Assert.That(Stored, Is.EqualTo(Enumerable.Range(0, 120).Where(n => n % 3 != 0)));
    }

    [Test]
    public async Task A_function_that_ends_its_worker_stores_nothing_and_is_not_run_again()
    {
        var pool = Pool();
        var earlier = pool.ExecAsync("select 1");
        await earlier;

        await pool.FuncInTransactionAsync((WorkerTransaction tx) => Environment.Exit(TryAll(tx, "insert into t values (1)") + 3))
            .Fails(ErrorKind.WorkerDied, Outcome.Unknown);
        await pool.Whole(Form.Batch, "insert into t values (2)");

        Assert.That(Stored, Is.EqualTo([2]));
    }

    [Test]
    public async Task An_executor_of_the_apps_own_gets_both_through_a_scope([Values] Form form)
    {
        IDbExecutor own = new OwnExecutor(Pool());

        await own.Whole(form, "insert into t values (1)");
        await own.Whole(form, "insert into t values (2)", "insert into t values (1)").Fails(ErrorKind.Database, Outcome.Failed);
        var read = await Outcomes.ReplyOf<IReadOnlyList<DbResult>>(callback => own.ExecBatch(Batch("select n from t"), callback));
        var failed = await Outcomes.ReplyOf<int>(callback => own.FuncInTransaction(RunAll, ["commit"], callback));

        Assert.That(read.Value.Single().Rows.Single().Get<int>(0), Is.EqualTo(1));
        Assert.That(failed.Error, Is.TypeOf<AsyncDbException>());
        await Assert.ThatAsync(() => own.Whole(form, new ScopeOptions { ReadOnly = true }, "select 1"), Throws.TypeOf<NotSupportedException>());
    }

    /// <summary>Has only the members that an executor must have.</summary>
    private sealed class OwnExecutor(IDbExecutor db) : IDbExecutor
    {
        public Task<DbResult> ExecAsync(Statement sql, ReadOnlySpan<object> args, CancellationToken cancellationToken, string callerFile, int callerLine) =>
            db.ExecAsync(sql, args, cancellationToken);

        public void Exec(Statement sql, ReadOnlySpan<object> args, Action<Reply<DbResult>> callback, string callerFile, int callerLine) =>
            db.Exec(sql, args, callback);

        public IAsyncEnumerable<DbRow> StreamAsync(Statement sql, ReadOnlySpan<object> args, CancellationToken cancellationToken, string callerFile, int callerLine) =>
            db.StreamAsync(sql, args, cancellationToken);

        public Task<long> ExecManyAsync(Statement sql, IEnumerable<object[]> rows, CancellationToken cancellationToken, string callerFile, int callerLine) =>
            db.ExecManyAsync(sql, rows, cancellationToken);

        public Task<T> FuncAsync<T>(Delegate function, ReadOnlySpan<object> args, CancellationToken cancellationToken, string callerFile, int callerLine) =>
            db.FuncAsync<T>(function, args, cancellationToken);

        public Task<DbScope> BeginScopeAsync(CancellationToken cancellationToken, string callerFile, int callerLine) =>
            db.BeginScopeAsync(cancellationToken);

        public Task<T> InTransactionAsync<T>(Func<DbScope, Task<T>> body, CancellationToken cancellationToken, string callerFile, int callerLine) =>
            db.InTransactionAsync(body, cancellationToken);

        public Task InTransactionAsync(Func<DbScope, Task> body, CancellationToken cancellationToken, string callerFile, int callerLine) =>
            db.InTransactionAsync(body, cancellationToken);
    }
}
