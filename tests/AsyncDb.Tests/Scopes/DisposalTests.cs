using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Faults;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Scopes;

/// <summary>The same rule, for everything that can be disposed.</summary>
[TestFixture("handle")]
[TestFixture("lease")]
[TestFixture("scope")]
[TestFixture("pool")]
[TestFixture("registry")]
[Parallelizable]
internal sealed class DisposalTests(string owner)
{
    private const string InsertBoth = "insert into t values (?, ?)";

    // More than a stream buffers.
    private const string LargeCopy = "copy (select repeat('x', 99999) from generate_series(1, 200)) to stdout";

    private static readonly DbOptions QuickToStall = Rig.Patient with { StallTimeout = TimeSpan.FromMilliseconds(300) };

    private TestDatabase _database;
    private DbRegistry _registry;
    private IAsyncDisposable _owner;
    private IDbExecutor _db;

    [OneTimeSetUp]
    public void MakeDatabase() => _database = Rig.CreateDatabase(Engine.Postgres);

    [OneTimeTearDown]
    public void DropDatabase() => _database.Dispose();

    [TearDown]
    public async Task Close()
    {
        await Dispose();
        await _registry.DisposeAsync();
        _database.Execute("delete from t");
    }

    [Test]
    public async Task A_scope_of_the_same_flow_that_is_at_work_may_finish()
    {
        await Open(Rig.Patient);
        var scope = await _db.BeginScopeAsync();
        Task work;
        Task disposal;
        using (await WorkerPause.Begin(scope))
        {
            disposal = Dispose();
            work = Task.WhenAll(scope.ExecAsync(Rig.Insert, [1]), scope.CommitAsync());
        }

        await Task.WhenAll(work, disposal);
        Assert.That(_database.Scalar<int>("select count(*) from t"), Is.EqualTo(owner == "scope" ? 0 : 1));
    }

    [Test]
    public async Task A_copy_that_is_being_read_may_finish()
    {
        await Open(Rig.Patient);
        using var destination = new SlowDestination();
        var copy = CopyOut(destination);
        await destination.Reached;
        var disposal = Dispose();
        destination.Open();
        await disposal;
        Assert.That((copy.Status, destination.Length), Is.EqualTo((TaskStatus.RanToCompletion, 20_000_000)));
    }

    [Test]
    public async Task A_copy_that_has_stalled_is_stopped_and_answered()
    {
        await Open(QuickToStall);
        using var destination = new SlowDestination();
        var copy = CopyOut(destination);
        await destination.Reached;
        await Dispose();
        await copy.Fails(ErrorKind.Closed, saying: "was disposed");
    }

    [Test]
    public async Task A_source_that_has_stalled_is_stopped_and_answered()
    {
        await Open(QuickToStall);
        using var source = new BlockedRows([[1, "one"]]);
        var many = _db.ExecManyAsync(InsertBoth, source.Rows());
        await source.Reached;
        await Dispose();
        Assert.That(many.IsCompleted);
        await many.Fails(ErrorKind.Closed);
        Assert.That(_database.Scalar<int>("select count(*) from t"), Is.Zero);
    }

    [Test]
    public async Task An_ExecMany_that_failed_has_its_answer_although_its_source_hangs()
    {
        await Open(Rig.Patient with { StallTimeout = TimeSpan.FromSeconds(1) });

        // The first row fills a chunk, and waits for this lock until the source hangs.
        using var source = new BlockedRows([[1, new string('x', 70_000)]]);
        Task many;
        using (var rival = _database.Connect())
        {
            using var command = rival.CreateCommand();
            command.CommandText = "begin; insert into t values (1, 'first')";
            command.ExecuteNonQuery();
            many = _db.ExecManyAsync(InsertBoth, source.Rows());
            await source.Reached;
            command.CommandText = "commit";
            command.ExecuteNonQuery();
        }

        await Dispose();
        Assert.That(many.IsFaulted);
    }

    private Task Dispose() => _owner.DisposeAsync().AsTask().WaitAsync(Wait.Limit);

    private Task<long> CopyOut(Stream destination) => _db switch
    {
        DbHandle handle => handle.CopyOutAsync(LargeCopy, destination),
        DbScope scope => scope.CopyOutAsync(LargeCopy, destination),
        _ => ((DbPool)_db).CopyOutAsync(LargeCopy, destination),
    };

    private async Task Open(DbOptions options)
    {
        _registry = new DbRegistry();
        var pool = _registry.Cached(_database.Dsn, new() { MaxWorkers = 1 }, options);
        _db = owner switch
        {
            "handle" => await DbHandle.OpenAsync(_database.Dsn, options),
            "lease" => (await pool.LeaseAsync()).Handle,
            "scope" => await pool.BeginScopeAsync(),
            _ => pool,
        };
        _owner = owner == "registry" ? _registry : (IAsyncDisposable)_db;
    }
}
