using System.Data;
using System.Data.Common;
using AsyncDb.Ado;
using AsyncDb.Tests.Pools;
using AsyncDb.Tests.Support;
using Dapper;
using Npgsql;

namespace AsyncDb.Tests.Ado;

/// <summary>A connection to PostgreSQL is a session, from its first command until it is closed.</summary>
internal sealed class PostgresSessionTests() : PoolFixture(Engine.Postgres)
{
    private const string Backend = "select pid from me";

    [SetUp]
    public void MakeView() => Database.Execute("create view me as select pg_backend_pid() as pid");

    [Test]
    public void Nothing_of_a_session_reaches_the_next_connection([Values("select enter()", "select * from entering")] string sql)
    {
        Database.Execute("""
            create sequence s;
            create function enter() returns void language plpgsql as $$
            begin
                perform set_config('app.tenant', '7', false), set_config('search_path', 'public, other', false), pg_advisory_lock(1), nextval('s');
                execute 'create temp table mine (n int); prepare mine as select 1; listen mine; declare mine cursor with hold for select 1';
                perform set_config('role', 'pg_monitor', false);
            end $$;
            create view entering as select enter()::text
            """);
        const string State = """
            select concat_ws(' ', pg_backend_pid(), current_user, nullif(current_setting('app.tenant', true), ''), current_setting('search_path'),
                current_setting('work_mem'), current_setting('client_connection_check_interval'), to_regclass('mine'),
                (select count(*) from pg_locks where locktype = 'advisory' and pid = pg_backend_pid()), (select count(*) from pg_listening_channels()),
                (select count(*) from pg_prepared_statements where from_sql), (select count(*) from pg_cursors where name = 'mine'))
            """;
        using var connection = new AsyncDbDataSource(PoolOf(1, new() { OnConnectSql = ["set work_mem = '77MB'"] })).CreateConnection();
        var fresh = connection.ExecuteScalar<string>(State);
        connection.Execute(sql);
        Assert.That(connection.ExecuteScalar<string>(State), Is.EqualTo(fresh).And.Contain("77MB"));
        Assert.That(Assert.Throws<AsyncDbException>(() => connection.Execute("select lastval()")).SqlState, Is.EqualTo("55000"));
    }

    [Test]
    public void Prepared_statements_outlast_the_reset_and_carry_no_tenant_or_path_over()
    {
        Database.Execute("""
            create schema other; create table other.seen as select 3::bigint as n; insert into t values (1), (2);
            create function tenant() returns int immutable language sql as $$ select current_setting('app.tenant')::int $$;
            create view seen as select n from t where n = tenant()
            """);
        using var connection = new AsyncDbDataSource(PoolOf(1)).CreateConnection();
        var names = new HashSet<string>();
        foreach (var (setting, n) in new[] { ("app.tenant = 1", 1), ("app.tenant = 2", 2), ("search_path = other", 3), ("app.tenant = 1", 1) })
        {
            connection.Open();
            connection.Execute($"set {setting}");
            Assert.That(Enumerable.Range(0, 10).Select(_ => connection.ExecuteScalar<int>("select n from seen")).ToList(), Has.All.EqualTo(n));
            names.Add(connection.QuerySingle<string>("select name from pg_prepared_statements where statement = 'select n from seen'"));
            connection.Close();
        }

        Assert.That(names, Has.Count.EqualTo(1));
    }

    [Test]
    public async Task A_connection_keeps_its_session_while_the_pool_has_room()
    {
        var source = new AsyncDbDataSource(PoolOf(3));
        using DbConnection first = source.OpenConnection(), second = source.OpenConnection(), third = source.OpenConnection();
        await using var blocker = Database.Connect();
        blocker.Run("begin; lock table t");
        var pid = first.Value(Backend);
        var blocked = second.ExecuteScalarAsync<int>("select count(*) from t");
        Assert.That(third.Value(Backend), Is.Not.EqualTo(pid));
        Assert.That((first.Value(Backend), blocked.IsCompleted), Is.EqualTo((pid, false)));
        blocker.Run("commit");
        await blocked;
    }

    [Test]
    public async Task Connections_that_only_query_take_turns_on_a_full_pool()
    {
        var pool = PoolOf(2);
        var source = new AsyncDbDataSource(pool);
        var connections = await Task.WhenAll(Enumerable.Range(0, 32).Select(_ => source.OpenConnectionAsync().AsTask()));
        await Task.WhenAll(connections.Select(async (connection, n) =>
        {
            for (var round = 0; round < 5; round++)
            {
                Assert.That(await connection.QuerySingleAsync<int>("select @n + count(*) from t", new { n }), Is.EqualTo(n));
                await pool.ExecAsync("select 1");
            }
        }));
        Array.ForEach(connections, connection => connection.Dispose());
        Assert.That(pool.Stats.Held, Is.Zero);
    }

    [Test]
    public void Another_connection_runs_inside_the_loop_over_a_large_result_on_a_full_pool([Values("select 1", "insert into t values (1)")] string earlier)
    {
        var source = new AsyncDbDataSource(PoolOf(1));
        using DbConnection outer = source.OpenConnection(), inner = source.OpenConnection();
        outer.Run(earlier);
        var rows = outer.Query<int>(Calls.Numbers(60_000, "n, repeat('x', 50)"), buffered: false);
        Assert.That(rows.Sum(n => n == 1 ? inner.ExecuteScalar<int>("select 2") : 1), Is.EqualTo(60_001));
    }

    [Test]
    public async Task A_connection_that_has_written_gives_way_only_after_a_rest_and_its_SQL_runs_as_written()
    {
        Database.Execute("create sequence s");
        var pool = PoolOf(1);
        using var connection = new AsyncDbDataSource(pool).OpenConnection();
        connection.Run("insert into t values (nextval('s'))");
        var waiter = pool.ExecAsync("select nextval('s')");
        Assert.That((connection.Value("select lastval()"), waiter.IsCompleted), Is.EqualTo((1L, false)));
        await waiter;

        Assert.That(Assert.Throws<AsyncDbException>(() => connection.Value("select currval('s')")).SqlState, Is.EqualTo("55000"));
        connection.Run("create table l (o bigint default currval('s'))");
        connection.Close();
        Assert.That(Database.Scalar<string>("select column_default from information_schema.columns where table_name = 'l'"), Does.StartWith("currval("));
    }

    [Test]
    public void A_connection_with_a_transaction_or_state_never_gives_way([Values("begin", "set work_mem = '5MB'", "select pg_advisory_lock(1)")] string sql)
    {
        var pool = Pool(new() { MaxWorkers = 1, WaitTimeout = Ms(2400), MinIdle = 1 });
        Assert.That(SpinWait.SpinUntil(() => pool.Stats.Idle == 1, Wait.Limit), Is.True);
        using var connection = new AsyncDbDataSource(pool).OpenConnection();
        connection.Run(sql);
        Assert.That(Assert.ThrowsAsync<AsyncDbException>(() => pool.ExecAsync("select 1")).Kind, Is.EqualTo(ErrorKind.Timeout));
    }

    [Test]
    public void A_pool_from_a_connection_string_has_its_Maximum_Pool_Size([Values("", ";Maximum Pool Size=50", ";MaxPoolSize=3")] string size)
    {
        var connections = Enumerable.Range(0, 10).Select(_ => new AsyncDbConnection(Database.ConnectionString + size)).ToList();
        connections.ForEach(connection => connection.Open());
        var isSmall = size.EndsWith('3');
        var pids = connections.Select(connection => connection.Value(isSmall ? Backend : $"begin; {Backend}")).ToHashSet();
        Assert.That((pids.Count, DbRegistry.Shared.Cached(Database.ConnectionString + size).Stats.Workers), Is.EqualTo(isSmall ? (3, 0) : (10, 1)));
        connections.ForEach(connection => connection.Dispose());
    }

    [Test]
    public async Task The_apps_own_calls_on_the_cached_pool_keep_their_limit([Values("", ";MaxPoolSize=2")] string size)
    {
        var limit = new PoolOptions().MaxWorkers;
        var name = $"{Database.ConnectionString};Pooling=true{size}";
        await using var pool = DbRegistry.Shared.Cached(name);
        using var connection = new AsyncDbConnection(name);
        connection.Execute("select 1");
        var leases = await Task.WhenAll(Enumerable.Range(0, limit).Select(_ => pool.LeaseAsync())).WaitAsync(Wait.Limit);
        Array.ForEach(leases, lease => lease.Dispose());
        await Task.WhenAll(Enumerable.Range(0, 3 * limit).Select(_ => pool.ExecAsync("select pg_sleep(0.1)")));
        Assert.That(pool.Stats.Connections + pool.Stats.Starting, Is.EqualTo(limit));
        AsyncDbConnection.ClearPool(connection);
    }

    [Test]
    public async Task A_timeout_after_the_limit_has_shrunk_does_not_blame_readers()
    {
        await using var pool = new DbPool(Database.Dsn, new PoolOptions { MaxConnections = 1, WaitTimeout = TimeSpan.FromSeconds(5) });

        // As when a connection from a connection string is opened and closed.
        pool.Dispatcher.AllowFor(openConnections: 1, limit: 100);
        await using DbLease first = await pool.LeaseAsync(), second = await pool.LeaseAsync();
        pool.Dispatcher.AllowFor(openConnections: 0, limit: 100);
        Task waiting;
        using (ExecutionContext.SuppressFlow())
        {
            waiting = Task.Run(() => pool.ExecAsync("select 1"));
        }

        Assert.That(Assert.ThrowsAsync<AsyncDbException>(() => waiting).Message, Does.Contain("its limit is 1 (PoolOptions.MaxConnections)."));
    }

    [Test]
    public void A_command_whose_session_is_ended_while_it_runs_is_not_sent_again([Values] bool reads)
    {
        const string Sql = "select nextval('s'), pg_terminate_backend(pg_backend_pid()), pg_sleep(5)";
        Database.Execute("create sequence s");
        using var connection = new AsyncDbDataSource(PoolOf(1)).OpenConnection();
        Assert.Throws<AsyncDbException>(() => _ = reads ? connection.Reader(Sql).All() : connection.Value(Sql));
        Assert.That(Database.Scalar<long>("select last_value from s"), Is.EqualTo(1));
    }

    [Test]
    public void A_pool_counts_as_full_when_the_server_refuses_a_connection()
    {
        Database.Execute($"create role {Database.Name} login password 'p' connection limit 2; grant select on me to public");
        var name = new NpgsqlConnectionStringBuilder(Database.ConnectionString) { Username = Database.Name, Password = "p" }.ConnectionString;
        var connections = Enumerable.Range(0, 5).Select(_ => new AsyncDbConnection(name)).ToList();
        connections.ForEach(connection => connection.Open());
        Assert.That(connections.Select(connection => connection.Value(Backend)).ToHashSet(), Has.Count.EqualTo(2));
        connections.ForEach(connection => connection.Dispose());
    }

    [Test]
    public void A_session_that_was_lost_while_idle_costs_the_next_command_nothing([Values] bool reads)
    {
        using var connection = new AsyncDbDataSource(PoolOf(1)).OpenConnection();
        Database.Execute($"select pg_terminate_backend({connection.Value(Backend)}, 30000)");
        Assert.That(reads ? connection.QuerySingle<int>("select 1") : connection.Execute("insert into t values (1)"), Is.EqualTo(1));
    }

    [Test]
    public async Task Disposing_a_pool_takes_the_session_of_a_connection_that_has_only_queried()
    {
        var pool = PoolOf(2);
        using var connection = new AsyncDbDataSource(pool).OpenConnection();
        connection.Value(Backend);
        var disposal = pool.DisposeAsync();
        Assert.That(Assert.Throws<AsyncDbException>(() => connection.Value(Backend)).Kind, Is.EqualTo(ErrorKind.Closed));
        await disposal;
    }

    [Test]
    public Task Times_and_streams_are_bound_as_by_Npgsql() => Transcript.Compare(Engine.Postgres, (c, log) =>
    {
        var time = new DateTime(2024, 2, 29, 13, 0, 0);
        foreach (var type in new[] { "timestamp with time zone", "timestamp without time zone" })
        {
            foreach (var value in new[] { time, DateTime.SpecifyKind(time, DateTimeKind.Utc) })
            {
                foreach (var isList in new[] { false, true })
                {
                    var command = c.Command("select @p", ("p", isList ? new[] { value } : value));
                    ((dynamic)command.Parameters[0]).DataTypeName = isList ? $"{type}[]" : type;
                    log.Note(command.ExecuteScalar, $"{value.Kind} as {type}");
                    c.Close();
                    c.Open();
                }
            }
        }

        log.Note(() => c.Value("select @p", ("p", new MemoryStream([1, 2, 3]) { Position = 1 })));
    });

    [Test]
    public Task A_data_adapter_writes_rows_back_as_on_Npgsql() => Transcript.Compare(Engine.Postgres, (c, log) =>
    {
        c.Run("create table p (id serial primary key, \"Name\" text); insert into p (\"Name\") values ('a'), ('b'), (null)");
        var factory = DbProviderFactories.GetFactory(c);
        using var adapter = factory.CreateDataAdapter();
        using var builder = factory.CreateCommandBuilder();
        using var table = new DataTable();
        adapter.SelectCommand = c.Command("select * from p order by id");
        adapter.InsertCommand = c.Command("insert into p (\"Name\") values (@name) returning id", ("name", ""));
        adapter.InsertCommand.Parameters[0].SourceColumn = "Name";
        builder.DataAdapter = adapter;
        adapter.Fill(table);
        table.Rows[0].Delete();
        table.Rows[2]["Name"] = "c";
        var added = table.Rows.Add(null, "d");
        log.Note(() => (adapter.Update(table), added["id"]));
        log.Note(() => c.Reader("select * from p order by id").All());
    });
}
