using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Pools;

internal sealed class FailedRequestTests() : PoolFixture(Engine.Sqlite)
{
    private const string Family = "create table parent(id integer primary key); create table child(id references parent)";

    [TestCase("pragma foreign_keys = off; insert into t values (1); select nosuch; pragma foreign_keys = on", false)]
    [TestCase("pragma foreign_keys = off; begin; insert into t values (1); select nosuch; commit; pragma foreign_keys = on", false)]
    [TestCase("pragma foreign_keys = off; insert into t values (1); select nosuch; pragma foreign_keys = on", true)]
    public async Task A_script_that_fails_does_not_leave_foreign_keys_off(string script, bool inMemory)
    {
        var pool = Pool(new() { MaxWorkers = 1 }, dsn: inMemory ? "sqlite::memory:" : null);
        await pool.ExecAsync($"create table if not exists t(n); {Family}");

        var failed = pool.ExecAsync(script);
        var orphan = pool.ExecAsync("insert into child values (7)");

        await failed.Fails(ErrorKind.Database, saying: "nosuch");
        await orphan.Fails(ErrorKind.Database, saying: "FOREIGN KEY");
    }

    [Test]
    public async Task A_script_that_is_stopped_leaves_the_session_as_it_was_set_up()
    {
        var pool = PoolOf(1, new() { OnConnectSql = ["pragma cache_size = 77"], CancelGrace = Wait.Limit });
        var worker = await Pid(pool);
        using var stop = new CancellationTokenSource();
        var script = pool.ExecAsync($"pragma cache_size = 5; insert into t values (1); pragma foreign_keys = off; {Endless}", [], stop.Token);
        await Wait.Until(() => Stored.Count == 1, "the script has begun");

        await stop.CancelAsync();

        await script.ContinueWith(ended => ended.Exception, TaskScheduler.Default);
        var settings = await pool.ExecAsync("pragma cache_size; pragma foreign_keys");
        Assert.That((settings.Scalar<int>(), settings.Next.Scalar<int>(), await Pid(pool)), Is.EqualTo((77, 1, worker)));
    }

    [Test]
    public async Task A_function_that_throws_does_not_leave_foreign_keys_off()
    {
        var pool = PoolOf(1);

        await pool.FuncAsync<int>(static (WorkerContext context) => RunAndThrow(context, "pragma foreign_keys = off")).Fails(ErrorKind.Function);

        Assert.That(await pool.ExecAsync("pragma foreign_keys").Scalar<int>(), Is.EqualTo(1));
    }

    [Test]
    public async Task A_failure_that_set_nothing_leaves_the_session_alone()
    {
        var pool = PoolOf(1);
        await pool.ExecAsync("create temp table scratch(n); insert into scratch values (3)");

        await pool.ExecAsync("create table u(n); pragma user_version = 1; select nosuch").Fails(ErrorKind.Database);
        await pool.ExecAsync("create table u(n); begin; commit; select nosuch").Fails(ErrorKind.Database, Outcome.Unknown);
        await pool.ExecAsync("vacuum; select nosuch").Fails(ErrorKind.Database);
        await pool.FuncAsync<int>(static (WorkerContext context) => RunAndThrow(context, "select 1")).Fails(ErrorKind.Function);

        Assert.That(await pool.ExecAsync("select n from scratch").Scalar<int>(), Is.EqualTo(3));
    }

    [TestCase("set lock_timeout = '7s'; vacuum; select 1/0")]
    [TestCase("select pg_advisory_lock(1); select 1/0")]
    public async Task A_script_that_fails_on_PostgreSQL_leaves_no_setting_or_lock(string script)
    {
        using var server = TestDatabase.Create(Engine.Postgres);
        await using var pool = new DbPool(server.Dsn, new() { MaxWorkers = 1 });

        await pool.ExecAsync(script).Fails(ErrorKind.Database, saying: "division");

        var state = await pool.ExecAsync("select current_setting('lock_timeout'), count(*) from pg_locks where locktype = 'advisory' and pid = pg_backend_pid()").Row();
        Assert.That(state, Is.EqualTo(new object[] { "0", 0 }));
    }

    private static int RunAndThrow(WorkerContext context, string sql)
    {
        using var command = context.Connection.CreateCommand();
        command.CommandText = sql;
        command.ExecuteNonQuery();
        throw new InvalidOperationException("Half way.");
    }
}
