using System.Runtime.CompilerServices;
using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Handles;
using AsyncDb.Tests.Scopes;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Pools;

[TestFixture(Engine.Sqlite)]
[TestFixture(Engine.Postgres)]
[Parallelizable]
internal sealed class LeaseTests(Engine engine) : PoolFixture(engine)
{
    private bool IsSqlite => Database.Engine == Engine.Sqlite;

    private string ReadSetting => IsSqlite ? "select cast(cache_size as text) from pragma_cache_size" : "show search_path";

    private DbOptions SetUpWith => new() { OnConnectSql = [Set(IsSqlite ? "111" : "first, public")], Attributes = new Dictionary<string, object> { ["private_tag"] = 1 } };

    private string FirstValue => IsSqlite ? "111" : "first, public";

    [Test]
    public async Task The_next_lease_finds_the_session_as_it_was_set_up_also_after_a_restart()
    {
        var pool = PoolOf(1, SetUpWith);
        for (var round = 0; round < 3; round++)
        {
            await using var lease = await pool.LeaseAsync();
            var db = lease.Handle;
            Assert.That(await db.ExecAsync(ReadSetting).Scalar<string>(), Is.EqualTo(FirstValue));
            object[] attributes = [await db.AttrAsync("private_tag"), await db.AttrAsync("AutoCommit"), await db.AttrAsync("ChopBlanks"), db.ActivityTimeout];
            Assert.That(attributes, Is.EqualTo(new object[] { 1, true, false, null }));
            await db.ExecAsync($"create temp table scratch (n int); {Set("222")}");
            await Task.WhenAll(db.SetAttrAsync("private_tag", 2), db.SetAttrAsync("ChopBlanks", true), db.SetAttrAsync("AutoCommit", false));
            db.ActivityTimeout = TimeSpan.FromMinutes(1);
            await db.ExecAsync(IsSqlite ? "insert into t values (1)" : "insert into public.t values (1)");
            if (round == 1)
            {
                await Kill(db.WorkerProcessId.Value);
            }
        }

        Assert.That(Stored, Is.Empty);
    }

    [Test]
    public async Task An_open_transaction_or_scope_is_rolled_back_on_return()
    {
        var pool = PoolOf(1);
        await using (var lease = await pool.LeaseAsync())
        {
            _ = lease.Handle.BeginWorkAsync();
            _ = Insert(lease.Handle, 1);
        }

        DbScope scope;
        await using (var lease = await pool.LeaseAsync())
        {
            scope = await lease.Handle.BeginScopeAsync();
            await Insert(scope, 2);
        }

        await Insert(pool, 3);
        await Insert(scope, 4).Fails(ErrorKind.Closed, Outcome.NotRun);
        await scope.CommitAsync().Fails(ErrorKind.Closed, Outcome.NotRun);
        Assert.That(Stored, Is.EqualTo([3]));
    }

    [Test]
    public async Task A_returned_handle_cannot_touch_the_worker()
    {
        var pool = PoolOf(1);
        var lease = await pool.LeaseAsync();
        var pid = lease.Handle.WorkerProcessId;
        lease.Handle.Dispose();
        Assert.That(lease.Handle.Completion.IsCompleted, Is.True);

        await using var next = await pool.LeaseAsync();
        await Insert(lease.Handle, 1).Fails(ErrorKind.Closed, Outcome.NotRun, "returned");
        lease.Handle.ActivityTimeout = Ms(1);
        lease.Handle.Kill();
        await lease.DisposeAsync();
        Assert.That((await Pid(next.Handle), next.Handle.ActivityTimeout, pool.Stats.Held), Is.EqualTo((pid, (TimeSpan?)null, 1)));
    }

    [Test]
    public async Task A_lease_that_kills_its_worker_hears_of_it_and_the_pool_goes_on()
    {
        var pool = PoolOf(1);
        await using var lease = await pool.LeaseAsync();
        var heard = new TaskCompletionSource<AsyncDbException>();
        lease.Handle.OnError = error => heard.TrySetResult(error);
        lease.Handle.Kill();
        await lease.Handle.Completion;
        Assert.That((await heard.Task).Kind, Is.EqualTo(ErrorKind.WorkerDied));
        await Insert(pool, 1);
    }

    [Test]
    public async Task Two_leases_have_sessions_of_their_own_and_both_can_write()
    {
        var pool = PoolOf(3);
        await Insert(pool, 0);
        await using var first = await pool.LeaseAsync();
        await using var second = await pool.LeaseAsync();
        await Task.WhenAll(Insert(first.Handle, 1), Insert(second.Handle, 2), Insert(pool, 3));
        await first.Handle.SetAttrAsync("private_owner", "first");
        Assert.That(await second.Handle.AttrAsync("private_owner"), Is.Null);
        Assert.That(Stored, Is.EqualTo([0, 1, 2, 3]));
    }

    [Test]
    public async Task Set_up_runs_again_after_each_lease_unless_Sqlite_has_seen_no_change()
    {
        Database.Execute("create table setups (n int)");
        var pool = Pool(new() { MaxWorkers = 1, InitFunction = NoteSetUp });
        for (var n = 0; n < 3; n++)
        {
            await using var lease = await pool.LeaseAsync();
            await lease.Handle.InTransactionAsync(scope => Insert(scope, n));
            await lease.Handle.InTransactionAsync(new ScopeOptions { ReadOnly = true }, scope => scope.ExecAsync("select * from t"));
            await lease.Handle.BeginWorkAsync();
        }

        Assert.That(Database.Scalar<int>("select count(*) from setups"), Is.EqualTo(IsSqlite ? 1 : 4));
        await using (var lease = await pool.LeaseAsync())
        {
            await lease.Handle.ExecAsync(IsSqlite ? "attach ':memory:' as other" : "select pg_advisory_lock(7)");
        }

        Assert.That(Database.Scalar<int>("select count(*) from setups"), Is.EqualTo(IsSqlite ? 2 : 5));
        var leftOver = IsSqlite ? "select count(*) from pragma_database_list where name = 'other'" : "select count(*) from pg_locks where locktype = 'advisory' and pid = pg_backend_pid()";
        Assert.That(await pool.ExecAsync(leftOver).Scalar<int>(), Is.Zero);
    }

    [Test]
    public async Task A_setting_that_a_query_makes_is_reset_too()
    {
        var pool = PoolOf(1, SetUpWith);
        Database.Execute(IsSqlite ? "select 1" : "create view hidden as select set_config('search_path', 'other', false)");
        await using (var lease = await pool.LeaseAsync())
        {
            await lease.Handle.ExecAsync(IsSqlite ? "PRAGMA main.cache_size(5)" : "select * from hidden");
        }

        Assert.That(await pool.ExecAsync(ReadSetting).Scalar<string>(), Is.EqualTo(FirstValue));
    }

    [Test]
    public async Task A_session_whose_reset_fails_is_replaced()
    {
        var pool = PoolOf(1, new() { OnConnectSql = ["select n from t"] });
        int pid;
        await using (var lease = await pool.LeaseAsync())
        {
            pid = lease.Handle.WorkerProcessId.Value;
            await lease.Handle.ExecAsync($"drop table t; {Set("222")}");
        }

        Database.Execute("create table t (n int)");
        Assert.That(await Pid(pool), Is.Not.EqualTo(pid));
    }

    [Test]
    public async Task Without_a_StallTimeout_a_stream_that_was_left_open_still_lets_its_session_go([Values] bool isScope)
    {
        var pool = PoolOf(1, new() { StallTimeout = Timeout.InfiniteTimeSpan });
        IDbExecutor db = isScope ? await pool.BeginScopeAsync() : (await pool.LeaseAsync()).Handle;
        var rows = db.StreamAsync(ManyRows).GetAsyncEnumerator();
        Assert.That(await rows.MoveNextAsync(), Is.True);
        await ((IAsyncDisposable)db).DisposeAsync().AsTask().WaitAsync(Wait.Limit);

        await Insert(pool, 1);
        Assert.That(Stored, Is.EqualTo([1]));
        GC.KeepAlive(rows);
    }

    [Test]
    public async Task A_stream_that_was_left_open_does_not_hold_up_the_return()
    {
        var pool = PoolOf(1, new() { StallTimeout = Ms(100) });
        await using (var lease = await pool.LeaseAsync())
        {
            Assert.That(await lease.Handle.StreamAsync(ManyRows).GetAsyncEnumerator().MoveNextAsync(), Is.True);
        }

        await Insert(pool, 1);
        Assert.That(pool.Stats.Restarts, Is.Zero);
    }

    [Test]
    public async Task A_dropped_lease_comes_back_once_it_is_collected()
    {
        var log = new RecordingLog();
        var pool = PoolOf(1, new() { LoggerFactory = log });
        await LeaseAndDrop(pool);
        await Wait.Until(() => ScopeTests.Collect() && pool.Stats.Idle == 1, "the lease is collected");
        await log.Shows("lease from LeaseTests.cs");
    }

    [Test]
    public async Task SQL_on_disconnect_runs_and_commits_nothing_that_a_lease_left_open()
    {
        var log = new RecordingLog();
        var pool = Pool(new() { OnDisconnectSql = ["select nothing", "insert into t values (9)"] }, new() { LoggerFactory = log, StallTimeout = Ms(50) });
        var lease = await pool.LeaseAsync();
        await lease.Handle.SetAttrAsync("AutoCommit", false);
        await Insert(lease.Handle, 1);
        await pool.DisposeAsync();
        await lease.DisposeAsync();
        Assert.That(Stored, Is.EqualTo([9]));
        await log.Shows("OnDisconnectSql failed");
    }

    [Test]
    public async Task A_leases_callbacks_run_on_the_pools_context_whichever_thread_granted_it()
    {
        var (queue, previous) = (new CallbackQueue(), SynchronizationContext.Current);
        SynchronizationContext.SetSynchronizationContext(queue);
        var pool = PoolOf(1);
        SynchronizationContext.SetSynchronizationContext(previous);
        await using var lease = await pool.LeaseAsync();
        var isAnswered = false;
        lease.Handle.Ping(reply => isAnswered = reply.IsSuccess);
        await Wait.Until(() => queue.Pump() > 0, "the callback has been pumped");
        Assert.That(isAnswered, Is.True);
    }

    private static void NoteSetUp(WorkerContext context)
    {
        using var command = context.Connection.CreateCommand();
        command.CommandText = "insert into setups values (1)";
        command.ExecuteNonQuery();
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private static async Task LeaseAndDrop(DbPool pool) => await (await pool.LeaseAsync()).Handle.PingAsync();

    private string Set(string value) => IsSqlite ? $"pragma cache_size = {value}" : $"set search_path = {value}";
}
