using System.Data;
using System.Data.Common;
using AsyncDb.Ado;
using AsyncDb.Tests.Faults;
using AsyncDb.Tests.Support;
using Dapper;

namespace AsyncDb.Tests.Ado;

internal sealed class ConnectionTests
{
    [Test]
    public void A_file_that_is_deleted_after_its_pool_has_gone_comes_back_empty([Values("clear", "clear while open", "dispose", "no pooling")] string way)
    {
        using var database = TestDatabase.Create(Engine.Sqlite);
        var dsn = way == "no pooling" ? database.ConnectionString : database.Dsn;
        for (var round = 0; round < 2; round++)
        {
            var connection = Open(dsn);
            Assert.That(connection.ExecuteScalar<int>("select count(*) from sqlite_master"), Is.Zero);
            if (way == "clear while open")
            {
                AsyncDbConnection.ClearPool(connection);
            }

            connection.Execute("pragma journal_mode = wal; create table t (n int)");
            connection.Dispose();
            if (way == "clear")
            {
                AsyncDbConnection.ClearPool(connection);
            }
            else if (way == "dispose")
            {
                DbRegistry.Shared.Cached(dsn).Dispose();
            }

            Assert.That(Directory.GetFiles(Path.GetDirectoryName(database.FilePath)), Is.EqualTo(new[] { database.FilePath }), "the last connection to close removes the log");
            File.Delete(database.FilePath);
        }
    }

    [Test]
    public void Opening_again_starts_no_process()
    {
        using var database = TestDatabase.Create(Engine.Sqlite);
        Open(database.Dsn).Dispose();
        using var pool = DbRegistry.Shared.Cached(database.Dsn);
        var workers = pool.Stats.WorkerProcessIds;
        using var connection = Open($"Data Source={database.FilePath}");
        Assert.That((connection.Value("select 1"), connection.Database, connection.DataSource), Is.EqualTo((1L, "main", database.FilePath)));
        Assert.That(pool.Stats.WorkerProcessIds, Is.EqualTo(workers).And.Count.EqualTo(1));
    }

    [Test]
    public async Task The_workers_of_Sqlite_files_that_were_used_longest_ago_exit()
    {
        using var folder = new TempFolder();
        var names = Enumerable.Range(0, 19).Select(n => $"Data Source={folder.PathOf($"{n}.db")}").ToList();
        var pools = names.ConvertAll(name => DbRegistry.Shared.Cached(name));
        await pools[2].ExecAsync("create temp table mine as select 1");
        names.ForEach(name => Open(name).Dispose());
        await Wait.Until(() => pools[0].Stats.Workers + pools[1].Stats.Workers == 0, "the oldest pools have no worker");
        Assert.That(pools[^1].Stats.Workers, Is.EqualTo(1));
        Assert.That((await pools[0].ExecAsync("select 1")).Scalar<int>(), Is.EqualTo(1));
        Assert.That((await pools[2].ExecAsync("select * from mine")).Scalar<int>(), Is.EqualTo(1), "what the app has left in a session stays");
        await Task.WhenAll(pools.Select(pool => pool.DisposeAsync().AsTask()));
    }

    [Test]
    public void A_database_in_memory_is_private_unless_its_cache_is_shared([Values] bool isShared)
    {
        var dsn = isShared ? $"Data Source={Guid.NewGuid():N};Mode=Memory;Cache=Shared" : "Data Source=:memory:";
        const string Count = "select count(*) from sqlite_master";
        using var first = Open(dsn);
        first.Execute("create table t (n int)");
        using (var second = Open(dsn))
        {
            Assert.That((first.Value(Count), second.Value(Count)), Is.EqualTo((1L, isShared ? 1L : 0L)));
        }

        first.Close();
        first.Open();
        Assert.That(first.Value(Count), Is.Zero);
    }

    [Test]
    public void A_wrong_name_fails_where_it_is_given_and_a_missing_file_at_the_open()
    {
        using var folder = new TempFolder();
        Assert.That(Assert.Throws<ArgumentException>(() => _ = new AsyncDbConnection("Host=h;Password=secret;Prot=1")).Message, Does.Not.Contain("secret"));
        Assert.Throws<InvalidOperationException>(new AsyncDbConnection().Open);
        using var connection = new AsyncDbConnection($"Data Source={folder.PathOf("none.db")};Mode=ReadOnly;Pooling=False;Default Timeout=7");
        Assert.That(Assert.Throws<AsyncDbException>(connection.Open).Kind, Is.EqualTo(ErrorKind.Connect));
        Assert.That((connection.State, connection.CreateCommand().CommandTimeout), Is.EqualTo((ConnectionState.Closed, 7)));
    }

    [Test]
    public async Task A_connection_over_a_handle_shares_its_session_and_leaves_it_open()
    {
        await using var handle = DbHandle.Open("sqlite::memory:");
        await using (var connection = new AsyncDbConnection(handle))
        {
            await connection.ExecuteAsync("create temp table t (n int); insert into t values (1)");
            connection.Open();
            connection.BeginTransaction();
            connection.Execute("delete from t");
        }

        Assert.That((await handle.ExecAsync("select count(*) from t")).Scalar<int>(), Is.EqualTo(1));
    }

    [Test]
    public void The_factory_makes_what_generic_code_needs()
    {
        using var database = TestDatabase.Create(Engine.Postgres);
        var factory = AsyncDbFactory.Instance;
        using var connection = factory.CreateConnection();
        connection.ConnectionString = new AsyncDbConnectionStringBuilder(database.Dsn) { Database = "postgres", ["Pooling"] = false }.ConnectionString;
        connection.Open();
        connection.ChangeDatabase(database.Name);
        using var adapter = DbProviderFactories.GetFactory(connection).CreateDataAdapter();
        adapter.SelectCommand = connection.Command("select current_database() as name");
        using var table = new DataTable();
        Assert.That((adapter.Fill(table), table.Rows[0]["name"]), Is.EqualTo((1, database.Name)));

        using var source = factory.CreateDataSource(database.ConnectionString);
        using var command = source.CreateCommand("select 5");
        Assert.That(command.ExecuteScalar(), Is.EqualTo(5));
    }

    [Test]
    public void A_transaction_that_cannot_commit_says_so_and_may_be_rolled_back([Values] Engine engine)
    {
        using var database = TestDatabase.Create(engine);
        using var connection = Open(database.ConnectionString);
        connection.Execute("create table t (id int primary key, parent int references t deferrable initially deferred)");
        foreach (var fails in engine == Engine.Postgres ? [false, true] : new[] { false })
        {
            using var transaction = connection.BeginTransaction();
            connection.Execute("insert into t values (1, 2)");
            _ = fails ? Assert.Throws<AsyncDbException>(() => connection.Execute("selec")) : null;
            Assert.That(Assert.Throws<AsyncDbException>(transaction.Commit).Kind, Is.EqualTo(fails ? ErrorKind.TransactionAborted : ErrorKind.Database));
            transaction.Rollback();
            Assert.That(connection.ExecuteScalar<int>("select count(*) from t"), Is.Zero);
        }
    }

    [Test]
    public async Task Blocking_calls_need_no_thread_of_the_pool_and_load_no_driver([Values] Engine engine)
    {
        using var database = TestDatabase.Create(engine);
        using var app = new AppProcess("block", database.Dsn);
        Assert.That(await app.ReadLineAsync(), Is.EqualTo("72 rows, then Timeout"));
        Assert.That(await app.ReadLineAsync(), Is.EqualTo("drivers: []"));
    }

    private static AsyncDbConnection Open(string dsn)
    {
        var connection = new AsyncDbConnection(dsn);
        connection.Open();
        return connection;
    }
}
