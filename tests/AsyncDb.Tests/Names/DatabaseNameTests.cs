using System.Data.Common;
using AsyncDb.Names;
using AsyncDb.Tests.Support;
using Microsoft.Data.Sqlite;
using Npgsql;

namespace AsyncDb.Tests.Names;

public sealed class DatabaseNameTests
{
    private const string Awkward = "ab1 ;='\"\\@/:#?&%+,\té日";

    [TestCase(null, "is empty")]
    [TestCase(" ; ", "is empty")]
    [TestCase("shop", "Accepted forms")]
    [TestCase("mysql://u@h/app.db", "no known form")]
    [TestCase("dbi:Oracle:host=h", "no known form")]
    [TestCase("sqlite:", "no path")]
    [TestCase("sqlite:a\0b", "NUL")]
    [TestCase("sqlite:app.db;Mode=ReadOnly", "part of the path")]
    [TestCase("sqlite:app.db;Version=3", "part of the path")]
    [TestCase("sqlite:app.db?readonly", "no key=value")]
    [TestCase("sqlite:app.db?mode=fast", "ReadOnly or ro")]
    [TestCase("file:app.db?journal=wal", "'journal'")]
    [TestCase("file:a#1.db", "%23")]
    [TestCase("file://data/app.db", "host")]
    [TestCase("Data Source=app.db;Version=3", "'Version'")]
    [TestCase("Data Source=app.db;Host=h", "'Host'")]
    [TestCase("Data Source='app.db", "never closed")]
    [TestCase("dbname=app.db", "neither Data Source")]
    [TestCase("Database=shop", "neither Data Source")]
    [TestCase("Hots=h;Database=shop", "'Hots'")]
    [TestCase("Data Source=h;Initial Catalog=shop", "SQL Server")]
    [TestCase("Data Source=h;Database=shop", "SQL Server")]
    [TestCase("Server=h;Password=x;Trusted_Connection=True", "SQL Server")]
    [TestCase("Server=tcp:h,1433;Database=shop", "SQL Server")]
    [TestCase(@"Server=.\SQLEXPRESS;Database=shop", "SQL Server")]
    [TestCase("Server=h;Uid=u;CharSet=utf8", "MySQL")]
    [TestCase("host=h sslcrl=x", "'sslcrl'")]
    [TestCase("Host=h;Password='x';Bogus=1", "'Bogus'")]
    [TestCase("Host=h;Password=x;Bogus=1", "right after the password")]
    [TestCase("postgres://u:p@h:1/d?bogus=1", "'bogus'")]
    [TestCase("postgres://h:70000", "65535")]
    [TestCase("postgres://u:a/b@h", "%2F")]
    [TestCase("postgres://u:100%@h", "%25")]
    [TestCase("host=a,b,c port=1,2", "one for each host")]
    [TestCase("host=h user=u;dbname=d", "by spaces and others by ';'")]
    [TestCase("host=h hostaddr=127.0.0.1", "hostaddr")]
    [TestCase("Host=h;Multiplexing=true", "Multiplexing")]
    [TestCase("provider:Server=h", "DbProviderFactory")]
    public void An_error_names_the_cause(string dsn, string cause)
    {
        var error = Assert.Throws<RequestException>(() => DatabaseName.Parse(dsn)).Error;

        Assert.That(error.Kind, Is.EqualTo(ErrorKind.Usage));
        Assert.That(error.Message, Does.Contain(cause));
    }

    [TestCase("provider:My.Factory, My;Server=h;Pwd={a;b};", "My.Factory, My", "Server=h;Pwd={a;b};")]
    [TestCase(" Provider: My.Factory ; Server=h", "My.Factory", "Server=h")]
    [TestCase("provider:My.Factory,My,Version=1.0.0.0", "My.Factory, My, Version=1.0.0.0", "")]
    public void A_provider_gets_its_connection_string_as_it_is(string dsn, string type, string connectionString)
    {
        var name = DatabaseName.Parse(dsn);
        Assert.That(
            (name.Driver, name.ProviderType, name.ConnectionString, name.ToString()),
            Is.EqualTo((DriverKind.Provider, type, connectionString, $"provider:{type}")));
    }

    [Test]
    public void A_providers_password_can_be_replaced()
    {
        var name = DatabaseName.Parse("provider:F;Password=old").WithPassword("n;w");
        Assert.That(new DbConnectionStringBuilder { ConnectionString = name.ConnectionString }["Password"], Is.EqualTo("n;w"));
    }

    [Test]
    public void Any_text_survives_every_syntax()
    {
        var random = new Random(1);
        for (var i = 0; i < 1000; i++)
        {
            var (user, password, database) = (Text(random), Text(random), Text(random));
            string[] forms =
            [
                $"postgres://{Uri.EscapeDataString(user)}:{Uri.EscapeDataString(password)}@h/{Uri.EscapeDataString(database)}",
                $"user={LibpqQuote(user)} host=h password={LibpqQuote(password)} dbname={LibpqQuote(database)}",
                new NpgsqlConnectionStringBuilder { Password = password, Username = user, Host = "h", Database = database }.ConnectionString,
            ];
            var canonical = DatabaseName.Parse(forms[0]).ConnectionString;
            var read = new NpgsqlConnectionStringBuilder(canonical);
            var file = DatabaseName.Parse(new SqliteConnectionStringBuilder { DataSource = database }.ConnectionString);

            Assert.That((read.Username, read.Password, read.Database), Is.EqualTo((user, password, database)));
            Assert.That(forms.Append(canonical).Select(dsn => DatabaseName.Parse(dsn).ConnectionString), Is.All.EqualTo(canonical));
            Assert.That(new SqliteConnectionStringBuilder(file.ConnectionString).DataSource, Is.EqualTo(database));
        }
    }

    [TestCase("postgres://u:{0}@h:5432/d?sslmode=disable")]
    [TestCase("postgres://u:{0}@h")]
    [TestCase("postgres://h/d?password={0}")]
    [TestCase("postgres://u:p@h/d?sslpassword={0}&user=u")]
    [TestCase("postgres:/u:{0}@h/d")]
    [TestCase("mysql://u:{0}@h/d.db")]
    [TestCase("sqlite://u:{0}@h/d")]
    [TestCase("ann:{0}@h/d.db")]
    [TestCase("Host=postgres://u:{0}@h/d")]
    [TestCase("dbname=postgres://u:{0}@h/d")]
    [TestCase("Host=h;Password={0};Database=d")]
    [TestCase("Host=h;Password='{0}';Database=d")]
    [TestCase("Pwd={0};Host=h")]
    [TestCase("Password={0}")]
    [TestCase("Host=h;Password {0}")]
    [TestCase("Host=h;Username=u Password={0}")]
    [TestCase("host=h password={0} dbname=d")]
    [TestCase("host=h password='{0}' dbname=d")]
    [TestCase("host=h user= password={0}")]
    [TestCase("dbi:Pg:dbname=d;password={0}")]
    [TestCase("Data Source=a.db;Password={0}")]
    [TestCase("a.db;Password={0}.db")]
    [TestCase("sqlite:a.db;Password={0}")]
    [TestCase("sqlite:a.db?password={0}")]
    [TestCase("provider:F;Token={0}")]
    [TestCase("provider:F, A Password={0}")]
    public void No_part_of_an_unescaped_password_is_shown(string template)
    {
        var random = new Random(2);
        for (var i = 0; i < 500; i++)
        {
            var pieces = Enumerable.Range(0, random.Next(1, 6)).Select(_ => Awkward[random.Next(Awkward.Length)] + (random.Next(4) > 0 ? "zq" : ""));
            var dsn = template.Replace("{0}", (random.Next(4) > 0 ? "zq" : "") + string.Concat(pieces), StringComparison.Ordinal);
            string shown;
            try
            {
                shown = DatabaseName.Parse(dsn).ToString();
            }
            catch (RequestException e)
            {
                shown = e.Message;
            }

            Assert.That(shown, Does.Not.Contain("zq"), dsn);
        }
    }

    [Test]
    [Category("Fuzz")]
    public void A_damaged_name_is_refused_or_is_one_that_its_driver_reads()
    {
        string[] samples =
        [
            "sqlite:app.db?mode=ro", "sqlite::memory:", "sqlite:///C:/a%20b.db", "file://localhost/a.db?immutable=1&cache=shared", "./a.sqlite",
            "Data Source=\"a;b.db\";Mode=Memory;Password=x", "dbi:SQLite:uri=file:a.db", "dbi:Pg:dbname=d;host=/tmp;port=1",
            "postgres://u:p%40@a:1,[::1]:2/d?sslmode=require&target_session_attrs=primary", "Server=h:1;User Id=u;Password='a''b';Timeout=3",
            @"host=a,b port=1,2 password='a\' b' options='-c a=b'", "provider:A.B, C, Version=1.0;Server=h",
        ];
        var mutator = new Mutator(3);
        var (count, accepted) = (Mutator.InputCount(), 0);
        for (var i = 0; i < count; i++)
        {
            var dsn = mutator.Next(samples);
            using var bound = new AllocationBound(i);
            try
            {
                CheckWithDriver(DatabaseName.Parse(dsn));
                accepted++;
            }
            catch (Exception e) when (e is not RequestException { Error.Kind: ErrorKind.Usage })
            {
                Assert.Fail($"Input {i}, [{dsn}]: {e}");
            }
            catch (RequestException)
            {
                // A refusal is a right answer.
            }
        }

        Assert.That(accepted, Is.InRange(count / 20, count - (count / 20)));
    }

    private static void CheckWithDriver(DatabaseName name)
    {
        var agrees = name.Driver switch
        {
            DriverKind.Postgres => new NpgsqlConnectionStringBuilder(name.ConnectionString).Database == name.Database,
            DriverKind.Sqlite => new SqliteConnectionStringBuilder(name.RootedAt("folder").ConnectionString).DataSource is var source
                && (source == name.RootedAt("folder").Database || source.StartsWith("file:", StringComparison.Ordinal)),
            _ => name.ProviderType.Length > 0,
        };
        if (!agrees)
        {
            throw new InvalidDataException($"The driver reads {name.ConnectionString} as something other than {name}.");
        }
    }

    private static string Text(Random random) => new(random.GetItems<char>(Awkward, random.Next(1, 9)));

    private static string LibpqQuote(string text) =>
        $"'{text.Replace(@"\", @"\\", StringComparison.Ordinal).Replace("'", @"\'", StringComparison.Ordinal)}'";
}
