using System.Data.Common;
using System.Globalization;
using Microsoft.Data.Sqlite;
using Npgsql;

namespace AsyncDb.Tests.Support;

/// <summary>A fresh, empty database, and a way to look into it that does not go through the product.</summary>
internal sealed class TestDatabase : IDisposable
{
    private readonly TempFolder _folder;
    private readonly bool _dropOnDispose;

    private TestDatabase(TempFolder folder)
    {
        _folder = folder;
        Engine = Engine.Sqlite;
        Name = "test.db";
        FilePath = folder.PathOf(Name);
        Dsn = $"sqlite:{FilePath}";
        ConnectionString = new SqliteConnectionStringBuilder { DataSource = FilePath, Pooling = false }.ToString();
    }

    private TestDatabase(PostgresServer server, bool dropOnDispose)
    {
        _dropOnDispose = dropOnDispose;
        Engine = Engine.Postgres;
        Server = server;
        Name = $"test_{Guid.NewGuid():N}";
        Dsn = server.Dsn(Name);
        ConnectionString = server.ConnectionString(Name);
        server.Execute($"create database {Name}");
    }

    public Engine Engine { get; }

    public string Name { get; }

    /// <summary>The name that the product opens.</summary>
    public string Dsn { get; }

    /// <summary>The driver's own name for the database, without pooling.</summary>
    public string ConnectionString { get; }

    /// <summary>SQLite only. The file exists once something has opened it.</summary>
    public string FilePath { get; }

    /// <summary>PostgreSQL only.</summary>
    public PostgresServer Server { get; }

    public static TestDatabase Create(Engine engine) =>
        engine == Engine.Sqlite ? new(new TempFolder()) : new(PostgresServer.Shared, dropOnDispose: true);

    /// <summary>A database on a private server, which takes it along when it goes.</summary>
    public static TestDatabase Create(PostgresServer server) => new(server, dropOnDispose: false);

    public string DsnThrough(TcpProxy proxy) => Server.Dsn(Name, proxy.Port);

    public string DsnThrough(PgBouncer bouncer) => bouncer.Dsn(Name);

    /// <summary>An open connection in this process.</summary>
    public DbConnection Connect()
    {
        DbConnection connection = Engine == Engine.Sqlite ? new SqliteConnection(ConnectionString) : new NpgsqlConnection(ConnectionString);
        connection.Open();
        return connection;
    }

    public int Execute(string sql) => WithCommand(sql, command => command.ExecuteNonQuery());

    public T Scalar<T>(string sql) =>
        Column<T>(sql) is [var first, ..] ? first : throw new InvalidOperationException($"No row came from: {sql}");

    public List<T> Column<T>(string sql) => WithCommand(sql, command =>
    {
        using var reader = command.ExecuteReader();
        var values = new List<T>();
        while (reader.Read())
        {
            values.Add(ConvertCell<T>(reader.GetValue(0)));
        }

        return values;
    });

    public void Dispose()
    {
        _folder?.Dispose();
        if (_dropOnDispose)
        {
            Server.Execute($"drop database if exists {Name} with (force)");
        }
    }

    private static T ConvertCell<T>(object cell) => cell switch
    {
        DBNull when default(T) is null => default,
        T value => value,
        _ => (T)Convert.ChangeType(cell, Nullable.GetUnderlyingType(typeof(T)) ?? typeof(T), CultureInfo.InvariantCulture),
    };

    private T WithCommand<T>(string sql, Func<DbCommand, T> run)
    {
        using var connection = Connect();
        using var command = connection.CreateCommand();
        command.CommandText = sql;
        return run(command);
    }
}
