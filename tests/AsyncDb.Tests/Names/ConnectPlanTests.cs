using AsyncDb.Names;
using AsyncDb.Tests.Support;
using AsyncDb.Worker.Drivers.Postgres;
using Npgsql;

namespace AsyncDb.Tests.Names;

/// <summary>What Npgsql is told for a name and an environment. Nothing here connects.</summary>
internal sealed class ConnectPlanTests
{
    private TempFolder _home;

    [SetUp]
    public void CreateHome() => _home = new TempFolder();

    [TearDown]
    public void DeleteHome() => _home.Dispose();

    [TestCase("postgres://", "PGHOST=a,b|PGPORT=1,2|PGDATABASE=d", "Host=a:1,b:2;Database=d")]
    [TestCase("postgres://?port=1,2", "PGHOST=a,b", "Host=a:1,b:2")]
    [TestCase("postgres://h", "PGHOST=other|PGPORT=7", "Host=h;Port=7")]
    [TestCase("Host=h:1;Database=d", "PGPORT=x|PGDATABASE=other", "Host=h;Port=1;Database=d")]
    [TestCase("postgres://", "PGHOSTADDR=127.0.0.2", "Host=127.0.0.2")]
    [TestCase("host=h", "PGUSER=ann", "Username=ann;Database=ann")]
    [TestCase("host=a,b", "PGLOADBALANCEHOSTS=random|PGKRBSRVNAME=k", "Load Balance Hosts=true;Kerberos Service Name=k")]
    [TestCase("host=h", "PGCONNECT_TIMEOUT=-1", "Timeout=0")]
    [TestCase("host=/run/pg", "PGSSLMODE=verify-full|PGSSLROOTCERT=system|PGSSLCERTMODE=require", "SSL Mode=Prefer")]
    [TestCase("host=h sslmode=disable", "PGSSLROOTCERT=system|PGSSLCERTMODE=require", "SSL Mode=Disable")]
    [TestCase("host=h sslrootcert=system", "PGSSLMODE=prefer", "SSL Mode=VerifyFull")]
    [TestCase("host=h", "PGSSLMODE=allow|PGREQUIRESSL=1", "SSL Mode=Allow")]
    [TestCase("Host=h;SSL Mode=Require;Trust Server Certificate=true", "PGSSLROOTCERT=/none", "SSL Mode=Require")]
    [TestCase("host=h require_auth=!password,!md5,!none,!oauth", "PGGSSDELEGATION=1", "Require Auth=ScramSHA256")]
    [TestCase("host=h keepalives=0 keepalives_idle=5", "", "TCP Keepalive Time=0")]
    [TestCase("dbi:Pg:host=h;user=ann", "PGPORT=7|PGDATABASE=d|PGSSLMODE=disable", "Port=7;Database=d;SSL Mode=Disable")]
    [TestCase("Host=a,b", "PGTARGETSESSIONATTRS=standby", "Target Session Attributes=standby")]
    [TestCase("Host=h", "PGSSLMODE=verify-full|PGREQUIREAUTH=md5", "SSL Mode=VerifyFull;Require Auth=MD5")]
    public void Variables_supply_what_the_name_leaves_out(string dsn, string variables, string expected)
    {
        var settings = Plan(dsn, variables);
        Assert.That(new NpgsqlConnectionStringBuilder(expected).Where(setting => !Equals(settings[setting.Key], setting.Value)), Is.Empty, $"{settings}");
    }

    [Test]
    public void Stray_variables_and_files_leave_an_Npgsql_string_alone(
        [Values("Host=h", "host=h;", "server=h", "host=h;username=ann", "Host=h;SSL Mode=Require", "Host=a,b;Username=ann")] string dsn)
    {
        string[] strays =
        [
            "PGHOST=other", "PGHOSTADDR=127.0.0.2", "PGPORT=7", "PGPORT=x", "PGDATABASE=other", "PGSERVICE=shop", "PGSSLMODE=disable",
            "PGSSLMODE=no-verify", "PGSSLROOTCERT=system", "PGSSLROOTCERT=/none", "PGSSLCERTMODE=require", "PGCLIENTENCODING=LATIN1",
            "PGOPTIONS=-c client_encoding=latin1", "PGDATESTYLE=SQL", "PGLOADBALANCEHOSTS=random", "PGCONNECT_TIMEOUT=1",
            "PGCHANNELBINDING=disable", "PGMINPROTOCOLVERSION=3.2", "PGGSSDELEGATION=1",
        ];
        var expected = Plan(dsn, "").ToString();
        WriteInHome("root.crt");
        WriteInHome("root.crl");
        Assert.That(strays.Where(stray => Plan(dsn, stray).ToString() != expected), Is.Empty);
    }

    [TestCase("host=h", "PGPORT=x", "PGPORT")]
    [TestCase("host=h", "PGSSLMODE=required", "PGSSLMODE")]
    [TestCase("host=h", "PGGSSENCMODE=required", "PGGSSENCMODE")]
    [TestCase("host=h", "PGREQUIREAUTH=md5,!none", "PGREQUIREAUTH")]
    [TestCase("host=h", "PGCLIENTENCODING=LATIN1", "PGCLIENTENCODING")]
    [TestCase("host=h", "PGOPTIONS=-c client_encoding=latin1", "client_encoding in options")]
    [TestCase("Host=h;Encoding=windows-1252", "", "Encoding")]
    [TestCase("host=127.0.0.1", "PGHOSTADDR=127.0.0.2", "PGHOSTADDR")]
    [TestCase("host=/run/pg", "PGREQUIREPEER=postgres", "PGREQUIREPEER")]
    [TestCase("host=h", "PGMINPROTOCOLVERSION=3.2", "PGMINPROTOCOLVERSION")]
    [TestCase("host=h", "PGSSLCERTMODE=require", "PGSSLCERTMODE")]
    [TestCase("host=h", "PGSSLMINPROTOCOLVERSION=1.3", "PGSSLMINPROTOCOLVERSION")]
    [TestCase("host=h", "PGSSLMINPROTOCOLVERSION=TLSv1.3|PGSSLMAXPROTOCOLVERSION=TLSv1.2", "PGSSLMAXPROTOCOLVERSION")]
    [TestCase("host=h sslmode=require", "PGSSLROOTCERT=system", "PGSSLROOTCERT")]
    [TestCase("host=h sslmode=verify-full", "PGSSLCRL=/list", "PGSSLCRL")]
    [TestCase("host=h sslmode=verify-full", "PGSSLCRLDIR=/lists", "PGSSLCRLDIR")]
    [TestCase("host=h sslmode=verify-full", "PGSSLSNI=0", "PGSSLSNI")]
    [TestCase("host=h require_auth=md5 channel_binding=require", "", "channel_binding")]
    [TestCase("host=h require_auth=oauth", "", "require_auth")]
    [TestCase("host=h keepalives_interval=5", "", "keepalives_idle")]
    [TestCase("host=h password=x sslcrl=/list", "", "'sslcrl'")]
    public void What_cannot_be_obeyed_is_refused_by_name(string dsn, string variables, string cause) =>
        Assert.That(() => Plan(dsn, variables), Throws.TypeOf<RequestException>().With.Message.Contain(cause));

    [Test]
    public void A_list_of_revoked_certificates_in_the_home_folder_is_not_passed_over()
    {
        WriteInHome("root.crl");
        Assert.That(() => Plan("host=h sslmode=verify-full", ""), Throws.TypeOf<RequestException>().With.Message.Contain("root.crl"));
        Assert.That(Plan("Host=h;SSL Mode=VerifyFull", "PGSSLCRL=/list").SslMode, Is.EqualTo(SslMode.VerifyFull));
    }

    private void WriteInHome(string name)
    {
        var folder = Directory.CreateDirectory(_home.PathOf(OperatingSystem.IsWindows() ? "postgresql" : ".postgresql"));
        File.WriteAllText(Path.Combine(folder.FullName, name), "");
    }

    private NpgsqlConnectionStringBuilder Plan(string dsn, string variables)
    {
        var environment = new Dictionary<string, string>();
        var entries = $"PGHOST=|PGHOSTADDR=|PGPORT=|PGDATABASE=|HOME={_home.Path}|APPDATA={_home.Path}|{variables}";
        foreach (var pair in entries.Split('|', StringSplitOptions.RemoveEmptyEntries).Select(entry => entry.Split('=', 2)))
        {
            environment[pair[0]] = pair[1];
        }

        var name = DatabaseName.Parse(dsn, environment);
        return new ConnectPlan(name.WorkerString, new PostgresVariables(environment.GetValueOrDefault)).Builder.ConnectionStringBuilder;
    }
}
