using AsyncDb.Ado;
using AsyncDb.Tests.Behaviour;

namespace AsyncDb.Tests.Names;

/// <summary>How each entry point reports a name that cannot be read, as the manual's table has it.</summary>
internal sealed class BadNameTests
{
    private const string Dsn = "sqlite:app.db?mode=fast";
    private const string Cause = "Mode must be";

    [Test]
    public async Task A_handle_fails_to_connect()
    {
        var error = await DbHandle.OpenAsync(Dsn).Fails(ErrorKind.Connect, Outcome.NotRun, Cause);
        Assert.That((error.IsFatal, error.IsTransient), Is.EqualTo((true, false)));

        await using var db = DbHandle.Open(Dsn);
        var request = Assert.ThrowsAsync<AsyncDbException>(() => db.ExecAsync("select 1"));
        Assert.That(request.Kind, Is.AnyOf(ErrorKind.Connect, ErrorKind.Closed));
        Assert.That(request.Message, Does.Contain(Cause));
        await db.Completion;
        await db.ExecAsync("select 1").Fails(ErrorKind.Closed, Outcome.NotRun, Cause);
    }

    [Test]
    public async Task A_pool_and_a_registry_take_it_and_fail_each_request()
    {
        await using var own = new DbPool(Dsn);
        await using var registry = new DbRegistry();
        registry.Add("shop", Dsn);
        foreach (var pool in new[] { own, registry.Get("shop"), registry.Cached(Dsn) })
        {
            await pool.ExecAsync("select 1").Fails(ErrorKind.Connect, Outcome.NotRun, Cause);
            await pool.LeaseAsync().Fails(ErrorKind.Connect, Outcome.NotRun, Cause);
        }

        await using var source = new AsyncDbDataSource(own);
        await source.OpenConnectionAsync().AsTask().Fails(ErrorKind.Connect, Outcome.NotRun, Cause);
    }

    [Test]
    public void The_adapter_refuses_it_where_it_is_given()
    {
        using var connection = new AsyncDbConnection();
        TestDelegate[] ways =
        [
            () => connection.ConnectionString = Dsn,
            () => _ = new AsyncDbConnection(Dsn),
            () => _ = new AsyncDbConnectionStringBuilder(Dsn),
            () => AsyncDbFactory.Instance.CreateDataSource(Dsn),
        ];
        Assert.That(ways.Select(way => Assert.Throws<ArgumentException>(way).Message), Has.All.Contain(Cause));
    }
}
