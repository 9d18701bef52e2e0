using System.Net;
using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;
using AsyncDb.Tests.Support;
using Npgsql;

namespace AsyncDb.Tests.PostgresOnly;

internal sealed class DriverTests : PostgresFixture
{
    private const string Endless = "select generate_series(1, 2000000000)";

    [Test]
    public async Task A_dead_host_in_a_list_is_passed_over()
    {
        var hosts = $"{PostgresServer.Host}:{ServerFolder.FreePort()},{PostgresServer.Host}:{Database.Server.Port}";
        await using var db = await DbHandle.OpenAsync(
            $"Host={hosts};Username={PostgresServer.User};Password={Database.Server.Password};Database={Database.Name};Target Session Attributes=primary");
        Assert.That(await db.AttrAsync("Name"), Is.EqualTo(Database.Name));
    }

    [Test]
    public async Task The_server_watches_for_a_dead_worker_even_after_a_reset()
    {
        await Db.ExecAsync("discard all");
        Assert.That(await Cell("show client_connection_check_interval"), Is.EqualTo("250ms"));
    }

    [Test]
    public async Task Attributes_and_functions_answer_from_the_session()
    {
        await using var db = await DbHandle.OpenAsync(Database.Dsn);
        Assert.That(await db.AttrAsync("BackendPid"), Is.EqualTo((await db.ExecAsync("select pg_backend_pid()")).Scalar<int>()));
        await db.ExecAsync("set timezone = 'Asia/Tokyo'");
        Assert.That(await db.FuncAsync<string>("parameter_status", ["timezone"]), Is.EqualTo("Asia/Tokyo"));
        await db.SetAttrAsync("ChopBlanks", true);
        Assert.That((await db.ExecAsync("select ' a'::char(5)")).Scalar<string>(), Is.EqualTo(" a"));
        Assert.That(await db.SetAttrAsync("ReadOnly", true), Is.True);
        Assert.That((await Failure(db.ExecAsync("insert into t values (1)"))).SqlState, Is.EqualTo("25006"));
    }

    [Test]
    public async Task A_quoted_value_reads_back_as_itself([Values("on", "off")] string conformingStrings)
    {
        await Db.ExecAsync($"set standard_conforming_strings = {conformingStrings}");
        foreach (var value in new object[] { null, @"it's \'", -5, 2.50m, double.NaN, true, new byte[] { 0, 39 }, Guid.Empty, DateTime.UnixEpoch, new[] { "a'\\", null } })
        {
            Assert.That(Show(await Cell("select " + await Db.FuncAsync<string>("quote", [value]))), Is.EqualTo(Show(value)));
        }
    }

    [Test]
    public async Task Columns_are_described_without_harming_a_transaction()
    {
        await Db.ExecAsync("begin; create table u(n numeric(7,2) not null, s varchar(9))");
        await Db.ExecAsync("select n, s, ? + ? from u", [1, 2]);
        Assert.That(await Db.StAttrAsync("NULLABLE"), Is.EqualTo(new object[] { false, true, null }));
        Assert.That(await Db.StAttrAsync("PRECISION"), Is.EqualTo(new object[] { 7, 9, null }));
        Assert.That(await Db.StAttrAsync("SCALE"), Is.EqualTo(new object[] { 2, null, null }));
        Assert.That((await Failure(Db.FuncAsync<object>("describe", ["select * from missing"]))).SqlState, Is.EqualTo("42P01"));
        await Db.CommitAsync();
    }

    [Test]
    public async Task Leaving_a_stream_keeps_the_transaction_and_finishes_a_write()
    {
        await Db.BeginWorkAsync();
        await Db.ExecAsync("insert into t values (0)");
        Assert.That((await Db.StreamAsync(Endless).FirstAsync())[0], Is.EqualTo(1));
        Assert.That((await Db.StreamAsync("insert into t select generate_series(1, 50000), repeat('x', 100) returning *").FirstAsync())[0], Is.EqualTo(1));
        await Db.CommitAsync();
        Assert.That(Database.Scalar<int>("select count(*) from t"), Is.EqualTo(50001));
    }

    [Test]
    public async Task Leaving_a_stream_keeps_the_row_locks_that_it_took()
    {
        await Db.ExecAsync("insert into t select generate_series(1, 30000)");
        await Db.BeginWorkAsync();
        await Db.StreamAsync("select k, repeat('x', 1000) from t order by k for update").FirstAsync();
        await Db.PingAsync();
        Assert.That(Database.Column<int>("select k from t where k = 1 for update skip locked"), Is.Empty);
    }

    [Test]
    public async Task Statements_cancels_and_notifications_travel_over_TLS()
    {
        using var key = ECDsa.Create(ECCurve.NamedCurves.nistP256);
        using var certificate = new CertificateRequest("CN=localhost", key, HashAlgorithmName.SHA256).CreateSelfSigned(DateTimeOffset.UtcNow, DateTimeOffset.UtcNow.AddDays(1));
        using var server = PostgresServer.Start();

        // The server writes the file itself, so that it owns it.
        var lines = $"{certificate.ExportCertificatePem()}\n{key.ExportPkcs8PrivateKeyPem()}";
        server.Execute($"copy (select string_to_table('{lines}', E'\\n')) to program 'cat > server.pem'");
        server.Execute("alter system set ssl_cert_file = 'server.pem'");
        server.Execute("alter system set ssl_key_file = 'server.pem'");
        server.Execute("alter system set ssl = on");
        server.Restart();

        await using var db = await DbHandle.OpenAsync(server.ConnectionString() + ";SSL Mode=Require");
        var repeat = new Statement("select repeat('x', ?) from pg_stat_ssl where ssl and pid = pg_backend_pid()") { Idempotent = true };
        var results = await Task.WhenAll(Enumerable.Range(0, 200).Select(n => db.ExecAsync(repeat, [n * 500])));
        Assert.That(results.Select(result => result.Scalar<string>().Length / 500), Is.EqualTo(Enumerable.Range(0, 200)));
        Assert.That((await db.StreamAsync(Endless).FirstAsync())[0], Is.EqualTo(1));
        Assert.That(await db.ExecManyAsync("select repeat(?, 50)", Enumerable.Repeat(new object[] { new string('x', 100) }, 5000)), Is.Zero);

        await using var pool = new DbPool(server.ConnectionString() + ";SSL Mode=Require", new() { HealthCheckInterval = TimeSpan.FromMilliseconds(5) });
        var subscription = await pool.ListenAsync("a");
        await db.ExecAsync("select count(pg_notify('a', n || repeat(' ', n))) from generate_series(1, 2000) n");
        Assert.That(await subscription.Take(2000).CountAsync(heard => !heard.IsGap), Is.EqualTo(2000));
    }

    [Test]
    public async Task An_endless_result_stops_at_the_limit()
    {
        await using var db = await DbHandle.OpenAsync(Database.Dsn, new DbOptions { MaxResultBytes = 100_000 });
        Assert.That((await Failure(db.ExecAsync(Endless))).Kind, Is.EqualTo(ErrorKind.Limit));
        Assert.That((await db.ExecAsync("select 3")).Scalar<int>(), Is.EqualTo(3));
    }

    [Test]
    public async Task Many_rows_may_mix_types_and_nulls_and_a_failure_names_its_row()
    {
        const string Insert = "insert into t values (?, ?) returning repeat('x', 500)";
        var rows = Enumerable.Range(0, 20_000).Select(k => new object[] { k % 1000 == 0 ? (long)k : (object)k, k % 3 == 0 ? null : "a" }).ToList();
        Assert.That((await Failure(Db.ExecManyAsync(Insert, [.. rows, [5, "again"], [-1, "\0"]]))).RowIndex, Is.EqualTo(rows.Count));
        Assert.That(Keys(), Is.Empty);
        Assert.That(await Db.ExecManyAsync(Insert, rows), Is.EqualTo(rows.Count));
        Assert.That(Database.Scalar<int>("select count(v) from t"), Is.EqualTo(13_333));
    }

    // These three pin what the driver takes from Npgsql's internals.
    [Test]
    public async Task A_function_shares_the_session_and_has_all_of_Npgsql()
    {
        await Db.ExecAsync("begin; create type mood as enum ('ok'); insert into t values (1)");
        var seen = await Db.FuncAsync<string>(static (WorkerContext context) =>
        {
            var connection = (NpgsqlConnection)context.Connection;
            using var command = new NpgsqlCommand("select $1::text || $2::text || count(*) from t", connection);
            command.Parameters.Add(new NpgsqlParameter { Value = "ok", DataTypeName = "mood" });
            command.Parameters.Add(new NpgsqlParameter { Value = IPAddress.Loopback });
            var text = (string)command.ExecuteScalar();
            try
            {
                connection.BeginTransaction();
                return "Npgsql did not know of the transaction";
            }
            catch (InvalidOperationException)
            {
                return text;
            }
        });
        Assert.That(seen, Is.EqualTo("ok127.0.0.1/321"));
    }

    [Test]
    public async Task What_a_function_leaves_open_is_taken_over()
    {
        await Db.FuncAsync<bool>(static (WorkerContext context) => new NpgsqlCommand("select generate_series(1, 99999)", (NpgsqlConnection)context.Connection).ExecuteReader().Read());
        await Db.FuncAsync<bool>(static (WorkerContext context) => context.Connection.BeginTransaction() is not null);
        await Db.ExecAsync("insert into t values (1)");
        await Db.RollbackAsync();
        Assert.That(Keys(), Is.Empty);
    }

    [Test]
    public async Task A_listener_on_the_connection_hears_notifications_that_arrive_with_other_requests()
    {
        await using var db = await DbHandle.OpenAsync(Database.Dsn);
        await db.FuncAsync<bool>(static (WorkerContext context) =>
        {
            ((NpgsqlConnection)context.Connection).Notification += (_, heard) => AppContext.SetData("heard", $"{heard.Channel} {heard.Payload} {heard.PID}");
            return true;
        });
        await db.ExecAsync("listen a; notify a, 'b'");
        Assert.That(await db.FuncAsync<string>(static () => (string)AppContext.GetData("heard")), Is.EqualTo($"a b {await db.AttrAsync("BackendPid")}"));
    }
}
