using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Support;
using AsyncDb.Worker.Drivers.Sqlite;
using Microsoft.Data.Sqlite;

namespace AsyncDb.Tests.Handles;

[TestFixture(Engine.Sqlite)]
[TestFixture(Engine.Postgres)]
public sealed class StatementCacheTests(Engine engine) : HandleSuite(engine)
{
    [Test]
    public async Task The_worker_keeps_as_many_prepared_statements_as_it_may_and_no_more([Values(0, 8)] int size)
    {
        var db = Open(new() { StatementCacheSize = size, Batching = false });
        foreach (var number in Enumerable.Range(0, 40).Concat([0]))
        {
            var answers = await Task.WhenAll(Enumerable.Range(0, 6).Select(_ => db.ExecAsync($"select ? + {number} as cached", [1]).Scalar<int>()));
            Assert.That(answers, Is.All.EqualTo(number + 1));
        }

        var kept = await db.FuncAsync<int>(CountPrepared);

        Assert.That(kept, Is.EqualTo(size));
    }

    private static int CountPrepared(WorkerContext context)
    {
        if (context.Connection is not SqliteConnection sqlite)
        {
            using var command = context.Connection.CreateCommand();
            command.CommandText = "select count(*)::int from pg_prepared_statements where statement like '%as cached'";
            return (int)command.ExecuteScalar();
        }

        var (db, count) = (sqlite.Handle.DangerousGetHandle(), 0);
        for (var statement = NativeSqlite.NextStatement(db, 0); statement != 0; statement = NativeSqlite.NextStatement(db, statement))
        {
            count++;
        }

        return count;
    }
}
