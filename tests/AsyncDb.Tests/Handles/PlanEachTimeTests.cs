using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Support;
using AsyncDb.Worker.Drivers.Sqlite;
using Microsoft.Data.Sqlite;

namespace AsyncDb.Tests.Handles;

[TestFixture(Engine.Sqlite)]
[TestFixture(Engine.Postgres)]
public sealed class PlanEachTimeTests(Engine engine) : HandleSuite(engine)
{
    // No statement of the driver's own has as many columns.
    private const string Sql = "select k, k, k, k, k, k, k from t where k = ?";
    private const int Width = 7;
    private const int SqliteRunCounter = 6;

    public enum Way
    {
        Exec,
        Script,
        Queued,
        Stream,
        Step,
        Function,
        Bulk,
    }

    [Test]
    public async Task It_is_neither_kept_in_the_cache_nor_taken_from_it([Values] Way way)
    {
        var db = Open();
        var cached = new Statement(Sql) { Idempotent = true };
        await Insert(db, 5);

        await Run(db, way, cached with { PlanEachTime = true });
        Assert.That(await RunsFromCache(db), Is.Null);

        await db.ExecAsync(cached, [5]);
        var warmUpAlone = await RunsAfterWarmUp(() => Task.CompletedTask);
        Assert.That(await RunsAfterWarmUp(() => Run(db, way, cached with { PlanEachTime = true })), Is.EqualTo(warmUpAlone));

        // On PostgreSQL, bulk work never uses the cache.
        Assert.That(await RunsAfterWarmUp(() => Run(db, IsSqlite || way != Way.Bulk ? way : Way.Exec, cached)), Is.GreaterThan(warmUpAlone));

        // The server's plan is used only once a few plain queries have followed each other, which the counting interrupts.
        async Task<long?> RunsAfterWarmUp(Func<Task> work)
        {
            var before = await RunsFromCache(db);
            for (var run = 0; run < 8; run++)
            {
                await db.ExecAsync(cached, [5]);
            }

            await work();
            return await RunsFromCache(db) - before;
        }
    }

    [Test]
    public async Task Each_step_of_a_batch_has_its_own_say()
    {
        var db = Open();
        var batch = new StatementBatch();
        batch.Add(new Statement("insert into t(k) values (?)") { PlanEachTime = true }, [5]);
        batch.Add(Sql, [5]);

        Assert.That((await db.ExecBatchAsync(batch))[1].Scalar<int>(), Is.EqualTo(5));
        Assert.That(await RunsFromCache(db), Is.Not.Null);
    }

    private static async Task Run(DbHandle db, Way way, Statement sql)
    {
        var batch = new StatementBatch();
        batch.Add(sql, [5]);
        batch.Add(sql, [5]);
        var key = way switch
        {
            Way.Exec => await db.ExecAsync(sql, [5]).Scalar<int>(),
            Way.Script => await db.ExecAsync(sql with { Sql = $"{Sql}; select 1" }, [5]).Scalar<int>(),
            Way.Queued => (await Task.WhenAll(await Queue(db, sql))).Distinct().Single(),
            Way.Stream => (await db.StreamAsync(sql, [5]).SingleAsync()).Get<int>(0),
            Way.Step => (await db.ExecBatchAsync(batch))[1].Scalar<int>(),
            Way.Function => await db.FuncInTransactionAsync<int>(InFunction, [sql.PlanEachTime]),
            _ => 5 + await db.ExecManyAsync(sql, [[5], [5]]),
        };
        Assert.That(key, Is.EqualTo(5));
    }

    private static async Task<Task<int>[]> Queue(DbHandle db, Statement sql)
    {
        using var pause = await WorkerPause.Begin(db);
        return [.. Enumerable.Range(0, 8).Select(_ => db.ExecAsync(sql, [5]).Scalar<int>())];
    }

    private static int InFunction(WorkerTransaction transaction, bool planEachTime) =>
        transaction.Exec(new Statement(Sql) { PlanEachTime = planEachTime }, [5]).Scalar<int>();

    /// <summary>Null if it is not cached.</summary>
    private Task<long?> RunsFromCache(DbHandle db) => IsSqlite
        ? db.FuncAsync<long?>(RunsOnSqlite)
        : db.ExecAsync("select sum(generic_plans + custom_plans) from pg_prepared_statements where statement like 'select k, k%'").Scalar<long?>();

    private static long? RunsOnSqlite(WorkerContext context)
    {
        var db = ((SqliteConnection)context.Connection).Handle.DangerousGetHandle();
        for (var statement = NativeSqlite.NextStatement(db, 0); statement != 0; statement = NativeSqlite.NextStatement(db, statement))
        {
            if (NativeSqlite.ColumnCount(statement) == Width)
            {
                return NativeSqlite.StatementStatus(statement, SqliteRunCounter, 0);
            }
        }

        return null;
    }
}
