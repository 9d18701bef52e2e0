using System.ComponentModel;
using System.Globalization;
using System.Reflection;
using AsyncDb.Names;
using AsyncDb.Tests.Support;
using Npgsql;

namespace AsyncDb.Tests.Names;

public sealed class PostgresNameTests
{
    [TestCase("postgres://ann:p%40ss@db.example:5432/shop?sslmode=verify-full")]
    [TestCase(" 'PostgreSQL://ann:p@ss@DB.example/shop?SSLMODE=Verify-Full;' ")]
    [TestCase("postgres://?host=db.example&user=ann&password=p@ss&dbname=shop&sslmode=verify-full")]
    [TestCase("Host=db.example;Username=ann;Password=p@ss;Database=shop;SSL Mode=VerifyFull;")]
    [TestCase("Server = db.example:5432 ; User ID = ann ; PWD = \"p@ss\" ; DB = shop ; SslMode = verifyfull")]
    [TestCase("host=db.example dbname=shop user=ann password=p@ss sslmode=verify-full")]
    [TestCase("password = 'p\\@ss'\n\tHOST = db.example dbname='shop' user=ann sslrootcert=system;")]
    [TestCase("dbi:Pg:dbname=shop;host=db.example;port=5432;user=ann;password=p@ss;sslmode=verify-full")]
    [TestCase("DBI:pg:dbname=shop host=db.example user=ann password=p@ss sslmode=verify-full")]
    public void Every_spelling_gives_one_connection_string(string dsn)
    {
        var name = DatabaseName.Parse(dsn);

        Assert.That(name.ConnectionString, Is.EqualTo("Database=shop;Host=db.example;Password=p@ss;Port=5432;SSL Mode=VerifyFull;Username=ann"));
        Assert.That(
            (name.Driver, name.Host, name.Port, name.Database, name.ToString()),
            Is.EqualTo((DriverKind.Postgres, "db.example", (int?)5432, "shop", "postgres://ann@db.example:5432/shop")));
    }

    [TestCase("postgres://[::1]:6432/d", "Host=::1;Port=6432;Database=d")]
    [TestCase("postgres://[fe80::1%25Eth0]", "Host=fe80::1%Eth0;Port=5432")]
    [TestCase("postgres://a:1,[::1],c:3", "Host=a:1,[::1]:5432,c:3")]
    [TestCase("host=a,b port=1,2", "Host=a:1,b:2")]
    [TestCase("Host=a, b:2;Port=7", "Host=a:7,b:2")]
    [TestCase("postgres://%2Fvar%2FRun:5433/d", "Host=/var/Run;Port=5433;Database=d")]
    [TestCase("postgres://:5433/d?host=/tmp", "Host=/tmp;Port=5433;Database=d")]
    [TestCase("postgres://h:1?user=me@work", "Host=h;Port=1;Username=me@work")]
    [TestCase("postgres://u:a#b+c:d@h:1", "Host=h;Port=1;Username=u;Password=a#b+c:d")]
    [TestCase("hostaddr=127.0.0.1 port=1", "Host=127.0.0.1;Port=1")]
    [TestCase("Host=h;Port=1;Database=app.db", "Host=h;Port=1;Database=app.db")]
    [TestCase("Password=a b=c;Host=h;Port=1", "Host=h;Port=1;Password='a b=c'")]
    [TestCase("host=h port=1 password=a;b", "Host=h;Port=1;Password='a;b'")]
    [TestCase("host=h target_session_attrs=read-write", "Host=h:5432,h:5432;Target Session Attributes=read-write")]
    [TestCase("host=a,b load_balance_hosts=random", "Host=a:5432,b:5432;Load Balance Hosts=true")]
    [TestCase(
        "postgres://h:1?connect_timeout=3&fallback_application_name=my%20app&options=-c%20a%3Db&passfile=/p&require_auth=scram-sha-256",
        "Host=h;Port=1;Timeout=3;Application Name=my app;Options='-c a=b';Passfile=/p;Require Auth=ScramSHA256")]
    [TestCase(
        "host=h port=1 sslrootcert=r sslcert=c sslkey=k sslpassword=p keepalives=1 keepalives_idle=9 gssencmode=disable",
        "Host=h;Port=1;Root Certificate=r;SSL Certificate=c;SSL Key=k;SSL Password=p;TCP Keepalive=true;TCP Keepalive Time=9;GSS Encryption Mode=Disable")]
    public void Npgsql_reads_what_was_meant(string dsn, string meant) =>
        Assert.That(Settings(DatabaseName.Parse(dsn).ConnectionString), Is.EquivalentTo(Settings(meant)));

    [Test]
    public void Every_key_of_Npgsql_is_accepted_under_all_its_names()
    {
        var defaults = new NpgsqlConnectionStringBuilder { Host = "h", TargetSessionAttributes = "any", RequireAuth = "MD5" };
        var checkedKeys = 0;
        foreach (var property in typeof(NpgsqlConnectionStringBuilder).GetProperties())
        {
            if (property.GetCustomAttributes().FirstOrDefault(a => a.GetType().Name == "NpgsqlConnectionStringPropertyAttribute") is not { } marker)
            {
                continue;
            }

            var synonyms = (string[])marker.GetType().GetProperty("Synonyms").GetValue(marker);
            var value = Convert.ToString(property.GetValue(defaults) ?? "x", CultureInfo.InvariantCulture);
            foreach (var key in synonyms.Append(property.Name).Append(property.GetCustomAttribute<DisplayNameAttribute>().DisplayName))
            {
                var dsn = $"Host=h;Port=5432;{key}={value}";
                Assert.That(Settings(DatabaseName.Parse(dsn).ConnectionString), Is.EquivalentTo(Settings(dsn)), key);
                checkedKeys++;
            }
        }

        Assert.That(checkedKeys, Is.GreaterThan(100));
    }

    [TestCase("dbi:Pg:dbname=shop")]
    [TestCase("dbname=shop user=ann")]
    [TestCase("postgres:///shop")]
    public void A_name_without_a_host_uses_the_default_one(string dsn) =>
        Assert.That(DatabaseName.Parse(dsn).Host, Is.EqualTo(Environment.GetEnvironmentVariable("PGHOST") ?? "localhost").IgnoreCase);

    [Test]
    public void A_changed_setting_gives_a_new_name()
    {
        var name = DatabaseName.Parse("postgres://ann:old@a,b/shop");
        var changed = name.WithPassword(" n;\"w ").WithSetting("Target Session Attributes", "Prefer-Standby");
        var read = new NpgsqlConnectionStringBuilder(changed.ConnectionString);

        Assert.That((read.Password, read.TargetSessionAttributes), Is.EqualTo((" n;\"w ", "prefer-standby")));
        Assert.That(name.WithSetting("Timeout", "").ConnectionString, Does.Contain("Password=old"));
    }

    [TestCase("postgres://{0}:{1}/postgres?user={2}&application_name=my%20app&require_auth=scram-sha-256&keepalives_idle=9")]
    [TestCase("postgres://{2}@{0}:{1}/postgres?application_name=my%20app&target_session_attrs=read-write")]
    [TestCase("host={0},{0} port={1} user={2} dbname=postgres options='-c application_name=my\\\\ app'")]
    [TestCase("dbi:Pg:dbname=postgres;host={0};port={1};user={2};fallback_application_name=my app")]
    public void A_translated_name_opens(string template)
    {
        using var connection = Connection(template);
        connection.Open();
        using var command = new NpgsqlCommand("show application_name", connection);

        Assert.That(command.ExecuteScalar(), Is.EqualTo("my app"));
    }

    [Test]
    public void The_role_of_a_single_host_is_checked()
    {
        using var connection = Connection("host={0} port={1} user={2} dbname=postgres target_session_attrs=standby");
        Assert.That(connection.Open, Throws.TypeOf<NpgsqlException>().With.Message.Contains("No suitable host"));
    }

    private static NpgsqlConnection Connection(string template)
    {
        var server = PostgresServer.Shared;
        var dsn = string.Format(CultureInfo.InvariantCulture, template, PostgresServer.Host, server.Port, PostgresServer.User);
        return new(DatabaseName.Parse(dsn).WithPassword(server.Password).WithSetting("Pooling", "false").ConnectionString);
    }

    private static List<string> Settings(string connectionString) =>
        [.. new NpgsqlConnectionStringBuilder(connectionString).Select(setting => $"{setting.Key}={setting.Value}")];
}
