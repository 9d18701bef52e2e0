using System.Buffers.Binary;
using System.Data;
using System.Data.Common;
using System.Diagnostics;
using AsyncDb.Ado;
using AsyncDb.Ado.Commands;
using AsyncDb.Names;
using AsyncDb.Tests.Support;
using Dapper;

namespace AsyncDb.Tests.Ado;

/// <summary>When a connection shares workers, and when it has one to itself.</summary>
internal sealed class SharingTests
{
    [TestCase("select * from t where a in (1, 2)", "None", "None")]
    [TestCase("select count(*), coalesce(max(a), 0) from public.t as u(a) where exists (select 1)", "None", "None")]
    [TestCase("with a (n) as (select 1) select * from a", "None", "None")]
    [TestCase("insert into public.t (a) values (lower('x')) on conflict (a) do nothing", "Writes", "Writes")]
    [TestCase("select nextval('s')", "None", "Writes")]
    [TestCase("select set_tenant(5)", "None", "Lasting")]
    [TestCase("select app.lower('x')", "None", "Lasting")]
    [TestCase("select distinct on (a) set_tenant(a) from t", "None", "Lasting")]
    [TestCase("select pg_catalog.set_config('a.b', 'c', false), \"Mine\"(1)", "None", "Lasting")]
    [TestCase("select total_changes()", "None", "Lasting")]
    [TestCase("create table t (a int); drop table t", "Writes", "Writes")]
    [TestCase("create temp table t (a int)", "Writes, Trial", "Writes, Lasting")]
    [TestCase("drop table if exists t", "Writes, Conditional", "Writes")]
    [TestCase("begin", "Transaction, Writes", "Transaction")]
    [TestCase("pragma main.user_version = 3; pragma journal_mode = WAL; pragma foreign_keys", "Writes", "Writes, Lasting")]
    [TestCase("pragma foreign_keys = on", "Writes, Lasting", "Writes, Lasting")]
    [TestCase("pragma journal_mode = memory", "Writes, Lasting", "Writes, Lasting")]
    [TestCase("attach 'x' as y", "Writes, Lasting", "Writes, Lasting")]
    [TestCase("set local work_mem = '1MB'", "Writes", "Writes")]
    [TestCase("set work_mem = '1MB'", "Writes", "Writes, Lasting")]
    public void The_words_show_what_a_command_needs(string sql, string onSqlite, string onPostgres) => Assert.That(
        (CommandPlan.For(sql, DriverKind.Sqlite).Need.ToString(), CommandPlan.For(sql, DriverKind.Postgres).Need.ToString()), Is.EqualTo((onSqlite, onPostgres)));

    [Test]
    public async Task Many_open_Sqlite_connections_share_two_sessions_and_each_gets_its_own_last_id()
    {
        using var database = TestDatabase.Create(Engine.Sqlite);
        await using var pool = new DbPool(database.Dsn, new PoolOptions { MaxWorkers = 2 });
        var source = new AsyncDbDataSource(pool);
        await pool.ExecAsync("create table t (id integer primary key, owner int); create table u (id integer primary key)");
        var connections = await Task.WhenAll(Enumerable.Range(0, 64).Select(_ => source.OpenConnectionAsync().AsTask()));
        await Task.WhenAll(connections.Select((connection, owner) => connection.ExecuteAsync("insert into t (owner) values (@owner)", new { owner })));
        var ids = await Task.WhenAll(connections.Select(connection => connection.ExecuteScalarAsync<long>("select last_insert_rowid() * changes() * total_changes()")));
        Assert.That(ids, Is.EqualTo(database.Column<long>("select id from t order by owner")));

        await Task.WhenAll(connections.Select(async connection =>
        {
            await using var transaction = await connection.BeginTransactionAsync();
            await connection.ExecuteAsync("insert into u default values");
            await transaction.CommitAsync();
        }));
        ids = await Task.WhenAll(connections.Select(connection => connection.ExecuteScalarAsync<long>("select last_insert_rowid()")));
        Assert.That(ids, Is.EquivalentTo(Enumerable.Range(1, 64)));
        await Task.WhenAll(connections.Select(connection => connection.DisposeAsync().AsTask()));
        Assert.That(pool.Stats.Held, Is.Zero);
    }

    [Test]
    public async Task A_connection_that_is_dropped_in_a_transaction_after_an_insert_gives_its_worker_back()
    {
        using var database = TestDatabase.Create(Engine.Postgres);
        database.Execute("create table t (n int)");
        await using var pool = new DbPool(database.Dsn, new PoolOptions { MaxWorkers = 1 });
        await Task.Run(() =>
        {
            var connection = new AsyncDbDataSource(pool).OpenConnection();
            connection.Run("insert into t values (1)");
            connection.BeginTransaction();
            connection.Run("insert into t values (2)");
        });
        await Wait.Until(() => Scopes.ScopeTests.Collect() && pool.Stats.Idle == 1, "the connection is collected");
        Assert.That((await pool.ExecAsync("select count(*) from t")).Scalar<int>(), Is.EqualTo(1));
    }

    [Test]
    public async Task The_inserts_of_many_Sqlite_connections_share_commits()
    {
        using var database = TestDatabase.Create(Engine.Sqlite);
        database.Execute("create table t (n int)");
        await using var pool = new DbPool(database.Dsn);
        var source = new AsyncDbDataSource(pool);
        await using var blocker = await source.OpenConnectionAsync();
        var transaction = await blocker.BeginTransactionAsync();
        var inserts = Enumerable.Range(0, 200).Select(async n =>
        {
            await using var connection = await source.OpenConnectionAsync();
            return await connection.ExecuteAsync("insert into t values (@n)", new { n });
        }).ToList();
        Assert.That(pool.Stats.Queued, Is.EqualTo(200));
        await transaction.RollbackAsync();
        Assert.That(await Task.WhenAll(inserts), Has.All.EqualTo(1));

        // The file's header counts its commits.
        Assert.That(BinaryPrimitives.ReadInt32BigEndian(File.ReadAllBytes(database.FilePath).AsSpan(24)), Is.InRange(2, 199));
    }

    [Test]
    public async Task Session_state_stays_with_its_connection_and_ends_with_it([Values] Engine engine)
    {
        using var database = TestDatabase.Create(engine);
        await using var pool = new DbPool(database.Dsn, new PoolOptions { MaxWorkers = 2 });
        var source = new AsyncDbDataSource(pool);
        await using var other = source.OpenConnection();
        await using (var owner = source.OpenConnection())
        {
            using (var transaction = owner.BeginTransaction())
            {
                owner.Execute("create temp table mine as select 1 as n");
                transaction.Commit();
            }

            other.Execute("create table shared (n int); insert into shared values (1)");
            Assert.Throws<AsyncDbException>(() => other.Query("select * from mine"));
            Assert.That(owner.ExecuteScalar<int>("select count(*) from mine, shared"), Is.EqualTo(1));
        }

        await using AsyncDbConnection first = source.CreateConnection(), second = source.CreateConnection();
        await other.CloseAsync();
        foreach (var connection in new[] { first, second })
        {
            connection.Open();
            connection.Pin();
            Assert.Throws<AsyncDbException>(() => connection.Query("select * from mine"));
        }

        Assert.That(pool.Stats.Held, Is.EqualTo(2));
    }

    [Test]
    public async Task Reads_of_every_sort_pass_another_connections_transaction()
    {
        using var database = TestDatabase.Create(Engine.Sqlite);
        database.Execute("pragma journal_mode = wal; create table t (n int primary key)");
        await using var pool = new DbPool(database.Dsn);
        await using var scope = await pool.BeginScopeAsync();
        await scope.ExecAsync("insert into t values (1)");
        using var connection = new AsyncDbDataSource(pool).OpenConnection();
        Assert.That(connection.ExecuteScalar<int>("select count(*) + last_insert_rowid() + changes() from t; select 2"), Is.Zero);
        Assert.That(connection.Query("pragma table_info(t)").Count(), Is.EqualTo(1));
        using var reader = connection.Reader("select n from t");
        Assert.That(reader.GetColumnSchema()[0].IsKey, Is.True);
    }

    [Test]
    public async Task Queries_and_writes_run_inside_a_loop_over_a_large_Sqlite_result([Values(1, 2)] int workers, [Values] bool inTransaction)
    {
        using var database = TestDatabase.Create(Engine.Sqlite);
        database.Execute($"create table big as {Calls.Numbers(60_000, "n, printf('%050d', n) as filler")}; create table seen (n int)");
        await using var pool = new DbPool(database.Dsn, new PoolOptions { MaxWorkers = workers });
        using var connection = new AsyncDbDataSource(pool).OpenConnection();
        using var transaction = inTransaction ? connection.BeginTransaction() : null;
        var count = 0;
        foreach (var n in connection.Query<long>("select n, filler from big", buffered: false))
        {
            Assert.That(n, Is.EqualTo(++count));
            if (n % 20_000 == 1)
            {
                connection.Execute("insert into seen values (@n)", new { n = connection.ExecuteScalar<long>("select @n + 1", new { n }) });
            }
        }

        transaction?.Commit();
        Assert.That((count, database.Scalar<long>("select sum(n) from seen")), Is.EqualTo((60_000, 60_006)));
    }

    [Test]
    public async Task An_endless_result_streams_and_refuses_a_query_inside_its_loop()
    {
        using var database = TestDatabase.Create(Engine.Sqlite);
        await using var pool = new DbPool(database.Dsn, options: new DbOptions { MaxResultBytes = 3 << 20 });
        using var connection = new AsyncDbDataSource(pool).OpenConnection();
        using (var reader = connection.Reader(Calls.Numbers(long.MaxValue)))
        {
            Assert.That(Assert.Throws<AsyncDbException>(() => connection.Value("select 1")).Kind, Is.EqualTo(ErrorKind.Limit));
            Assert.That(reader.Cast<IDataRecord>().Skip(999_999).First()[0], Is.EqualTo(1_000_000));
        }

        Assert.That(connection.Value("select 1"), Is.EqualTo(1));
    }

    [Test]
    public async Task A_lost_worker_ends_only_what_lived_in_its_session([Values] Engine engine)
    {
        using var database = TestDatabase.Create(engine);
        database.Execute("create table t (n int)");
        await using var pool = new DbPool(database.Dsn, new PoolOptions { MaxWorkers = 1 });
        using var connection = new AsyncDbDataSource(pool).OpenConnection();
        using (var transaction = connection.BeginTransaction())
        {
            connection.Execute("insert into t values (1)");
            await KillWorker(pool, connection);
            Assert.That(Assert.Throws<AsyncDbException>(() => connection.Execute("insert into t values (2)")).IsFatal, Is.True);
        }

        Assert.That((connection.State, connection.ExecuteScalar<int>("select count(*) from t")), Is.EqualTo((ConnectionState.Open, 0)));
        using (var transaction = connection.BeginTransaction())
        {
            await KillWorker(pool, connection);
            Assert.Throws<AsyncDbException>(transaction.Commit);
        }

        connection.Execute("create temp table mine (n int)");
        await KillWorker(pool, connection);
        Assert.Throws<AsyncDbException>(() => connection.Value("select 1"));
        connection.Close();
        connection.Open();
        Assert.That(connection.Value("select 1"), Is.EqualTo(1));
    }

    [Test]
    public async Task A_begin_that_loses_its_worker_leaves_the_connection_open()
    {
        using var database = TestDatabase.Create(Engine.Sqlite);
        await using var holder = await DbHandle.OpenAsync(database.Dsn);
        await using var pool = new DbPool(database.Dsn, new PoolOptions { MaxWorkers = 1, MaxRetries = 0 });
        using var connection = new AsyncDbDataSource(pool).OpenConnection();
        await holder.ExecAsync("begin immediate");
        var begin = connection.BeginTransactionAsync().AsTask();
        await Wait.Until(() => pool.Stats.Held == 1, "the connection has its session");
        using var worker = Process.GetProcessById(pool.Stats.WorkerProcessIds.Single());
        worker.Kill();
        Assert.That(Assert.ThrowsAsync<AsyncDbException>(() => begin).IsFatal, Is.True);
        Assert.That((connection.State, connection.Value("select 1")), Is.EqualTo((ConnectionState.Open, 1L)));
    }

    private static Task KillWorker(DbPool pool, DbConnection connection)
    {
        using var worker = Process.GetProcessById(pool.Stats.WorkerProcessIds.Single());
        worker.Kill();
        return Wait.Until(() => connection.State == ConnectionState.Broken, "the connection has noticed");
    }
}
