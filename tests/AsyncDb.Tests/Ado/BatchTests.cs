using System.Data.Common;
using AsyncDb.Ado;
using AsyncDb.Tests.SqliteOnly;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Ado;

internal sealed class BatchTests
{
    private const string Table = "create table t (n integer primary key)";

    [Test]
    public Task A_batch_gives_what_it_gives_on_Npgsql() => Transcript.Compare(Engine.Postgres, (c, log) =>
    {
        c.Run(Table);
        for (var n = 10; n <= 30; n += 10)
        {
            var batch = BatchOf(c, n, "insert into t values (@n), (@n + 1)", "select n from t order by n", "select n from t where false", "delete from t where n = @n returning n");
            log.Note(() => batch.ExecuteReader().All());
            log.Note(() => batch.BatchCommands.Select(command => command.RecordsAffected));
            log.Note(() => BatchOf(c, n, "insert into t values (@n)", "insert into t values (@n + 1)").ExecuteNonQuery());
            log.Note(() => BatchOf(c, n, "update t set n = 0 where n = -@n", "select sum(n) from t").ExecuteScalar());
        }

        using var transaction = c.BeginTransaction();
        log.Note(() => BatchOf(c, 11, "insert into t values (1)", "insert into t values (@n)").ExecuteNonQuery());
        log.Note(() => c.Value("select 1"));
    });

    [TestCase("insert into t values (@n + 1)", 1)]
    [TestCase("select count(*) from t", 2)]
    public async Task A_batch_shares_round_trips_to_Postgres(string second, int roundTrips)
    {
        using var database = TestDatabase.Create(Engine.Postgres);
        database.Execute(Table);
        using var proxy = new TcpProxy(database.Server);
        await using var pool = new DbPool(database.DsnThrough(proxy));
        await using var connection = await new AsyncDbDataSource(pool).OpenConnectionAsync();
        await BatchOf(connection, 10, "insert into t values (@n)", second, "delete from t where n = @n").ExecuteNonQueryAsync();
        var before = proxy.RoundTrips;
        await BatchOf(connection, 20, "insert into t values (@n)", second, "delete from t where n = @n").ExecuteNonQueryAsync();
        Assert.That(proxy.RoundTrips - before, Is.EqualTo(roundTrips));
    }

    [Test]
    public async Task Batches_on_Sqlite_share_commits_and_keep_the_counters_of_their_connections()
    {
        using var database = TestDatabase.Create(Engine.Sqlite);
        database.Execute($"{Table}; create table child (n integer)");
        await using var pool = new DbPool(database.Dsn, new PoolOptions { MaxWorkers = 1 });
        var source = new AsyncDbDataSource(pool);
        var connections = Enumerable.Range(0, 20).Select(_ => source.OpenConnection()).ToArray();
        string[] statements = ["insert into t values (@n * 10)", "select last_insert_rowid()", "insert into child (rowid, n) values (@n, last_insert_rowid())"];
        await pool.ExecAsync("select 1");
        var commits = Commits.Count(database.FilePath);
        Task<object>[] running;
        using (var rival = database.Connect())
        using (rival.BeginTransaction())
        {
            running = [.. connections.Select((connection, n) => BatchOf(connection, n + 1, statements).ExecuteScalarAsync())];
        }

        Assert.That(await Task.WhenAll(running), Is.EqualTo(Enumerable.Range(1, 20).Select(n => n * 10L)));
        Assert.That(connections.Select(connection => connection.Value("select last_insert_rowid() || ' ' || total_changes()")), Is.EqualTo(Enumerable.Range(1, 20).Select(n => $"{n} 2")));
        Assert.That(database.Scalar<int>("select count(*) from child where n = rowid * 10"), Is.EqualTo(20));
        Assert.That(Commits.Count(database.FilePath) - commits, Is.InRange(1, 19));
        Array.ForEach(connections, connection => connection.Dispose());
    }

    [Test]
    public async Task A_failure_is_that_of_its_command([Values] Engine engine)
    {
        using var database = TestDatabase.Create(engine);
        database.Execute($"{Table}; insert into t values (1)");
        await using var pool = new DbPool(database.Dsn);
        await using var connection = await new AsyncDbDataSource(pool).OpenConnectionAsync();
        var alone = Assert.Throws<AsyncDbException>(() => connection.Run("insert into t values (1)"));
        var batch = BatchOf(connection, 0, "insert into t values (2), (3)", "insert into t values (1)", "insert into t values (4)");
        var error = Assert.Throws<AsyncDbException>(() => batch.ExecuteNonQuery());
        Assert.That((error.Message, error.ErrorCode, error.Outcome, error.StatementIndex), Is.EqualTo((alone.Message, alone.ErrorCode, alone.Outcome, alone.StatementIndex)));
        Assert.That(batch.BatchCommands.Select(command => command.RecordsAffected), Is.EqualTo(new[] { 2, -1, -1 }));

        var refusal = Assert.Catch(() => connection.Value("select @n", ("n", new object())));
        Assert.That(() => BatchOf(connection, new object(), "insert into t values (5)", "select @n").ExecuteScalar(), Throws.TypeOf(refusal.GetType()).With.Message.EqualTo(refusal.Message));
        Assert.That(database.Column<int>("select n from t"), Is.EqualTo(new[] { 1 }));
    }

    [Test]
    public async Task The_limit_of_size_is_for_each_command([Values] Engine engine)
    {
        using var database = TestDatabase.Create(engine);
        database.Execute(Table);
        await using var pool = new DbPool(database.Dsn, options: new DbOptions { MaxResultBytes = 10_000 });
        await using var connection = await new AsyncDbDataSource(pool).OpenConnectionAsync();
        var text = new string('x', 6000);
        Assert.That(BatchOf(connection, text, "insert into t values (1)", "select @n", "select @n").ExecuteScalar(), Is.EqualTo(text));
        var error = Assert.Throws<AsyncDbException>(() => BatchOf(connection, text, "insert into t values (2)", "select @n || @n").ExecuteScalar());
        Assert.That(error.Kind, Is.EqualTo(ErrorKind.Limit));
        Assert.That(database.Column<int>("select n from t"), Is.EqualTo(new[] { 1 }));
    }

    [Test]
    public async Task The_timeout_is_for_each_command()
    {
        using var database = TestDatabase.Create(Engine.Postgres);
        database.Execute($"{Table}; create sequence runs");
        await using var pool = new DbPool(database.Dsn);
        await using var connection = await new AsyncDbDataSource(pool).OpenConnectionAsync();

        // Only its first run is slow, as if the commands before it had used up the time.
        var batch = BatchOf(connection, 0, "insert into t values (1)", "select pg_sleep(case nextval('runs') when 1 then 600 else 0 end)");
        batch.Timeout = 1;
        Assert.That(await batch.ExecuteNonQueryAsync(), Is.EqualTo(1));

        batch = BatchOf(connection, 0, "insert into t values (2)", "select pg_sleep(600)");
        batch.Timeout = 1;
        Assert.That(Assert.Throws<AsyncDbException>(() => batch.ExecuteNonQuery()).Kind, Is.EqualTo(ErrorKind.Timeout));
        Assert.That(database.Column<int>("select n from t"), Is.EqualTo(new[] { 1 }));
    }

    [Test]
    public async Task A_batch_goes_to_another_session_only_if_none_of_it_has_run([Values] bool endsInFirstCommand)
    {
        const string Count = "select nextval('runs')";
        const string End = "select pg_terminate_backend(pg_backend_pid()) where nextval('runs') < 4";
        using var database = TestDatabase.Create(Engine.Postgres);
        database.Execute($"{Table}; create sequence runs");
        await using var pool = new DbPool(database.Dsn);
        await using var connection = await new AsyncDbDataSource(pool).OpenConnectionAsync();
        var batch = endsInFirstCommand ? BatchOf(connection, 0, End, "insert into t values (1)") : BatchOf(connection, 0, Count, End);
        Assert.That(Assert.Throws<AsyncDbException>(() => batch.ExecuteNonQuery()).Kind, Is.EqualTo(ErrorKind.ConnectionLost));
        Assert.That(database.Scalar<long>("select last_value from runs"), Is.EqualTo(endsInFirstCommand ? 1 : 2));

        connection.Close();
        connection.Open();
        var backend = connection.Value("select pid from pg_stat_activity where datname = current_database() and query like '%own marker%'");
        Assert.That(database.Scalar<bool>($"select pg_terminate_backend({backend}, 60000)"));
        Assert.That(BatchOf(connection, 0, "insert into t values (2)", "insert into t values (3)").ExecuteNonQuery(), Is.EqualTo(2));
        Assert.That(database.Column<int>("select n from t order by n"), Is.EqualTo(new[] { 2, 3 }));
    }

    /// <summary>Each command has the parameter <c>n</c>, whether or not it uses it.</summary>
    private static DbBatch BatchOf(DbConnection connection, object value, params string[] statements)
    {
        var batch = connection.CreateBatch();
        foreach (var sql in statements)
        {
            var command = batch.CreateBatchCommand();
            var parameter = command.CreateParameter();
            command.CommandText = sql;
            parameter.ParameterName = "n";
            parameter.Value = value;
            command.Parameters.Add(parameter);
            batch.BatchCommands.Add(command);
        }

        return batch;
    }
}
