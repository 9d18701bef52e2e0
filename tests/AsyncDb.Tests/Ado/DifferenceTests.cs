using System.Data;
using System.Data.Common;
using AsyncDb.Ado;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Ado;

/// <summary>Where the adapter means to differ from a driver.</summary>
internal sealed class DifferenceTests
{
    [Test]
    public void On_Sqlite()
    {
        using var database = TestDatabase.Create(Engine.Sqlite);
        using var driver = database.Connect();
        using var adapter = new AsyncDbConnection("sqlite::memory:");
        adapter.Open();
        Assert.Multiple(() =>
        {
            void Differ(Func<DbConnection, object> call, object onDriver, object onAdapter) =>
                Assert.That((Try(call, driver), Try(call, adapter)), Is.EqualTo((onDriver, onAdapter)));

            Differ(c => c.Run("create table t (n numeric); insert into t values (4), (4.25)") + c.Run("create table u (n)"), 4, 2);
            Differ(c => c.Run("select 1; insert into missing values (1)"), -1, typeof(AsyncDbException));
            Differ(c => c.Value("select @n", ("n", ulong.MaxValue)), -1L, typeof(InvalidOperationException));
            Differ(c => c.Value("select ?", ("", 1)), typeof(InvalidOperationException), 1L);
            Differ(c => c.Value("select @n", (":n", 1)), typeof(InvalidOperationException), 1L);
            Differ(c => c.Reader("select n from t").GetFieldType(0), typeof(long), typeof(string));
            Differ(c => c.Reader("select n from t").GetColumnSchema()[0].DataType == typeof(object), false, true);
        });
    }

    [Test]
    public void On_Postgres()
    {
        using var database = TestDatabase.Create(Engine.Postgres);
        database.Execute("create table t (j jsonb)");
        using var driver = database.Connect();
        using var adapter = new AsyncDbConnection(database.ConnectionString);
        adapter.Open();
        Assert.Multiple(() =>
        {
            void Differ(Func<DbConnection, object> call, object onDriver, object onAdapter) =>
                Assert.That((Try(call, driver), Try(call, adapter)), Is.EqualTo((onDriver, onAdapter)));

            Differ(c => c.Run("insert into t values (@j)", ("j", "{}")), typeof(Npgsql.PostgresException), 1);
            Differ(c => c.Value("select '10.0.0.1'::inet") is string, false, true);
            Differ(c => c.Value("select 1e40::numeric") is string, typeof(OverflowException), true);
            Differ(c => c.Value("select array[1, null]") is int?[], typeof(InvalidCastException), true);
            Differ(
                c =>
                {
                    var command = c.Command("select pg_typeof(@t)::text", ("t", new DateTime(2024, 2, 29)));
                    command.Parameters[0].DbType = DbType.DateTime;
                    return command.ExecuteScalar();
                },
                typeof(ArgumentException),
                "timestamp without time zone");
            Differ(c => ((IDbCommand)c.CreateCommand()).Connection == c, true, false);
            Differ(
                c =>
                {
                    using var reader = c.Reader("select 1, 2", CommandBehavior.SequentialAccess);
                    return reader.Read() ? reader.GetInt32(1) + reader.GetInt32(0) : 0;
                },
                typeof(InvalidOperationException),
                3);
        });

        using var command = new AsyncDbCommand("select pg_typeof($1)::text", adapter);
        command.Parameters.AddWithValue("{}").DataTypeName = "json";
        Assert.That(command.ExecuteScalar(), Is.EqualTo("json"));
    }

    private static object Try(Func<DbConnection, object> call, DbConnection connection)
    {
        try
        {
            return call(connection);
        }
        catch (Exception error)
        {
            return error.GetType();
        }
    }
}
