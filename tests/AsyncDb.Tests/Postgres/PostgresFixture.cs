using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.PostgresOnly;

/// <summary>One database and one handle for a class of tests, with an empty <c>t(k, v)</c> for each test.</summary>
internal abstract class PostgresFixture
{
    protected TestDatabase Database { get; private set; }

    protected DbHandle Db { get; private set; }

    [OneTimeSetUp]
    public async Task Open()
    {
        Database = TestDatabase.Create(Engine.Postgres);
        Db = await DbHandle.OpenAsync(Database.Dsn);
    }

    [SetUp]
    public async Task Reset()
    {
        if (await Db.AttrAsync("InTransaction") is true)
        {
            await Db.RollbackAsync();
        }

        await Db.ExecAsync("reset all; drop schema public cascade; create schema public; create table t(k integer primary key, v text)");
    }

    [OneTimeTearDown]
    public async Task Close()
    {
        await Db.DisposeAsync();
        Database.Dispose();
    }

    protected static async Task<AsyncDbException> Failure(Task request)
    {
        try
        {
            await request;
        }
        catch (AsyncDbException error)
        {
            return error;
        }

        throw new AssertionException("The request succeeded.");
    }

    /// <summary>A value with everything that equality would overlook: its type, its kind, its scale.</summary>
    protected static string Show(object value) => value switch
    {
        null or DBNull => "null",
        Array items => $"{items.GetType()} [{string.Join(", ", items.Cast<object>().Select(Show))}]",
        DateTime or DateTimeOffset or TimeOnly => $"{value.GetType()} {value:O}",
        _ => FormattableString.Invariant($"{value.GetType()} {value}"),
    };

    protected async Task<object> Cell(string sql, params object[] args) => (await Db.ExecAsync(sql, args)).Rows.Single()[0];

    protected List<int> Keys() => Database.Column<int>("select k from t order by k");

    protected Task UntilRunning(string marker) => Wait.Until(
        () => Database.Scalar<int>(
            $"select count(*) from pg_stat_activity where datname = current_database() and state = 'active' and pid <> pg_backend_pid() and wait_event_type in ('Lock', 'Timeout') and query like '%{marker}%'") > 0,
        $"the server waits in {marker}");
}
