using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Behaviour;

public enum ExecutorKind
{
    Handle,
    SharedWorker,
    WorkerPerSession,
    Scope,
}

/// <summary>What every executor does, on every database. Each test starts with an empty <c>t(k integer primary key, v text)</c>.</summary>
[TestFixtureSource(nameof(Variants))]
public sealed partial class ExecutorTests(Engine engine, ExecutorKind kind)
{
    private TestDatabase _database;
    private IDbExecutor _root;
    private DbScope _scope;

    private IDbExecutor Db => _scope ?? _root;

    private bool IsSqlite => engine == Engine.Sqlite;

    [OneTimeSetUp]
    public async Task Open()
    {
        _database = TestDatabase.Create(engine);
        _root = kind switch
        {
            // By default the first function would end the sharing.
            ExecutorKind.SharedWorker => new DbPool(_database.Dsn, new() { MaxWorkers = 2, SessionsPerWorker = 2 }),
            ExecutorKind.WorkerPerSession => new DbPool(_database.Dsn, new() { MaxWorkers = 2, SessionsPerWorker = 1 }),
            _ => await DbHandle.OpenAsync(_database.Dsn),
        };
    }

    [SetUp]
    public async Task MakeTable()
    {
        await _root.ExecAsync("drop table if exists t; create table t(k integer primary key, v text)");
        _scope = kind == ExecutorKind.Scope ? await _root.BeginScopeAsync() : null;
    }

    [TearDown]
    public async Task EndScope()
    {
        if (_scope is not null)
        {
            await _scope.DisposeAsync();
        }
    }

    [OneTimeTearDown]
    public async Task Close()
    {
        await ((IAsyncDisposable)_root).DisposeAsync();
        _database.Dispose();
    }

    private static IEnumerable<TestFixtureData> Variants() =>
        from engine in Enum.GetValues<Engine>() from kind in Enum.GetValues<ExecutorKind>() select new TestFixtureData(engine, kind);

    private static string Numbers(int count) => $"with recursive c(n) as (select 1 union all select n + 1 from c where n < {count}) select n from c";

    private Task<int[]> Keys() => Db.ExecAsync("select k from t order by k").Column<int>();

    /// <summary>Expects a failure that the executor survives.</summary>
    private async Task<AsyncDbException> Fails(Func<IDbExecutor, Task> call, ErrorKind errorKind, Outcome? outcome = null, string saying = null)
    {
        AsyncDbException error;

        // On PostgreSQL an error would fail the test's whole scope.
        await using (var guard = _scope is not null && !IsSqlite ? await _scope.BeginScopeAsync() : null)
        {
            error = await call(guard ?? Db).Fails(errorKind, outcome, saying);
        }

        Assert.That(error.IsFatal, Is.False);
        Assert.That(await Db.ExecAsync("select 1").Scalar<int>(), Is.EqualTo(1));
        return error;
    }
}
