using System.Text.RegularExpressions;
using AsyncDb.Tests.SqliteOnly;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Oracles;

internal enum SqliteWay
{
    Batched,
    Unbatched,
    SharedWorker,
    WorkerPerSession,
}

internal sealed partial class SqliteTrial : Trial
{
    // Counts in the worker, which serves one trial. No rollback undoes it, so a request that runs twice shows.
    private static long _ticks;

    private static readonly string[] Settings = ["pragma busy_timeout = 60000", "pragma synchronous = off", "pragma wal_autocheckpoint = 0"];

    private readonly SqliteWay _way;
    private readonly RivalWriter _rival;

    public SqliteTrial(SqliteWay way, string journalMode)
        : base(Engine.Sqlite, $"{way}, journal mode {journalMode}")
    {
        _way = way;
        var outsider = Create(Database, journalMode);
        var twinOutsider = Create(Twin, journalMode);

        // With the attached file too, it could deadlock with a statement that reads one file and writes the other.
        _rival = new(Own(SqliteSession.Open(Database, Settings)));

        var session = Own(SqliteSession.Open(Twin, SetUp(Twin)));
        long ticks = 0;
        session.Connection.CreateFunction("tick", () => ++ticks);
        Start(Open(), outsider, new SqliteReference(session, twinOutsider), twinOutsider);
    }

    public int CommitCount => Commits.Count(Database.FilePath);

    private bool IsPooled => _way is SqliteWay.SharedWorker or SqliteWay.WorkerPerSession;

    public async Task<List<Answer>> CompareBesideRival(IEnumerable<Step> steps, Tally tally, int rivalSeed)
    {
        var writing = _rival.Start(rivalSeed);
        try
        {
            return await Compare(steps, tally);
        }
        finally
        {
            await writing;
            if (_rival.HasLostWrites)
            {
                Fail("A write of the other process is lost.");
            }
        }
    }

    protected override IEnumerable<Step> Suited(IEnumerable<Step> steps) =>
        base.Suited(steps).Where(step => !IsPooled || !(StateOfOneWorker().IsMatch(step.Text) || MayCauseReset(step)));

    [GeneratedRegex(@"tick\(|total_changes|foreign_keys")]
    private static partial Regex StateOfOneWorker();

    // A pool resets a session whose temporary objects a script has changed for good before it failed.
    private static bool MayCauseReset(Step step) => step is { Verb: Verb.ExecAsWritten, Statements.Length: > 1 }
        && (step.Text.Contains("create temp", StringComparison.Ordinal) || step.Text.Contains("copying", StringComparison.Ordinal));

    private static string[] SetUp(TestDatabase database) =>
    [
        .. Settings,
        $"attach '{database.FilePath.Replace("'", "''", StringComparison.Ordinal)}.side' as side", "pragma side.synchronous = off",
    ];

    private SqliteSession Create(TestDatabase database, string journalMode) => Own(SqliteSession.Open(
        database,
        ["pragma page_size = 1024", .. SetUp(database), $"pragma journal_mode = {journalMode}", "pragma foreign_keys = off", .. SqliteSchema.Statements]));

    private IDbExecutor Open()
    {
        var options = Subject.Options with { Batching = _way != SqliteWay.Unbatched, OnConnectSql = SetUp(Database) };
        if (IsPooled)
        {
            var sessionsPerWorker = _way == SqliteWay.SharedWorker ? 3 : 1;
            return new DbPool(Database.Dsn, new() { MaxWorkers = 3, SessionsPerWorker = sessionsPerWorker, WaitTimeout = Wait.Limit }, options);
        }

        var handle = DbHandle.Open(Database.Dsn, options);
        _ = handle.CreateFunctionAsync("tick", () => ++_ticks);
        return handle;
    }
}
