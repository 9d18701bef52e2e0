using System.Data;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Providers;

internal sealed class MariaDbPoolTests : MariaDbFixture
{
    private static readonly PoolOptions One = new() { MaxWorkers = 1 };

    [Test]
    public async Task Nested_scopes_are_savepoints([Values] bool onPool)
    {
        await using var pool = new DbPool(Dsn);
        await (onPool ? pool : (IDbExecutor)Db).InTransactionAsync(async outer =>
        {
            await outer.ExecAsync("insert into t values (1, 'a')");
            await using (var dropped = await outer.BeginScopeAsync())
            {
                await dropped.ExecAsync("insert into t values (2, 'b')");
            }

            await outer.InTransactionAsync(kept => kept.ExecManyAsync("insert into t values (?, 'c')", [[3]]));
            await FailureOf(outer.ExecManyAsync("insert into t values (?, 'd')", [[4], [1]]));
            Assert.That(Keys, Is.Empty);
        });
        Assert.That(Keys, Is.EqualTo(new[] { 1, 3 }));
    }

    [Test]
    public async Task A_scopes_isolation_and_read_only_mode_end_with_it()
    {
        async Task<int> RowsThatAppear(ScopeOptions options, int key)
        {
            await using var scope = await Db.BeginScopeAsync(options);
            var before = (await scope.ExecAsync("select count(*) from t")).Scalar<int>();
            Outside($"insert into t values ({key}, '')");
            var write = scope.ExecAsync("delete from t where k = 0");
            await (options.ReadOnly ? FailureOf(write) : (Task)write);
            return (await scope.ExecAsync("select count(*) from t")).Scalar<int>() - before;
        }

        Assert.That(await RowsThatAppear(new ScopeOptions { IsolationLevel = IsolationLevel.ReadCommitted, ReadOnly = true }, 1), Is.EqualTo(1));
        Assert.That(await RowsThatAppear(new ScopeOptions(), 2), Is.Zero);
    }

    [Test]
    public async Task A_cancel_in_a_scope_leaves_its_transaction_open()
    {
        await using var scope = await Db.BeginScopeAsync();
        await scope.ExecAsync("insert into t values (1, 'a')");
        Assert.That((await CancelInSleep("select sleep(100)", scope)).Status, Is.EqualTo(TaskStatus.Canceled));
        await scope.CommitAsync();
        Assert.That(Keys, Is.EqualTo(new[] { 1 }));
    }

    [Test]
    public async Task A_pool_serves_others_beside_a_slow_query_and_outlives_its_connections()
    {
        await using var pool = new DbPool(Dsn, new PoolOptions { MaxWorkers = 2 }, Patient);
        var slow = pool.ExecAsync("select sleep(100)");
        await Wait.Until(() => IsAnyone("state = 'User sleep'"), "the query sleeps");
        await Task.WhenAll(Enumerable.Range(0, 50).Select(key => pool.ExecAsync("insert into t values (?, '')", [key])));

        await Db.PingAsync();
        Outside("select id from information_schema.processlist where db = database() and id <> connection_id()").ForEach(id => Outside($"kill {id}"));
        Assert.That((await FailureOf(slow)).Kind, Is.EqualTo(ErrorKind.ConnectionLost));
        Assert.That((await pool.ExecAsync(new Statement("select count(*) from t") { Idempotent = true })).Scalar<int>(), Is.EqualTo(50));
    }

    [TestCase("set @left = 1")]
    [TestCase("select 1 into @left")]
    [TestCase("select @left := 1")]
    [TestCase("select get_lock(database(), 0)")]
    [TestCase("set autocommit = 0; insert into t values (1, 'a'); set @left = 1")]
    public async Task A_lease_leaves_nothing_in_its_session(string sql)
    {
        await using var pool = new DbPool($"{Dsn};AllowUserVariables=true", One);
        await using (var lease = await pool.LeaseAsync())
        {
            await lease.Handle.ExecAsync(sql);
        }

        var row = (await pool.ExecAsync("select @left, is_used_lock(database()) = connection_id(), @@autocommit, (select count(*) from t)")).Rows[0];
        Assert.That((row[0], row.Get<bool?>(1) ?? false, row.Get<int>(2), row.Get<int>(3)), Is.EqualTo(((object)null, false, 1, 0)));
    }

    [Test]
    public async Task Autocommit_is_on_again_after_a_scope_that_turned_it_off()
    {
        await Db.InTransactionAsync(scope => scope.ExecAsync("set autocommit = 0"));
        await Db.ExecAsync("insert into t values (1, 'a')");
        Assert.That(Keys, Is.EqualTo(new[] { 1 }));
    }

    [TestCase("call p()")]
    [TestCase("set autocommit = 0")]
    public async Task A_transaction_that_a_request_leaves_open_does_not_swallow_the_next_callers_write(string sql)
    {
        Outside("create procedure p() begin start transaction; insert into t values (1, 'a'); end");
        await using var pool = new DbPool(Dsn, One);
        var opens = pool.ExecAsync(sql);
        await pool.ExecAsync("insert into t values (2, 'b')");

        Assert.That((await FailureOf(opens)).Kind, Is.EqualTo(ErrorKind.Usage));
        Assert.That(Keys, Is.EqualTo(new[] { 2 }));
    }
}
