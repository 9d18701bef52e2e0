using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Pools;

[TestFixture(Engine.Sqlite)]
[TestFixture(Engine.Postgres)]
internal sealed class SharedSessionTests(Engine engine) : PoolFixture(engine)
{
    [Test]
    public async Task A_begin_that_is_cancelled_at_any_moment_leaves_no_transaction()
    {
        var pool = PoolOf(1, new() { OnConnectSql = Database.Engine == Engine.Sqlite ? ["pragma synchronous = off"] : [] });
        var random = new Random(5);
        using var observer = Database.Connect();
        using var count = observer.CreateCommand();
        count.CommandText = "select count(*) from t";
        for (var n = 1; n <= 1000; n++)
        {
            using var stop = new CancellationTokenSource();
            var begin = pool.BeginScopeAsync(stop.Token);
            Thread.SpinWait(random.Next(3000));
            stop.Cancel();
            var insert = Insert(pool, n);
            try
            {
                await (await begin).DisposeAsync();
            }
            catch (OperationCanceledException)
            {
            }

            await insert;
            Assert.That(count.ExecuteScalar(), Is.EqualTo(n));
        }

        Assert.That(pool.Stats.Restarts, Is.Zero);
    }

    [TestCase("begin")]
    [TestCase("savepoint s")]
    [TestCase("begin; insert into t values (7)")]
    [TestCase("begin; insert into t values (7); commit; begin")]
    [TestCase("commit")]
    [TestCase("rollback")]
    public async Task Sql_that_spans_requests_is_refused_and_swallows_no_write(string sql)
    {
        var pool = PoolOf(1);
        var (raw, insert) = (pool.ExecAsync(sql), Insert(pool, 1));
        await raw.Fails(ErrorKind.Usage, Outcome.NotRun, "BeginScopeAsync");
        await insert;
        Assert.That(Stored, Is.EqualTo([1]));
    }

    [Test]
    public async Task A_script_with_its_own_transaction_runs_and_a_failed_one_leaves_none()
    {
        var pool = PoolOf(1);
        var whole = pool.ExecAsync("begin; insert into t values (1); commit");
        var broken = pool.ExecAsync("begin; insert into t values (2); insert into t values (1); rollback");
        await Task.WhenAll(whole, Insert(pool, 3));
        await broken.Fails(ErrorKind.Database, Outcome.Failed);
        Assert.That(Stored, Is.EqualTo([1, 3]));
    }

    [Test]
    public async Task A_transaction_that_a_function_leaves_open_is_undone()
    {
        var pool = PoolOf(1);
        var function = pool.FuncAsync(static (WorkerContext context) =>
        {
            using var command = context.Connection.CreateCommand();
            command.CommandText = "begin; insert into t values (7)";
            command.ExecuteNonQuery();
        });
        await Insert(pool, 1);
        await function.Fails(ErrorKind.Usage, saying: "rolled back");
        Assert.That(Stored, Is.EqualTo([1]));
    }

    [Test]
    public Task Set_up_that_leaves_a_transaction_open_fails_the_connect() =>
        Insert(PoolOf(1, new() { OnConnectSql = ["begin"] }), 1).Fails(ErrorKind.Connect, Outcome.NotRun, "left a transaction open");
}
