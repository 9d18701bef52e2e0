using System.Data.Common;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.PostgresOnly;

internal sealed class BatchRoundTripTests : PostgresFixture
{
    private const string Insert = "insert into t values (?)";
    private const string Update = "update t set v = 'new' where k = ?";
    private const string Returning = "insert into t values (?) returning k + 1";

    // It gives no rows, and waits while the test holds the advisory lock of that number.
    private const string Gated = "insert into t select ?1 from pg_advisory_xact_lock_shared(?1)";

    private static readonly (string Sql, int Arguments)[] Grammar =
    [
        (Insert, 1), (Update, 1), (Returning, 1), ("delete from t where k = ?", 1), ("select * from t where k >= ? order by k", 1), ("select 6 / ?", 1),
        ("insert into child values (?)", 1), ("select missing + ?", 1), ("select ?, ?", 1), ("select repeat('x', 300 * ?)", 1),
        ("insert into child select k from t where k = ?", 1), ("create index on t(v)", 0), ("select count(*) from child", 0),
    ];

    [Test]
    public async Task A_batch_waits_only_for_answers_that_it_needs(
        [Values("writes", "many", "rows", "counts", "cell", "function")] string shape, [Values("alone", "first in a scope", "later in a scope")] string place)
    {
        using var proxy = new TcpProxy(Database.Server);
        await using var db = await DbHandle.OpenAsync(Database.DsnThrough(proxy));
        await db.ExecBatchAsync(Make(1000));
        await using var scope = place == "alone" ? null : await db.BeginScopeAsync();
        await (place == "later in a scope" ? scope.ExecAsync("select 1") : Task.CompletedTask);

        var before = proxy.RoundTrips;
        await ((IDbExecutor)scope ?? db).ExecBatchAsync(Make(0));
        Assert.That(proxy.RoundTrips - before, Is.EqualTo(shape switch { "writes" or "many" => 1, "function" => 3, _ => 2 }));
        await (scope?.CommitAsync() ?? Task.CompletedTask);
        Assert.That(Keys().Count(key => key < 1000), Is.EqualTo(shape == "many" ? 12 : 2));

        StatementBatch Make(int key)
        {
            var batch = new StatementBatch();
            var first = batch.Add(shape is "rows" or "cell" ? Returning : Insert, [key]);
            var second = batch.Add(Insert, [shape == "cell" ? first.Cell(0) : key + 1]);
            first.ExpectedRows = second.ExpectedRows = shape is "counts" or "function" ? 1 : null;
            batch.Add(shape == "function" ? "select abs(?)" : Update, [key]);
            for (var more = 0; shape == "many" && more < 10; more++)
            {
                batch.Add(Insert, [key + 2 + more]);
            }

            return batch;
        }
    }

    [Test]
    public async Task Random_batches_give_the_same_replies_and_database_as_one_by_one([Values] bool inTransaction)
    {
        using var other = TestDatabase.Create(Engine.Postgres);
        Assert.That(await Play(Database, batching: true), Is.EqualTo(await Play(other, batching: false)));

        async Task<List<string>> Play(TestDatabase database, bool batching)
        {
            database.Execute("drop table if exists t; create table t(k integer primary key, v text); create table child(k integer references t deferrable initially deferred)");
            await using var db = await DbHandle.OpenAsync(database.Dsn, new DbOptions { Batching = batching, MaxResultBytes = 2000 });
            var random = new Random(11);
            List<string> log = [];
            for (var round = 0; round < 400; round++)
            {
                if (round % 40 == 39)
                {
                    database.Execute($"alter table t alter v type {(round % 80 == 39 ? "varchar(9)" : "text")}; delete from child");
                }

                var batch = RandomBatch(random);
                await using var scope = inTransaction ? await db.BeginScopeAsync() : null;
                await Note(async () => string.Join(" | ", (await ((IDbExecutor)scope ?? db).ExecBatchAsync(batch)).Select(Describe)));
                await Note(async () => Describe(await ((IDbExecutor)scope ?? db).ExecAsync("select * from t order by k")));
                await Note(async () =>
                {
                    await (scope?.CommitAsync() ?? Task.CompletedTask);
                    return "ended";
                });
            }

            return log;

            async Task Note(Func<Task<string>> call)
            {
                try
                {
                    log.Add(await call());
                }
                catch (AsyncDbException error)
                {
                    log.Add($"{error.Kind} {error.Outcome} {error.SqlState} {error.StatementIndex} {error.Message.Replace(" The statement itself ran to its end.", "")}");
                }
            }
        }
    }

    [Test]
    public async Task Thousands_of_steps_with_large_arguments_and_results_arrive()
    {
        const string Sql = "insert into t values (?, ?) returning v";
        await Db.ExecAsync(Sql, [0, ""]);
        var batch = new StatementBatch();
        for (var key = 1; key <= 3000; key++)
        {
            batch.Add(Sql, [key, new string('x', key == 7 ? 3_000_000 : 2000)]);
        }

        Assert.That((await Db.ExecBatchAsync(batch)).Sum(result => result.Scalar<string>().Length), Is.EqualTo(3_000_000 + (2999 * 2000)));
        Assert.That(Keys(), Has.Count.EqualTo(3001));
    }

    [Test]
    public async Task Nothing_is_committed_whose_rows_were_refused([Values("select repeat('x', ?)", "select generate_series(1, ?::bigint * ?1 * ?1)")] string query)
    {
        await using var db = await DbHandle.OpenAsync(Database.Dsn, new DbOptions { MaxResultBytes = 10_000 });
        await db.ExecBatchAsync(BatchOf((Insert, 1), (query, 1), (Insert, 2)));
        var error = await Failure(db.ExecBatchAsync(BatchOf((Insert, 3), (query, 100_000), (Insert, 4))));
        Assert.That((error.Kind, error.Outcome, error.StatementIndex), Is.EqualTo((ErrorKind.Limit, Outcome.Failed, 1)));
        await db.ExecAsync(Insert, [5]);
        Assert.That(Keys(), Is.EqualTo(new[] { 1, 2, 5 }));
    }

    [Test]
    public async Task A_wrong_count_does_not_wait_for_a_later_step()
    {
        await Db.ExecBatchAsync(BatchOf((Update, 1), (Gated, 2)));
        using var gate = Lock(3);
        var batch = new StatementBatch();
        batch.Add(Update, [1]).ExpectedRows = 1;
        batch.Add(Gated, [3]);
        var error = await Failure(Db.ExecBatchAsync(batch));
        Assert.That((error.Kind, error.Outcome, error.StatementIndex), Is.EqualTo((ErrorKind.Conflict, Outcome.Failed, 0)));
        Assert.That(Keys(), Is.EqualTo(new[] { 2 }));
    }

    [Test]
    public async Task A_cancel_in_the_middle_undoes_the_batch_and_nothing_else([Values] bool inScope)
    {
        await Db.ExecBatchAsync(BatchOf((Insert, 1), (Gated, 2)));
        using var gate = Lock(4);
        using var cancel = new CancellationTokenSource();
        await using var scope = inScope ? await Db.BeginScopeAsync() : null;
        var db = (IDbExecutor)scope ?? Db;
        await db.ExecAsync(Insert, [0]);
        var running = db.ExecBatchAsync(BatchOf((Insert, 3), (Gated, 4), (Insert, 5)), cancel.Token);
        await UntilRunning("advisory");
        await cancel.CancelAsync();
        Assert.That(() => running, Throws.InstanceOf<OperationCanceledException>());

        await db.ExecBatchAsync(BatchOf((Insert, 6), (Insert, 7)));
        await (scope?.CommitAsync() ?? Task.CompletedTask);
        Assert.That(Keys(), Is.EqualTo(new[] { 0, 1, 2, 6, 7 }));
    }

    [Test]
    public async Task A_lost_connection_is_unknown_only_if_the_commit_was_on_its_way([Values] bool holdsCommit)
    {
        using var proxy = new TcpProxy(Database.Server);
        await using var db = await DbHandle.OpenAsync(Database.DsnThrough(proxy));
        await db.ExecBatchAsync(BatchOf((Insert, 1), (Returning, 2)));
        var dropped = proxy.DropRepliesAfter("987654");
        var running = db.ExecBatchAsync(BatchOf((Insert, 3), (holdsCommit ? Returning : Insert, 987654)));
        await dropped;
        proxy.CutConnections();

        var error = await Failure(running);
        Assert.That((error.Kind, error.Outcome), Is.EqualTo((ErrorKind.ConnectionLost, holdsCommit ? Outcome.NotRun : Outcome.Unknown)));
        Assert.That(error.StatementIndex, holdsCommit ? Is.Zero : Is.Null);
        Assert.That(Keys(), Has.Count.EqualTo(holdsCommit ? 2 : 4));
    }

    [Test]
    public async Task A_session_that_the_server_ends_in_the_middle_has_had_no_effect([Values] bool batching)
    {
        await using var db = await DbHandle.OpenAsync(Database.Dsn, new DbOptions { Batching = batching });
        var backend = await db.AttrAsync("BackendPid");
        await db.ExecBatchAsync(BatchOf((Insert, 1), (Gated, 2)));
        using var gate = Lock(4);
        var running = db.ExecBatchAsync(BatchOf((Insert, 3), (Gated, 4), (Insert, 5)));
        await UntilRunning("advisory");
        Database.Execute($"select pg_terminate_backend({backend})");

        var error = await Failure(running);
        Assert.That((error.Kind, error.Outcome, error.StatementIndex), Is.EqualTo((ErrorKind.ConnectionLost, Outcome.NotRun, 1)));
        Assert.That(Keys(), Is.EqualTo(new[] { 1, 2 }));
    }

    [Test]
    public async Task A_table_that_changes_in_the_middle_runs_no_step_twice([Values] bool inScope)
    {
        const string Numbered = "insert into numbered(k) select ?1 from pg_advisory_xact_lock_shared(?1) returning id";
        const string Read = "select * from t where k = ?";
        await Db.ExecAsync("create table numbered(id serial, k integer)");
        await Db.ExecBatchAsync(BatchOf((Numbered, 1), (Read, 1), (Insert, 1)));
        await using var scope = inScope ? await Db.BeginScopeAsync() : null;
        Task<IReadOnlyList<DbResult>> running;
        using (Lock(2))
        {
            running = ((IDbExecutor)scope ?? Db).ExecBatchAsync(BatchOf((Numbered, 2), (Read, 1), (Insert, 2)));
            await UntilRunning("advisory");
            Database.Execute("alter table t add w integer default 7");
        }

        var results = await running;
        await (scope?.CommitAsync() ?? Task.CompletedTask);
        Assert.That((results[0].Scalar<int>(), results[1].Rows[0][2], results[2].RowsAffected), Is.EqualTo((2, 7, 1)));
        Assert.That(Database.Column<int>("select id from numbered order by id"), Is.EqualTo(new[] { 1, 2 }));
        Assert.That(Keys(), Is.EqualTo(new[] { 1, 2 }));
    }

    [Test]
    public async Task A_kept_plan_in_a_later_step_does_not_reach_a_hidden_table([Values] bool inScope)
    {
        const string First = "insert into other values (?)";
        const string Read = "select k from t where k = ?";
        Database.Execute("drop schema if exists early cascade");
        await Db.ExecAsync("create table other(k integer primary key); set search_path = early, public");
        for (var key = 1; key <= 12; key++)
        {
            await Db.ExecBatchAsync(BatchOf((First, key), (Insert, key), (Read, key)));
        }

        await Failure(Db.ExecBatchAsync(BatchOf((First, 1), (Insert, 13))));
        Database.Execute("create schema early; create table early.t(k integer, v text)");
        await using var scope = inScope ? await Db.BeginScopeAsync() : null;
        var results = await ((IDbExecutor)scope ?? Db).ExecBatchAsync(BatchOf((First, 20), (Insert, 20), (Read, 1)));
        await (scope?.CommitAsync() ?? Task.CompletedTask);
        Assert.That(results[2].Rows, Is.Empty);
        Assert.That(Database.Column<int>("select k from early.t"), Is.EqualTo(new[] { 20 }));
        Assert.That(Database.Scalar<int>("select count(*) from other"), Is.EqualTo(13));
    }

    private static StatementBatch BatchOf(params (string Sql, int Argument)[] steps)
    {
        var batch = new StatementBatch();
        Array.ForEach(steps, step => batch.Add(step.Sql, [step.Argument]));
        return batch;
    }

    private static StatementBatch RandomBatch(Random random)
    {
        var batch = new StatementBatch();
        BatchStep last = null;
        for (var left = random.Next(1, 5); left > 0; left--)
        {
            // The last ones of the grammar mostly fail, or empty the cache.
            var (sql, arguments) = Grammar[random.Next(random.Next(3) == 0 ? Grammar.Length : 5)];
            var argument = last is not null && random.Next(8) == 0 ? last.Cell(0) : random.Next(9);
            last = batch.Add(sql, arguments == 0 ? [] : [argument]);
            last.ExpectedRows = random.Next(8) == 0 ? 1 : null;
        }

        return batch;
    }

    private static string Describe(DbResult result) =>
        $"{result.RowsAffected} {string.Join(',', result.Columns)} {string.Join(';', result.Rows.Select(row => string.Join(',', row.ToArray().Select(Show))))}";

    private DbConnection Lock(int number)
    {
        var connection = Database.Connect();
        using var command = connection.CreateCommand();
        command.CommandText = $"select pg_advisory_lock({number})";
        command.ExecuteNonQuery();
        return connection;
    }
}
