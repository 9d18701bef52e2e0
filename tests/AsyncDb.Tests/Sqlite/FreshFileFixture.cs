using System.Data.Common;
using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.SqliteOnly;

/// <summary>Gives each test a SQLite file of its own, with an empty <c>t(k integer primary key)</c>.</summary>
internal abstract class FreshFileFixture
{
    protected const string Numbers = "with recursive c(n) as (select 1 union all select n + 1 from c) select n from c";
    protected const string Endless = $"select count(*) from ({Numbers})";

    protected TestDatabase Database { get; private set; }

    protected List<int> StoredKeys => Database.Column<int>("select k from t order by k");

    [SetUp]
    public void MakeDatabase()
    {
        Database = TestDatabase.Create(Engine.Sqlite);
        Database.Execute("create table t(k integer primary key)");
    }

    [TearDown]
    public void DropDatabase() => Database.Dispose();

    /// <summary>Queues the statements behind a busy worker, so that they are batched.</summary>
    protected static async Task<Task<DbResult>[]> Together(DbHandle db, params string[] statements)
    {
        using var pause = await WorkerPause.Begin(db);
        return [.. statements.Select(sql => db.ExecAsync(sql))];
    }

    protected static void Run(DbConnection connection, string sql)
    {
        using var command = connection.CreateCommand();
        command.CommandText = sql;
        command.ExecuteNonQuery();
    }

    protected Task<DbHandle> Open(params string[] onConnect) =>
        DbHandle.OpenAsync(Database.Dsn, new() { OnConnectSql = ["pragma synchronous = off", .. onConnect] });

    /// <summary>Another connection, which keeps the locks that <paramref name="sql"/> takes until it is disposed.</summary>
    protected DbConnection Holding(string sql)
    {
        var connection = Database.Connect();
        Run(connection, sql);
        return connection;
    }
}
