using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Handles;

/// <summary>A database for the fixture, with an empty <c>t(k integer primary key, v text)</c> for each test.</summary>
public abstract class HandleSuite(Engine engine)
{
    private readonly List<DbHandle> _handlesOfTest = [];
    private DbHandle _shared;

    private protected TestDatabase Database { get; private set; }

    /// <summary>Shared by the fixture's tests. One that changes more than rows and the transaction opens its own.</summary>
    protected DbHandle Db => _shared ??= DbHandle.Open(Database.Dsn);

    protected bool IsSqlite => engine == Engine.Sqlite;

    /// <summary>A query that runs until it is stopped.</summary>
    protected string Endless => IsSqlite ? "with recursive c(n) as (select 1 union all select n + 1 from c) select count(*) from c" : "select pg_sleep(600)";

    /// <summary>What another connection sees.</summary>
    protected List<int> StoredKeys => Database.Column<int>("select k from t order by k");

    [OneTimeSetUp]
    public void CreateDatabase() => Database = TestDatabase.Create(engine);

    [SetUp]
    public void MakeTable() => Database.Execute("drop table if exists t; create table t(k integer primary key, v text)");

    [TearDown]
    public async Task EndHandlesOfTest()
    {
        _handlesOfTest.ForEach(handle => handle.Kill());
        await Task.WhenAll(_handlesOfTest.Select(handle => handle.Completion));
        _handlesOfTest.Clear();
        if (_shared is not null)
        {
            await _shared.RollbackAsync();
            await _shared.SetAttrAsync("AutoCommit", true);
        }
    }

    [OneTimeTearDown]
    public void DropDatabase()
    {
        _shared?.Dispose();
        Database.Dispose();
    }

    protected static Task<DbResult> Insert(DbHandle db, int key) => db.ExecAsync("insert into t(k) values (?)", [key]);

    /// <summary>A handle that ends with the test.</summary>
    protected DbHandle Open(DbOptions options = null, string dsn = null)
    {
        _handlesOfTest.Add(DbHandle.Open(dsn ?? Database.Dsn, options));
        return _handlesOfTest[^1];
    }
}
