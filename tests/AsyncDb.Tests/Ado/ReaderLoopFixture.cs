using System.Data.Common;
using AsyncDb.Ado;
using AsyncDb.Tests.Support;
using Dapper;
using Microsoft.Data.Sqlite;

namespace AsyncDb.Tests.Ado;

/// <summary>A SQLite file in wal mode with two rows, for tests of the loop over a reader.</summary>
internal abstract class ReaderLoopFixture
{
    protected const string Rows = "select n from t";
    protected const string Count = "select count(*) from t";

    private readonly Stack<IDisposable> _held = [];

    internal enum Way
    {
        Driver,
        Pool,
        Pinned,
        Handle,
        PoolWithRegisteredFunction,
    }

    protected string Name { get; private set; }

    /// <summary>A connection of the plain driver, as another program would have.</summary>
    protected SqliteConnection Other { get; private set; }

    [SetUp]
    public void MakeFile()
    {
        Name = $"Data Source={Hold(new TempFolder()).PathOf("s.db")};Pooling=False";
        Other = Hold(new SqliteConnection(Name));
        Other.Open();
        Other.Run("pragma journal_mode = wal; pragma synchronous = off; create table t (n); insert into t values (1), (2)");
    }

    [TearDown]
    public void CloseAll()
    {
        while (_held.TryPop(out var held))
        {
            held.Dispose();
        }
    }

    protected static void Register(WorkerContext context)
    {
        var connection = (SqliteConnection)context.Connection;
        connection.CreateFunction("registered", () => connection.Run("begin; insert into t values (3); commit"));
    }

    protected bool IsCheckpointed()
    {
        Other.Run("update t set n = n + 1");
        var (_, logged, moved) = Other.QuerySingle<(long, long, long)>("pragma wal_checkpoint");
        return moved == logged;
    }

    protected T Hold<T>(T disposable)
        where T : IDisposable
    {
        _held.Push(disposable);
        return disposable;
    }

    protected DbConnection Connect(DbPool pool) => Hold(new AsyncDbDataSource(pool).OpenConnection());

    protected DbConnection Open(Way way)
    {
        var connection = Hold<DbConnection>(way switch
        {
            Way.Driver => new SqliteConnection(Name),
            Way.Handle => new AsyncDbConnection(Hold(DbHandle.Open(Name))),
            Way.PoolWithRegisteredFunction => new AsyncDbDataSource(Hold(new DbPool(Name, new PoolOptions { InitFunction = Register }))).CreateConnection(),
            _ => new AsyncDbDataSource(Hold(new DbPool(Name))).CreateConnection(),
        });
        connection.Open();
        connection.Run(way == Way.Pinned ? "pragma cache_size = 99" : "select 1");
        return connection;
    }
}
