using System.Data;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.PostgresOnly;

internal sealed class DeferredBeginTests : PostgresFixture
{
    private const string Insert = "insert into t values (?, ?)";

    [TestCase(true, "idle")]
    [TestCase(false, "idle in transaction")]
    public async Task A_begin_waits_for_the_first_statement_unless_batching_is_off(bool batching, string state)
    {
        await using var db = await DbHandle.OpenAsync(Database.Dsn, new DbOptions { Batching = batching });
        var backend = await db.AttrAsync("BackendPid");
        await using var scope = await db.BeginScopeAsync();
        Assert.That(Database.Scalar<string>($"select state from pg_stat_activity where pid = {backend}"), Is.EqualTo(state));
        await scope.CommitAsync();
        Assert.That(await db.AttrAsync("InTransaction"), Is.False);
    }

    [Test]
    public async Task Whatever_comes_first_runs_inside_the_transaction([Values("cached", "stale", "new", "script", "many", "copy", "nested", "typed")] string first)
    {
        await Db.ExecAsync(Insert, [0, "kept"]);
        if (first == "stale")
        {
            await Db.ExecAsync("select * from t");
            Database.Execute("alter table t add w integer");
        }

        await using (var scope = await Db.BeginScopeAsync())
        {
            await (first switch
            {
                "cached" => scope.ExecAsync(Insert, [1, "a"]),
                "stale" => Task.WhenAll(scope.ExecAsync("select * from t"), scope.ExecAsync(Insert, [1, "a"])),
                "new" => scope.ExecAsync("insert into t values (1)"),
                "script" => scope.ExecAsync("savepoint s; insert into t values (1); release s"),
                "many" => scope.ExecManyAsync(Insert, [[1, "a"]]),
                "copy" => scope.CopyInAsync("copy t(k) from stdin", new MemoryStream("1\n"u8.ToArray())),
                "nested" => scope.InTransactionAsync(inner => (Task)inner.ExecAsync(Insert, [1, "a"])),
                _ => scope.ExecAsync(Insert, [1, new TypedArg(1m, "money")]),
            });
            Assert.That((await scope.ExecAsync("select k from t")).Rows, Has.Count.EqualTo(2));
        }

        Assert.That(Keys(), Is.EqualTo(new[] { 0 }));
    }

    // A cancel cannot be timed to hit the begin. To the worker it is an error that leaves the server outside a transaction, as this one is.
    [Test]
    public async Task Nothing_runs_behind_a_begin_that_fails([Values("cached", "new", "script", "many", "copy", "nested", "typed", "stream")] string first)
    {
        using var proxy = new TcpProxy(Database.Server);
        await using var db = await DbHandle.OpenAsync(Database.DsnThrough(proxy));
        await db.ExecAsync(Insert, [0, "kept"]);
        await using (var scope = await db.BeginScopeAsync())
        {
            proxy.Spoil("begin");
            var hit = first switch
            {
                "cached" => scope.ExecAsync(Insert, [1, "a"]),
                "new" => scope.ExecAsync("insert into t values (1)"),
                "script" => scope.ExecAsync("insert into t values (1); insert into t values (3)"),
                "many" => scope.ExecManyAsync(Insert, [[1, "a"]]),
                "copy" => scope.CopyInAsync("copy t(k) from stdin", new MemoryStream("1\n"u8.ToArray())),
                "nested" => scope.InTransactionAsync(inner => (Task)inner.ExecAsync(Insert, [1, "a"])),
                "stream" => scope.StreamAsync("select k from t").ToListAsync().AsTask(),
                _ => scope.ExecAsync(Insert, [1, new TypedArg(1m, "money")]),
            };
            Assert.That((await Failure(hit)).SqlState, Is.EqualTo("42601"));
            Assert.That((await Failure(scope.ExecAsync(Insert, [2, "b"]))).Kind, Is.EqualTo(ErrorKind.TransactionAborted));
            Assert.That((await Failure(scope.CommitAsync())).Kind, Is.EqualTo(ErrorKind.TransactionAborted));
        }

        await db.ExecAsync(Insert, [4, "kept"]);
        Assert.That(Keys(), Is.EqualTo(new[] { 0, 4 }));
    }

    [Test]
    public async Task The_options_hold_when_the_first_statement_is_stale()
    {
        const string Sql = "select *, current_setting('transaction_isolation') || current_setting('transaction_read_only') as mode from t";
        await Db.ExecAsync(Insert, [0, "kept"]);
        await Db.ExecAsync(Sql);
        Database.Execute("alter table t add w integer");
        var options = new ScopeOptions { IsolationLevel = IsolationLevel.Serializable, ReadOnly = true };
        Assert.That((await Db.InTransactionAsync(options, scope => scope.ExecAsync(Sql))).Rows[0][3], Is.EqualTo("serializableon"));
    }

    [Test]
    public async Task A_first_statement_that_fails_fails_the_transaction()
    {
        await Db.ExecAsync(Insert, [0, "kept"]);
        await using var scope = await Db.BeginScopeAsync();
        var (duplicate, next) = (scope.ExecAsync(Insert, [0, "again"]), scope.ExecAsync(Insert, [1, "a"]));
        Assert.That(((await Failure(duplicate)).SqlState, (await Failure(next)).Kind), Is.EqualTo(("23505", ErrorKind.TransactionAborted)));
    }
}
