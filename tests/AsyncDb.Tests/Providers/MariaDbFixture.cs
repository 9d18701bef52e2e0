using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Providers;

/// <summary>Gives each test a handle on a database of its own, with the empty table <c>t (k, v)</c>.</summary>
internal abstract class MariaDbFixture
{
    protected static readonly DbOptions Patient = new() { CancelGrace = Wait.Limit };

    protected static MariaDbServer Server => MariaDbServer.Shared;

    protected string Database { get; private set; }

    protected string Dsn => Server.Dsn(Database);

    protected DbHandle Db { get; private set; }

    protected List<object> Keys => Outside("select k from t order by k");

    [SetUp]
    public void Open()
    {
        Database = Server.CreateDatabase();
        Outside("create table t (k int primary key, v varchar(100))");
        Db = DbHandle.Open(Dsn, Patient);
    }

    [TearDown]
    public async Task Close() => await Db.DisposeAsync();

    protected static async Task<AsyncDbException> FailureOf(Task request)
    {
        await request.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        Assert.That(request.Exception?.InnerException, Is.TypeOf<AsyncDbException>(), $"The request ended as {request.Status}.");
        return (AsyncDbException)request.Exception.InnerException;
    }

    protected List<object> Outside(string sql) => Server.Column(sql, Database);

    protected bool IsAnyone(string condition) =>
        Outside($"select id from information_schema.processlist where db = database() and id <> connection_id() and {condition}").Count > 0;

    /// <summary>Starts SQL that sleeps, cancels it in its sleep, and gives the request when it has ended.</summary>
    protected async Task<Task> CancelInSleep(string sql, IDbExecutor executor = null)
    {
        using var source = new CancellationTokenSource();
        Task request = (executor ?? Db).ExecAsync(sql, default, source.Token);
        await Wait.Until(() => request.IsCompleted || IsAnyone("state = 'User sleep'"), "the statement sleeps");
        await source.CancelAsync();
        await request.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        return request;
    }
}
