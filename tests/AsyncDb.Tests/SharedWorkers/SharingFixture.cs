using AsyncDb.Tests.Faults;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.SharedWorkers;

/// <summary>Gives each test a database with an empty <c>t(k, v)</c>, and ways to keep sessions busy that bring no app code.</summary>
internal abstract class SharingFixture(Engine engine)
{
    private readonly List<DbPool> _pools = [];
    private readonly List<SlowQuery> _slowQueries = [];

    protected TestDatabase Database { get; private set; }

    protected bool IsSqlite => engine == Engine.Sqlite;

    protected List<long> Keys => Database.Column<long>("select k from t order by k");

    [SetUp]
    public void MakeDatabase() => Database = Rig.CreateDatabase(engine);

    [TearDown]
    public async Task DisposePools()
    {
        _slowQueries.ForEach(query => query.Stop.Cancel());
        await Task.WhenAll(_pools.Select(pool => pool.DisposeAsync().AsTask())).WaitAsync(Wait.Limit);
        _slowQueries.Clear();
        _pools.Clear();
        Database.Dispose();
    }

    protected static Task<DbResult> Insert(IDbExecutor db, long key, CancellationToken token = default) => db.ExecAsync(Rig.Insert, [key], token);

    protected static async Task AssertAnswers(IDbExecutor db) =>
        Assert.That((await db.ExecAsync("select 3").WaitAsync(Wait.Limit)).Scalar<int>(), Is.EqualTo(3));

    protected static Task UntilGone(int pid) => Wait.Until(() => Support.Processes.IsGone(pid), "the worker is gone");

    /// <summary>Holds so many sessions at once, gives them back, and returns the process of each.</summary>
    protected static async Task<int[]> OpenSessions(DbPool pool, int count)
    {
        var leases = await Task.WhenAll(Enumerable.Range(0, count).Select(_ => pool.LeaseAsync())).WaitAsync(Wait.Limit);
        var pids = leases.Select(lease => lease.Handle.WorkerProcessId.Value).ToArray();
        await Task.WhenAll(leases.Select(lease => lease.DisposeAsync().AsTask()));
        return pids;
    }

    protected DbPool Pool(PoolOptions pool = null, DbOptions options = null, string dsn = null)
    {
        _pools.Add(new DbPool(dsn ?? Database.Dsn, pool, options ?? Rig.Patient));
        return _pools[^1];
    }

    /// <summary>A pool whose sessions are all open, and in one worker.</summary>
    protected async Task<DbPool> OpenPool(int sessions, PoolOptions pool = null, DbOptions options = null, string dsn = null)
    {
        var opened = Pool((pool ?? new()) with { MaxWorkers = sessions }, options, dsn);
        Assert.That((await OpenSessions(opened, sessions)).Distinct().Count(), Is.EqualTo(1));
        return opened;
    }

    /// <summary>Ends when a session has taken a query that runs until it is stopped. Nothing else may start or end meanwhile.</summary>
    protected async Task<SlowQuery> Occupy(DbPool pool)
    {
        var (running, stop) = (pool.Stats.Running, new CancellationTokenSource());
        _slowQueries.Add(new SlowQuery(pool.ExecAsync(IsSqlite ? Rig.Spin : "select pg_sleep(600)", default, stop.Token), stop));
        await Wait.Until(() => pool.Stats.Running > running, "a session has taken the slow query");
        return _slowQueries[^1];
    }

    protected sealed record SlowQuery(Task Request, CancellationTokenSource Stop)
    {
        public Task EndAsync()
        {
            Stop.Cancel();
            return Rig.IsCancelled(Request);
        }
    }
}
