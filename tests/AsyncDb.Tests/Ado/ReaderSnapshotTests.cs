using System.Data;
using System.Data.Common;
using AsyncDb.Ado;
using AsyncDb.Tests.Support;
using Dapper;
using Microsoft.Data.Sqlite;

namespace AsyncDb.Tests.Ado;

/// <summary>What a query sees inside the loop over a SQLite reader, while another connection commits.</summary>
internal sealed class ReaderSnapshotTests
{
    private const string Rows = "select n from t";
    private const string Count = "select count(*) from t";

    // The rows are large enough to stream.
    private const string EightRowsThenNoEnd = "with recursive c (i) as (select 0 union all select i + 1 from c) select zeroblob(300000) from c where i < 8";

    private readonly Stack<IDisposable> _held = [];
    private string _name;
    private SqliteConnection _other;

    internal enum Way
    {
        Driver,
        Pool,
        Pinned,
        Handle,
        PoolWithRegisteredFunction,
    }

    [SetUp]
    public void MakeFile()
    {
        _name = $"Data Source={Hold(new TempFolder()).PathOf("s.db")};Pooling=False";
        _other = Hold(new SqliteConnection(_name));
        _other.Open();
        _other.Run("pragma journal_mode = wal; pragma synchronous = off; create table t (n); insert into t values (1), (2)");
    }

    [TearDown]
    public void CloseAll()
    {
        while (_held.TryPop(out var held))
        {
            held.Dispose();
        }
    }

    [Test]
    public async Task It_sees_the_readers_snapshot_until_the_last_row([Values] Way way)
    {
        var connection = Open(way);
        string[] readers = [Rows, $"select 1; {Rows}", "select n, zeroblob(400000) from t"];
        foreach (var (sql, behavior) in readers.SelectMany(sql => new[] { (sql, CommandBehavior.Default), (sql, CommandBehavior.SequentialAccess) }))
        {
            var before = _other.Value(Count);
            using var reader = connection.Reader(sql, behavior);
            _ = sql.Contains(';', StringComparison.Ordinal) && reader.NextResult();
            reader.Read();
            _other.Run("insert into t values (3)");
            Assert.That(reader.GetColumnSchema(), Is.Not.Empty);
            Assert.That(connection.Value($"{Count} where changes() >= 0"), Is.EqualTo(before), sql);
            Assert.Catch<DbException>(() => connection.Value("select missing from t"));
            Assert.That(connection.Query<long>(Rows).Count(), Is.EqualTo(before), sql);
            Assert.That(connection.Value(Count), Is.EqualTo(before), sql);
            while (reader.Read())
            {
            }

            Assert.That(connection.Value(Count), Is.EqualTo((long)before + 1), sql);
        }

        connection.Reader(Rows).Dispose();
        await Wait.Until(IsCheckpointed, "the end of the snapshot");
    }

    [Test]
    public void It_sees_the_connections_own_write([Values] Way way)
    {
        var connection = Open(way);
        foreach (var n in connection.Query<long>($"{Rows} limit 1", buffered: false))
        {
            connection.Run("insert into t values (3)");
            Assert.That((connection.Value(Count), _other.Value(Count)), Is.EqualTo((3L, 3L)));
        }

        Assert.That(_other.Value(Count), Is.EqualTo(3));
    }

    [Test]
    public void A_reader_of_no_table_has_no_snapshot([Values] Way way)
    {
        var connection = Open(way);
        using var reader = connection.Reader("values (1), (2)");
        reader.Read();
        var before = (connection.Value(Count), connection.QuerySingle<long>(Count));
        _other.Run("insert into t values (3)");
        Assert.That((before, connection.Value(Count)), Is.EqualTo(((2L, 2L), 3L)));
    }

    [Test]
    public void A_reader_that_fails_leaves_no_snapshot(
        [Values] Way way, [Values("select missing from t", "select json(n || '{') from t", "select json(iif(n = 1, n, '{')) from t")] string sql)
    {
        var connection = Open(way);
        Assert.Catch<DbException>(() => connection.Reader(sql).Cast<object>().ToList());
        var before = connection.QuerySingle<long>(Count);
        _other.Run("insert into t values (3)");
        Assert.That((before, connection.QuerySingle<long>(Count)), Is.EqualTo((2L, 3L)));
    }

    [Test]
    public void A_log_that_another_program_has_just_turned_on_counts([Values] Way way, [Values(Rows, "select n, zeroblob(400001) from t")] string sql)
    {
        _other.Run("pragma journal_mode = delete");
        var connection = Open(way);

        // From now on a large result streams at once.
        connection.Query(sql);
        _other.Run("pragma journal_mode = wal");
        using var reader = connection.Reader(sql);
        _other.Run("insert into t values (3)");
        Assert.That((connection.Value(Count), reader.Cast<object>().Count()), Is.EqualTo((2L, 2)));
    }

    [Test]
    public async Task It_outlasts_a_query_that_is_stopped([Values(Way.Pool, Way.Pinned, Way.Handle, Way.PoolWithRegisteredFunction)] Way way, [Values] bool isCancelled)
    {
        var connection = Open(way);
        using var reader = connection.Reader(Rows);
        _other.Run("insert into t values (3)");
        using (var endless = connection.Reader(EightRowsThenNoEnd))
        {
            Assert.That(Enumerable.Range(0, 8).Select(_ => endless.Read()).ToList(), Is.All.True);
            if (isCancelled)
            {
                using var stop = new CancellationTokenSource();
                var next = endless.ReadAsync(stop.Token);
                await stop.CancelAsync();
                Assert.CatchAsync<OperationCanceledException>(() => next);
            }
        }

        Assert.That(connection.Value(Count), Is.EqualTo(2));
    }

    [Test]
    public void The_apps_own_progress_handler_stays()
    {
        var connection = Connect(Hold(new DbPool(_name, new PoolOptions { InitFunction = Limit })));
        using var reader = connection.Reader(Rows);
        Assert.That(connection.Value(Count), Is.EqualTo(2));
        Assert.That(Assert.Throws<AsyncDbException>(() => connection.Value($"select count(*) from ({Calls.Numbers(5_000_000)})")).Message, Does.Contain("interrupted"));

        static void Limit(WorkerContext context)
        {
            Register(context);
            SQLitePCL.raw.sqlite3_progress_handler(((SqliteConnection)context.Connection).Handle, 1_000_000, _ => 1, null);
        }
    }

    [Test]
    public async Task Without_a_limit_of_the_apps_every_open_reader_has_its_snapshot([Values(0, 7)] int leases)
    {
        var pool = Hold(new DbPool(_name));
        for (var index = 0; index < leases; index++)
        {
            Hold(await pool.LeaseAsync());
        }

        var connections = Enumerable.Range(0, 20).Select(_ => Connect(pool)).ToList();
        foreach (var connection in connections)
        {
            Hold(connection.Reader(Rows));
            await pool.ExecAsync("insert into t values (3)");
        }

        Assert.That(connections.Select(connection => connection.Value(Count)), Is.EqualTo(Enumerable.Range(2, 20)));
    }

    [Test]
    public async Task Loops_that_are_busy_leave_room_for_other_work()
    {
        var pool = Hold(new DbPool(_name));
        using var stop = new CancellationTokenSource();
        var endless = new CommandDefinition($"select count(*) from ({Calls.Numbers(long.MaxValue)})", commandTimeout: 0, cancellationToken: stop.Token);
        var loops = OpenReaders(pool, 10).ConvertAll(connection => connection.ExecuteScalarAsync(endless));
        using var last = OpenReaders(pool, 1)[0];
        await pool.ExecAsync("insert into t values (3)");
        Assert.That((last.Value(Count), Connect(pool).Value(Count)), Is.EqualTo((2L, 3L)));
        await stop.CancelAsync();
        Assert.CatchAsync<OperationCanceledException>(() => Task.WhenAll(loops));
    }

    [Test]
    public async Task A_function_gets_its_worker_beside_many_open_readers()
    {
        var pool = Hold(new DbPool(_name));
        var connections = OpenReaders(pool, 20);
        _other.Run("insert into t values (3)");
        Assert.That(await pool.FuncAsync<int>(Answer), Is.EqualTo(42));

        // Now each session needs a worker, and the first worker has just one that will go on serving.
        OpenReaders(pool, 6);
        Hold(await pool.LeaseAsync());
        Hold(await pool.LeaseAsync());
        Hold(await pool.LeaseAsync());
        Assert.That(connections.Count(connection => connection.Value(Count) is 2L), Is.AtLeast(19));

        static int Answer() => 42;
    }

    [Test]
    public void Readers_that_keep_retired_workers_alive_lock_nobody_out()
    {
        var pool = Hold(new DbPool(_name, new PoolOptions { RetireAfterRequests = 5 }));
        for (var round = 0; round < 10; round++)
        {
            var connection = OpenReaders(pool, 1)[0];
            Assert.That(Enumerable.Range(0, 5).Select(_ => connection.Value(Count)).ToList(), Is.All.EqualTo(2));
        }
    }

    [Test]
    public async Task A_full_pool_takes_a_snapshot_back_from_a_retired_worker_that_a_lease_keeps_alive()
    {
        var pool = Hold(new DbPool(_name, new PoolOptions { MaxConnections = 3, MinIdle = 3, RetireAfterRequests = 20 }));
        await Wait.Until(() => pool.Stats.Idle == 3, "three sessions");
        Hold(await pool.LeaseAsync());
        var connection = OpenReaders(pool, 1)[0];
        Assert.That(Enumerable.Range(0, 20).Select(_ => connection.Value(Count)).ToList(), Is.All.EqualTo(2));
        Hold(await pool.LeaseAsync());
        Assert.That(Connect(pool).Value(Count), Is.EqualTo(2));
    }

    [Test]
    public async Task A_reader_does_not_wait_for_leases_beside_an_idle_writer()
    {
        var pool = Hold(new DbPool(_name));
        await pool.ExecAsync("pragma cache_size = 99");
        OpenReaders(pool, 10).ForEach(connection => connection.Close());
        await Wait.Until(() => pool.Stats is { Starting: 0, Held: 0 }, "the pool is at rest");
        while (pool.Stats.Idle > 1)
        {
            Hold(await pool.LeaseAsync());
        }

        var connection = OpenReaders(pool, 1)[0];
        _other.Run("insert into t values (3)");
        Assert.That(connection.Value(Count), Is.EqualTo(2));
    }

    [Test]
    public async Task A_command_that_is_cancelled_while_it_waits_for_the_readers_rows_does_not_run([Values] bool byToken)
    {
        var connection = Open(Way.Pool);
        using var reader = connection.Reader(EightRowsThenNoEnd);
        using var stop = new CancellationTokenSource();
        var command = connection.Command("insert into t values (3)");
        var insert = command.ExecuteNonQueryAsync(stop.Token);
        await (byToken ? stop.CancelAsync() : Task.Run(command.Cancel));
        Assert.CatchAsync<OperationCanceledException>(() => insert);
        Assert.That(_other.Value(Count), Is.EqualTo(2));
    }

    [Test]
    public void Cancelling_a_command_that_has_failed_leaves_the_reader_alone()
    {
        var connection = Connect(Hold(new DbPool(_name, null, new DbOptions { MaxResultBytes = 1 << 20 })));
        using var reader = connection.Reader($"select zeroblob(100000) from ({Calls.Numbers(100)})");
        var command = connection.Command(Count);
        Assert.That(Assert.Throws<AsyncDbException>(() => command.ExecuteScalar()).Kind, Is.EqualTo(ErrorKind.Limit));
        command.Cancel();
        Assert.That(reader.Cast<object>().Count(), Is.EqualTo(100));
    }

    [Test]
    public async Task Readers_whose_queries_still_run_do_count_towards_the_limit()
    {
        var pool = Hold(new DbPool(_name, new PoolOptions { WaitTimeout = TimeSpan.FromSeconds(2) }));
        using var stop = new CancellationTokenSource();
        var endless = new CommandDefinition($"select count(*) from ({Calls.Numbers(long.MaxValue)})", commandTimeout: 0, cancellationToken: stop.Token);
        var queries = Enumerable.Range(0, 12).Select(_ => Connect(pool)).ToList().ConvertAll(connection => connection.QueryAsync<long>(endless));
        var first = await Task.WhenAny(queries);
        Assert.That(Assert.ThrowsAsync<AsyncDbException>(() => first).Kind, Is.EqualTo(ErrorKind.Timeout));
        Assert.That(pool.Stats.Connections, Is.LessThanOrEqualTo(9));
        await stop.CancelAsync();
        Assert.CatchAsync(() => Task.WhenAll(queries));
    }

    [Test]
    public void A_batch_of_queries_sees_the_snapshot_too([Values(Way.Pool, Way.Pinned, Way.Handle)] Way way, [Values(1, 900_000)] int rowBytes)
    {
        var connection = Open(way);
        using var reader = connection.Reader($"select zeroblob({rowBytes}) from t");
        _other.Run("insert into t values (3)");
        using var batch = connection.CreateBatch();
        batch.BatchCommands.Add(new AsyncDbBatchCommand { CommandText = Count });
        batch.BatchCommands.Add(new AsyncDbBatchCommand { CommandText = Count });
        Assert.That((batch.ExecuteScalar(), connection.Value(Count)), Is.EqualTo((2L, 2L)));
    }

    [Test]
    public void A_snapshot_does_not_make_others_wait_for_StartDelay()
    {
        var pool = Hold(new DbPool(_name, new PoolOptions { StartDelay = TimeSpan.FromHours(1) }));
        using var reader = Connect(pool).Reader(Rows);
        Assert.That((Connect(pool).Run("insert into t values (3)"), Connect(pool).QuerySingle<long>(Count)), Is.EqualTo((1, 3L)));
    }

    [Test]
    public async Task A_reader_takes_the_idle_writer_rather_than_wait_for_a_slow_query()
    {
        var pool = Hold(new DbPool(_name, new PoolOptions { MaxConnections = 2, MinIdle = 2 }));
        await Wait.Until(() => pool.Stats.Idle == 2, "two sessions");
        await pool.ExecAsync("pragma cache_size = 99");
        using var stop = new CancellationTokenSource();
        var endless = pool.ExecAsync($"select count(*) from ({Calls.Numbers(long.MaxValue)})", [], stop.Token);
        Assert.That(await Connect(pool).QuerySingleAsync<long>(Count), Is.EqualTo(2));
        await stop.CancelAsync();
        Assert.CatchAsync<OperationCanceledException>(() => endless);
    }

    [Test]
    public async Task A_connection_that_is_closed_while_its_query_waits_leaves_no_snapshot()
    {
        var pool = Hold(new DbPool(_name));
        var connection = Connect(pool);
        var scope = await pool.BeginScopeAsync();
        var write = pool.ExecAsync("insert into t values (3)");
        var query = connection.Command(Rows).ExecuteReaderAsync();
        await connection.CloseAsync();
        await scope.DisposeAsync();
        await Task.WhenAll(write, query);
        await Wait.Until(() => pool.Stats.Held == 0 && IsCheckpointed(), "the end of the snapshot");
    }

    [Test]
    public void Without_a_log_a_reader_does_not_keep_others_from_committing([Values(Way.Pool, Way.Pinned, Way.Handle)] Way way)
    {
        _other.Run("pragma journal_mode = delete");
        using var reader = Open(way).Reader(Rows);
        Assert.That((reader.Read(), _other.Run("insert into t values (3)")), Is.EqualTo((true, 1)));
    }

    [Test]
    public void What_a_readers_function_writes_is_stored_at_once([Values("declared", "registered")] string function)
    {
        var options = new PoolOptions { SqlFunctions = new Dictionary<string, Delegate> { ["declared"] = Declared }, InitFunction = Register };
        using var reader = Connect(Hold(new DbPool(_name, options))).Reader($"select {function}() from (select max(n) from t)");
        Assert.That((reader.Read(), _other.Value(Count)), Is.EqualTo((true, 3L)));

        static long Declared(WorkerContext context) => context.Connection.Run("begin; insert into t values (3); commit");
    }

    [Test]
    public void A_function_runs_once_and_a_failure_after_its_write_is_unknown()
    {
        _other.Run("pragma journal_mode = delete");
        var connection = Open(Way.PoolWithRegisteredFunction);
        _other.Run("pragma journal_mode = wal");
        connection.Reader("select registered() from (select max(n) from t)").Dispose();
        Assert.That(_other.Value(Count), Is.EqualTo(3));
        var failure = Assert.Throws<AsyncDbException>(() => connection.Query("select json(registered() || '{')"));
        Assert.That((failure.Outcome, _other.Value(Count)), Is.EqualTo((Outcome.Unknown, 4L)));
    }

    [Test]
    public async Task Many_loops_each_keep_their_snapshot_beside_commits_and_slow_readers()
    {
        const string Slow = "with recursive c (i) as (select 0 union all select i + 1 from c where i < @steps) select count(*), (select max(i) from c) from t";
        const int Callers = 24;
        var pool = Hold(new DbPool(_name, null, new DbOptions { OnConnectSql = ["pragma synchronous = off"] }));
        await Task.WhenAll(Enumerable.Range(0, Callers).Select(caller => Task.Run(async () =>
        {
            await using var connection = await new AsyncDbDataSource(pool).OpenConnectionAsync();
            for (var round = 0; round < 40; round++)
            {
                var own = await connection.ExecuteScalarAsync<long>("insert into t values (0) returning rowid");
                var steps = round == caller + 8 ? 150_000L : 1;
                await foreach (var (count, last) in connection.QueryUnbufferedAsync<(long, long)>(Slow, new { steps }))
                {
                    Assert.That(count, Is.GreaterThanOrEqualTo(own));
                    Assert.That((await connection.QuerySingleAsync<long>(Count), last), Is.EqualTo((count, steps)));
                }
            }
        })));
        Assert.That((_other.Value(Count), pool.Stats.Held), Is.EqualTo((2L + (Callers * 40), 0)));
    }

    [Test]
    public async Task A_reader_that_never_ends_holds_up_none_that_came_with_it()
    {
        const string Sql = "with recursive c (i) as (select 0 union all select i + 1 from c where i != @last) select count(*) from t where n > (select -max(i) from c)";
        var source = new AsyncDbDataSource(Hold(new DbPool(_name)));
        using var stop = new CancellationTokenSource();
        for (var round = 0; round < 20; round++)
        {
            await QueryAsync(1);
        }

        var queries = Enumerable.Range(0, 48).Select(index => QueryAsync(index == 10 ? -1 : 1)).ToList();
        Assert.That(await Task.WhenAll(queries.Where((_, index) => index != 10)), Is.All.EqualTo(2));
        await stop.CancelAsync();
        Assert.CatchAsync<OperationCanceledException>(() => queries[10]);

        async Task<long> QueryAsync(int last)
        {
            await using var connection = await source.OpenConnectionAsync();
            return await connection.QuerySingleAsync<long>(new CommandDefinition(Sql, new { last }, commandTimeout: 0, cancellationToken: stop.Token));
        }
    }

    [Test]
    public async Task Open_readers_never_lock_others_out_of_a_small_pool([Values(1, 2, 3)] int size)
    {
        var pool = Hold(new DbPool(_name, new PoolOptions { MaxConnections = size }));
        var readers = Enumerable.Range(0, 5).Select(_ => Hold(Connect(pool).Reader(Rows))).ToList();
        List<DbLease> leases = [];
        while (leases.Count < size - 1)
        {
            leases.Add(await pool.LeaseAsync());
        }

        Assert.That((Connect(pool).Run("insert into t values (3)"), Connect(pool).Value(Count)), Is.EqualTo((1, 3L)));
        Assert.That(readers.Select(reader => reader.Cast<object>().Count()), Is.All.EqualTo(2));
        leases.ForEach(lease => lease.Dispose());
    }

    [Test]
    public async Task A_reader_that_the_app_drops_gives_its_snapshot_up()
    {
        var pool = Hold(new DbPool(_name));
        await Task.Run(() => Assert.That((new AsyncDbDataSource(pool).OpenConnection().Reader(Rows).Read(), pool.Stats.Held), Is.EqualTo((true, 1))));
        await Wait.Until(
            () =>
            {
                GC.Collect();
                GC.WaitForPendingFinalizers();
                return pool.Stats.Held == 0 && IsCheckpointed();
            },
            "the end of the snapshot");
    }

    private static void Register(WorkerContext context)
    {
        var connection = (SqliteConnection)context.Connection;
        connection.CreateFunction("registered", () => connection.Run("begin; insert into t values (3); commit"));
    }

    private bool IsCheckpointed()
    {
        _other.Run("update t set n = n + 1");
        var (_, logged, moved) = _other.QuerySingle<(long, long, long)>("pragma wal_checkpoint");
        return moved == logged;
    }

    private T Hold<T>(T disposable)
        where T : IDisposable
    {
        _held.Push(disposable);
        return disposable;
    }

    private DbConnection Connect(DbPool pool) => Hold(new AsyncDbDataSource(pool).OpenConnection());

    private List<DbConnection> OpenReaders(DbPool pool, int count)
    {
        var connections = Enumerable.Range(0, count).Select(_ => Connect(pool)).ToList();
        connections.ForEach(connection => Hold(connection.Reader(Rows)));
        return connections;
    }

    private DbConnection Open(Way way)
    {
        var connection = Hold<DbConnection>(way switch
        {
            Way.Driver => new SqliteConnection(_name),
            Way.Handle => new AsyncDbConnection(Hold(DbHandle.Open(_name))),
            Way.PoolWithRegisteredFunction => new AsyncDbDataSource(Hold(new DbPool(_name, new PoolOptions { InitFunction = Register }))).CreateConnection(),
            _ => new AsyncDbDataSource(Hold(new DbPool(_name))).CreateConnection(),
        });
        connection.Open();
        connection.Run(way == Way.Pinned ? "pragma cache_size = 99" : "select 1");
        return connection;
    }
}
