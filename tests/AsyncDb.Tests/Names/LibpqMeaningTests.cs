using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Names;

/// <summary>libpq's keys and variables, against real servers. In a case, <c>~</c> is the folder of the certificates.</summary>
[Parallelizable(ParallelScope.Children)]
internal sealed class LibpqMeaningTests
{
    private const string TlsVersion = "select coalesce(version, 'none') from pg_stat_ssl where pid = pg_backend_pid()";
    private const string Encrypted = "select ssl::text from pg_stat_ssl where pid = pg_backend_pid()";

    private TlsServer _server;
    private TempFolder _folder;

    [OneTimeSetUp]
    public void Start()
    {
        _server = new TlsServer();
        _folder = new TempFolder();
        using var other = TlsServer.NewAuthority();
        foreach (var (name, authority) in new[] { ("right", _server.Authority), ("wrong", other.ExportCertificatePem()) })
        {
            File.WriteAllText(_folder.PathOf($"{name}.crt"), authority);
            var home = Directory.CreateDirectory(_folder.PathOf($"{name}/.postgresql"));
            File.WriteAllText(Path.Combine(home.FullName, "root.crt"), authority);
        }
    }

    [OneTimeTearDown]
    public void Stop()
    {
        _server.Dispose();
        _folder.Dispose();
    }

    [TestCase("PGSSLMODE=require", "PGSSLMODE")]
    [TestCase("PGREQUIRESSL=1", "PGREQUIRESSL")]
    [TestCase("PGCHANNELBINDING=require", "PGCHANNELBINDING")]
    public async Task A_variable_that_demands_TLS_never_connects_in_the_clear(string variables, string cause)
    {
        var (port, password) = (PostgresServer.Shared.Port, PostgresServer.Shared.Password);
        await OpenAsync($"{Address(port, password)} dbname=postgres", variables).Fails(ErrorKind.Connect, Outcome.NotRun, cause);
        await OpenAsync(NpgsqlString(port, password), variables).Fails(ErrorKind.Connect, Outcome.NotRun, cause);
    }

    [TestCase("", "PGDATABASE=template1|PGSERVICE=shop|PGSSLMODE=disable|PGTARGETSESSIONATTRS=standby|PGCLIENTENCODING=LATIN1")]
    [TestCase("SSL Mode=Require", "HOME=~/wrong|PGSSLROOTCERT=~/wrong.crt|PGHOSTADDR=127.0.0.2")]
    [TestCase("SSL Mode=VerifyCA", "PGSSLROOTCERT=~/right.crt|PGSSLCRL=/none")]
    public async Task An_Npgsql_string_takes_the_variables_that_Npgsql_reads(string keys, string variables)
    {
        await using var db = await OpenAsync($"{NpgsqlString(_server.Port, _server.Password)};{keys}", $"PGAPPNAME=shop|{variables}");
        var row = await db.ExecAsync($"select current_database()::text, current_setting('application_name'), ({Encrypted})").Row();
        Assert.That(row, Is.EqualTo(new[] { PostgresServer.User, "shop", "true" }));
    }

    [TestCase("sslmode=require sslrootcert=~/wrong.crt", "", "sslrootcert")]
    [TestCase("sslmode=require sslrootcert=~/missing.crt", "", "does not exist")]
    [TestCase("sslmode=require", "PGSSLROOTCERT=~/wrong.crt", "PGSSLROOTCERT")]
    [TestCase("sslmode=require", "HOME=~/wrong", "root.crt")]
    [TestCase("", "PGSSLMODE=verify-full|PGSSLROOTCERT=~/right.crt", "PGSSLMODE")]
    [TestCase("sslmode=verify-ca", "SSL_CERT_FILE=~/right.crt", "host's name")]
    [TestCase("host=localhost sslrootcert=system", "HOME=~/right", "SSL handshake")]
    [TestCase("user=md5 channel_binding=require", "", "channel_binding")]
    [TestCase("user=trust channel_binding=require", "", "channel_binding")]
    [TestCase("client_encoding=LATIN1", "", "client_encoding")]
    [TestCase("", "PGTARGETSESSIONATTRS=standby", "PGTARGETSESSIONATTRS")]
    [TestCase("", "PGSERVICE=shop", "PGSERVICE")]
    public async Task What_cannot_be_had_is_refused_by_name(string keys, string variables, string cause)
    {
        var error = await OpenAsync($"{Address()} dbname=postgres {keys}", variables).Fails(ErrorKind.Connect, Outcome.NotRun, cause);
        Assert.That(error.Message, Does.Not.Contain(_server.Password));
    }

    [TestCase("sslmode=require sslrootcert=~/right.crt channel_binding=require", "", Encrypted, "true")]
    [TestCase("host=localhost", "PGSSLROOTCERT=system|SSL_CERT_FILE=~/right.crt|HOME=~/wrong", Encrypted, "true")]
    [TestCase("sslmode=VerifyCA", "SSL_CERT_FILE=~/right.crt|PGSSLSNI=0|PGSSLCERTMODE=disable", Encrypted, "true")]
    [TestCase("", "PGSSLMODE=disable", Encrypted, "false")]
    [TestCase("sslmode=require", "PGSSLMODE=disable|PGSSLMAXPROTOCOLVERSION=TLSv1.2", TlsVersion, "TLSv1.2")]
    [TestCase("user=md5 require_auth=md5,password", "PGDATABASE=template1", "select current_database()::text", "template1")]
    [TestCase("fallback_application_name=last", "PGAPPNAME=first|PGREQUIREAUTH=scram-sha-256", "show application_name", "first")]
    [TestCase(
        "",
        "PGDATESTYLE=SQL, DMY|PGGEQO=off|PGOPTIONS=-c work_mem=7MB|PGTZ=Asia/Tokyo",
        "select concat_ws(' ', current_setting('datestyle'), current_setting('geqo'), current_setting('work_mem'), current_setting('timezone'))",
        "SQL, DMY off 7MB Asia/Tokyo")]
    [TestCase(
        "client_encoding=utf-8",
        "PGCLIENTENCODING=LATIN1|PGDATA=/none|PGSYSCONFDIR=/none|PGSERVICEFILE=/none|PGSSLCOMPRESSION=1|PGREQUIREPEER=ann|PGSSLCRL=/none|" +
        "PGGSSDELEGATION=1|PGCONNECT_TIMEOUT=3600|PGHOSTADDR=127.0.0.1|PGSSLMINPROTOCOLVERSION=TLSv1.2|PGREQUIRESSL=0|PGSERVICE=",
        Encrypted,
        "true")]
    [TestCase("", "PGSSLMODE=|PGSSLCERT=|PGTZ=", Encrypted, "true")]
    public async Task What_is_asked_for_is_done_and_what_is_harmless_is_let_be(string keys, string variables, string sql, string expected)
    {
        await using var db = await OpenAsync($"{Address()} {keys}", $"PGDATABASE=postgres|{variables}");
        Assert.That(await db.ExecAsync(sql).Scalar<string>(), Is.EqualTo(expected));
    }

    private static string Address(int port, string password) =>
        $"password='{password}' host={PostgresServer.Host} port={port} user={PostgresServer.User}";

    private static string NpgsqlString(int port, string password) =>
        $"Host={PostgresServer.Host};Port={port};Username={PostgresServer.User};Password='{password}'";

    private string Address() => Address(_server.Port, _server.Password);

    private Task<DbHandle> OpenAsync(string dsn, string variables)
    {
        var inherited = Environment.GetEnvironmentVariables().Keys.Cast<string>().Where(name => name.StartsWith("PG", StringComparison.Ordinal));
        var environment = inherited.ToDictionary(name => name, _ => (string)null);
        foreach (var pair in $"HOME=~|{variables}".Split('|', StringSplitOptions.RemoveEmptyEntries).Select(entry => entry.Split('=', 2)))
        {
            environment[pair[0]] = InFolder(pair[1]);
        }

        return DbHandle.OpenAsync(InFolder(dsn), new DbOptions { Template = new WorkerTemplate { Environment = environment } });
    }

    private string InFolder(string text) => text.Replace("~", _folder.Path, StringComparison.Ordinal);
}
