using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Pools;

/// <summary>Gives each test a database with an empty <c>t(n)</c>, and disposes the pools that it makes.</summary>
internal abstract class PoolFixture(Engine engine)
{
    protected const string ManyRows = "with recursive c(i) as (select 1 union all select i + 1 from c where i < 2000000000) select i from c";
    protected const string Endless = "with recursive c(i) as (select 1 union all select i + 1 from c where i < 2000000000) select count(*) from c";

    private readonly List<DbPool> _pools = [];

    protected TestDatabase Database { get; private set; }

    protected List<long> Stored => Database.Column<long>("select n from t order by n");

    [SetUp]
    public void MakeDatabase()
    {
        Database = TestDatabase.Create(engine);
        Database.Execute("create table t (n bigint primary key)");
    }

    [TearDown]
    public async Task DisposePools()
    {
        await Task.WhenAll(_pools.Select(pool => pool.DisposeAsync().AsTask()));
        _pools.Clear();
        Database.Dispose();
    }

    protected static TimeSpan Ms(int milliseconds) => TimeSpan.FromMilliseconds(milliseconds);

    protected static Task<DbResult> Insert(IDbExecutor db, long n) => db.ExecAsync("insert into t values (?)", [n]);

    protected static Task<int> Pid(IDbExecutor db) => db.FuncAsync<int>(static () => Environment.ProcessId);

    protected static Task Kill(int pid)
    {
        Support.Processes.Signal(pid, Signal.Kill);
        return Wait.Until(() => Support.Processes.IsGone(pid), "the worker is gone");
    }

    protected DbPool Pool(PoolOptions pool = null, DbOptions options = null, string dsn = null)
    {
        _pools.Add(new DbPool(dsn ?? Database.Dsn, pool, options));
        return _pools[^1];
    }

    protected DbPool PoolOf(int workers, DbOptions options = null) => Pool(new() { MaxWorkers = workers }, options);
}
