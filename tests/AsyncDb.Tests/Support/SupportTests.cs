using System.Diagnostics;
using Npgsql;

namespace AsyncDb.Tests.Support;

/// <summary>The fault tests prove nothing unless these tools do what they say.</summary>
public class SupportTests
{
    [Test]
    public void Each_test_database_is_empty_and_separate([Values] Engine engine)
    {
        using var first = TestDatabase.Create(engine);
        using var second = TestDatabase.Create(engine);
        first.Execute("create table t (n int); insert into t values (1), (null)");
        second.Execute("create table t (n int)");

        Assert.That(first.Column<int?>("select n from t"), Is.EqualTo(new int?[] { 1, null }));
        Assert.That(second.Scalar<int>("select count(*) from t"), Is.Zero);
    }

    [Test]
    public void A_promoted_standby_has_the_commits_and_disposed_servers_are_gone()
    {
        using var primary = PostgresServer.Start();
        using var standby = primary.StartStandby(synchronous: true);
        primary.Execute("create table t as select 7 as n");
        primary.Stop(immediate: true);
        standby.Promote();
        Assert.That(standby.Execute("update t set n = n + 1 returning n"), Is.EqualTo(8));

        standby.Restart();
        var folder = (string)standby.Execute("show data_directory");
        standby.Dispose();
        Assert.That(folder, Does.Not.Exist);
        Assert.Throws<NpgsqlException>(() => standby.Execute("select 1"));
    }

    [Test]
    public void PgBouncer_shares_one_backend_between_clients()
    {
        using var bouncer = PgBouncer.Start(PostgresServer.Shared, poolSize: 1);
        using var first = Connect(PostgresServer.Shared.ConnectionString(port: bouncer.Port));
        using var second = Connect(PostgresServer.Shared.ConnectionString(port: bouncer.Port));

        Assert.That(Query(first, "select pg_backend_pid()").Result, Is.EqualTo(Query(second, "select pg_backend_pid()").Result));
    }

    [Test]
    public async Task The_proxy_holds_traffic_and_loses_the_reply_to_a_write_that_happened()
    {
        using var database = TestDatabase.Create(Engine.Postgres);
        using var proxy = new TcpProxy(database.Server);
        using var connection = Connect(database.Server.ConnectionString(database.Name, proxy.Port));

        proxy.BlackHole();
        var create = Query(connection, "create table t (n int)");
        Assert.That(database.Scalar<bool>("select to_regclass('t') is null"));
        proxy.Resume();
        await create;

        var dropped = proxy.DropRepliesAfter("insert");
        var insert = Query(connection, "insert into t values (1)");
        await dropped;
        proxy.CutConnections();

        Assert.ThrowsAsync<NpgsqlException>(() => insert);
        Assert.That(database.Scalar<int>("select count(*) from t"), Is.EqualTo(1));
        Assert.That((proxy.ConnectionCount, proxy.OpenConnections), Is.EqualTo((1, 0)));
    }

    [Test]
    public async Task A_signalled_process_stops_and_dies()
    {
        using var process = Process.Start("sleep", "120");
        Processes.Signal(process.Id, Signal.Stop);
        await Wait.Until(() => Processes.IsStopped(process.Id), "it has stopped");
        Assert.That(Processes.IsAlive(process.Id));

        Processes.Signal(process.Id, Signal.Kill);
        await process.WaitForExitAsync();
        Assert.That(Processes.IsGone(process.Id));
    }

    private static NpgsqlConnection Connect(string connectionString)
    {
        var connection = new NpgsqlConnection(connectionString);
        connection.Open();
        return connection;
    }

    private static async Task<object> Query(NpgsqlConnection connection, string sql)
    {
        await using var command = new NpgsqlCommand(sql, connection);
        return await command.ExecuteScalarAsync();
    }
}
