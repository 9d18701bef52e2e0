using System.Data.Common;
using System.Diagnostics;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Faults;

/// <summary>A handle on a fresh database that has the empty table <c>t(k, v)</c>.</summary>
internal sealed class Rig : IAsyncDisposable
{
    /// <summary>Never ends, and gives no row.</summary>
    public const string Spin = "with recursive c(n) as (select 1 union all select n + 1 from c) select count(*) from c";

    /// <summary>Gives the rows 1, 2, 3 and so on for ever.</summary>
    public const string Endless = "with recursive c(n) as (select 1 union all select n + 1 from c) select n from c";

    public const string Insert = "insert into t(k) values (?)";

    private Rig(TestDatabase database, DbHandle db) => (Database, Db) = (database, db);

    /// <summary>No deadline that a loaded machine could miss.</summary>
    public static DbOptions Patient { get; } = new() { CancelGrace = Wait.Limit, ConnectTimeout = Wait.Limit, StallTimeout = Wait.Limit };

    public TestDatabase Database { get; }

    public DbHandle Db { get; }

    public int WorkerId => Db.WorkerProcessId.Value;

    /// <summary>What another connection sees in the table.</summary>
    public List<long> Keys => Database.Column<long>("select k from t order by k");

    public static TestDatabase CreateDatabase(Engine engine)
    {
        var database = TestDatabase.Create(engine);
        database.Execute($"{(engine == Engine.Sqlite ? "pragma journal_mode = wal;" : "")} create table t(k integer primary key, v text)");
        return database;
    }

    public static async Task<Rig> OpenAsync(Engine engine, DbOptions options = null)
    {
        var database = CreateDatabase(engine);
        var db = await DbHandle.OpenAsync(database.Dsn, options ?? Patient);
        await db.ExecAsync("select 1");
        return new Rig(database, db);
    }

    /// <summary>Gives the rows 1 to <paramref name="count"/> as column n.</summary>
    public static string Numbers(long count) => $"with recursive c(n) as (select 1 union all select n + 1 from c where n < {count}) select n from c";

    public static async Task<AsyncDbException> Fails(Task task, ErrorKind kind, Outcome? outcome, bool fatal = false, string naming = "")
    {
        var error = await Throws<AsyncDbException>(task);
        Assert.That((error.Kind, error.Outcome, error.IsFatal), Is.EqualTo((kind, outcome ?? error.Outcome, fatal)), error.Message);
        Assert.That(error.Message, Does.Contain(naming));
        return error;
    }

    public static Task IsCancelled(Task task) => Throws<OperationCanceledException>(task);

    public static async Task<T> Throws<T>(Task task)
        where T : Exception
    {
        try
        {
            await task.WaitAsync(Wait.Limit);
        }
        catch (T error)
        {
            return error;
        }

        throw new AssertionException($"Expected {typeof(T).Name}, but the request succeeded.");
    }

    public static TimeSpan ProcessorTime(int processId)
    {
        using var process = Process.GetProcessById(processId);
        return process.TotalProcessorTime;
    }

    public static long PeakMemory(int processId)
    {
        using var process = Process.GetProcessById(processId);
        return process.PeakWorkingSet64;
    }

    public static long ActiveBackends(TestDatabase database, string like = "%") => database.Scalar<long>(
        $"select count(*) from pg_stat_activity where datname = current_database() and pid <> pg_backend_pid() and state = 'active' and query like '{like}'");

    /// <summary>Ends when the worker is well into a query that spins.</summary>
    public static Task UntilSpinning(TestDatabase database, int workerId)
    {
        var before = ProcessorTime(workerId);
        return Wait.Until(
            () => database.Engine == Engine.Postgres ? ActiveBackends(database, "%recursive%") > 0 : ProcessorTime(workerId) - before > TimeSpan.FromMilliseconds(100),
            "the query runs");
    }

    public Task UntilSpinning() => UntilSpinning(Database, WorkerId);

    public Task UntilAtRest() => Wait.Until(
        async () =>
        {
            var before = ProcessorTime(WorkerId);
            await Task.Delay(300);
            return ProcessorTime(WorkerId) == before;
        },
        "the worker uses no processor time");

    /// <summary>Keeps others from writing until the connection is disposed.</summary>
    public DbConnection LockTable()
    {
        var connection = Database.Connect();
        using var command = connection.CreateCommand();
        command.CommandText = Database.Engine == Engine.Sqlite ? "begin immediate" : "begin; lock table t in exclusive mode";
        command.ExecuteNonQuery();
        return connection;
    }

    /// <summary>SQLite does not show who waits, but a worker that retries uses a little processor time.</summary>
    public Task UntilWaitingForLock()
    {
        var before = ProcessorTime(WorkerId);
        return Wait.Until(
            () => Database.Engine == Engine.Postgres
                ? Database.Scalar<long>("select count(*) from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'") > 0
                : ProcessorTime(WorkerId) - before >= TimeSpan.FromMilliseconds(30),
            "the request waits for the lock");
    }

    public async Task AssertWorksAsync() => Assert.That((await Db.ExecAsync("select 3").WaitAsync(Wait.Limit)).Scalar<int>(), Is.EqualTo(3));

    public async ValueTask DisposeAsync()
    {
        // A failed test may have left a query spinning.
        Db.Kill();
        await Db.DisposeAsync();
        Database.Dispose();
    }
}
