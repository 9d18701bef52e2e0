using System.Data.Common;
using AsyncDb.Ado;
using AsyncDb.Tests.Support;
using Dapper;

namespace AsyncDb.Tests.Ado;

/// <summary>How a pool serves its other work while SQLite readers hold snapshots.</summary>
internal sealed class ReaderPoolTests : ReaderLoopFixture
{
    [Test]
    public async Task Without_a_limit_of_the_apps_every_open_reader_has_its_snapshot([Values(0, 7)] int leases)
    {
        var pool = Hold(new DbPool(Name));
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
    public void Past_a_thousand_sessions_readers_are_served_without_more()
    {
        var pool = Hold(new DbPool(Name));
        OpenReaders(pool, 1010);
        Assert.That((Connect(pool).Run("insert into t values (3)"), pool.Stats.Connections), Is.EqualTo((1, 1000)));
    }

    [Test]
    public async Task Loops_that_are_busy_leave_room_for_other_work()
    {
        var pool = Hold(new DbPool(Name));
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
        var pool = Hold(new DbPool(Name));
        var connections = OpenReaders(pool, 20);
        Other.Run("insert into t values (3)");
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
        var pool = Hold(new DbPool(Name, new PoolOptions { RetireAfterRequests = 5 }));
        for (var round = 0; round < 10; round++)
        {
            var connection = OpenReaders(pool, 1)[0];
            Assert.That(Enumerable.Range(0, 5).Select(_ => connection.Value(Count)).ToList(), Is.All.EqualTo(2));
        }
    }

    [Test]
    public async Task A_full_pool_takes_a_snapshot_back_from_a_retired_worker_that_a_lease_keeps_alive()
    {
        var pool = Hold(new DbPool(Name, new PoolOptions { MaxConnections = 3, MinIdle = 3, RetireAfterRequests = 20 }));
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
        var pool = Hold(new DbPool(Name));
        await pool.ExecAsync("pragma cache_size = 99");
        OpenReaders(pool, 10).ForEach(connection => connection.Close());
        await Wait.Until(() => pool.Stats is { Starting: 0, Held: 0 }, "the pool is at rest");
        while (pool.Stats.Idle > 1)
        {
            Hold(await pool.LeaseAsync());
        }

        var connection = OpenReaders(pool, 1)[0];
        Other.Run("insert into t values (3)");
        Assert.That(connection.Value(Count), Is.EqualTo(2));
    }

    [Test]
    public async Task Readers_whose_queries_still_run_do_count_towards_the_limit()
    {
        var pool = Hold(new DbPool(Name, new PoolOptions { WaitTimeout = TimeSpan.FromSeconds(2) }));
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
    public void A_snapshot_does_not_make_others_wait_for_StartDelay()
    {
        var pool = Hold(new DbPool(Name, new PoolOptions { StartDelay = TimeSpan.FromHours(1) }));
        using var reader = Connect(pool).Reader(Rows);
        Assert.That((Connect(pool).Run("insert into t values (3)"), Connect(pool).QuerySingle<long>(Count)), Is.EqualTo((1, 3L)));
    }

    [Test]
    public async Task A_reader_takes_the_idle_writer_rather_than_wait_for_a_slow_query()
    {
        var pool = Hold(new DbPool(Name, new PoolOptions { MaxConnections = 2, MinIdle = 2 }));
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
        var pool = Hold(new DbPool(Name));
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
    public async Task Many_loops_each_keep_their_snapshot_beside_commits_and_slow_readers([Values] bool hasLimit)
    {
        const string Slow = "with recursive c (i) as (select 0 union all select i + 1 from c where i < @steps) select count(*), (select max(i) from c) from t";
        const int Callers = 24;
        var pool = Hold(new DbPool(Name, new PoolOptions { MaxConnections = hasLimit ? Callers + 4 : null }, new DbOptions { OnConnectSql = ["pragma synchronous = off"] }));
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
        Assert.That((Other.Value(Count), pool.Stats.Held), Is.EqualTo((2L + (Callers * 40), 0)));
    }

    [Test]
    public async Task A_reader_that_never_ends_holds_up_none_that_came_with_it()
    {
        const string Sql = "with recursive c (i) as (select 0 union all select i + 1 from c where i != @last) select count(*) from t where n > (select -max(i) from c)";
        var source = new AsyncDbDataSource(Hold(new DbPool(Name)));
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
        var pool = Hold(new DbPool(Name, new PoolOptions { MaxConnections = size }));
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
        var pool = Hold(new DbPool(Name));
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

    private List<DbConnection> OpenReaders(DbPool pool, int count)
    {
        var connections = Enumerable.Range(0, count).Select(_ => Connect(pool)).ToList();
        connections.ForEach(connection => Hold(connection.Reader(Rows)));
        return connections;
    }
}
