using System.Data.Common;
using System.Text;
using AsyncDb.Hosting;
using Microsoft.Extensions.Configuration;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Options;

namespace AsyncDb.Tests.Hosting;

internal sealed class ConfigurationTests
{
    private const string Json = """
        {
          "ConnectionStrings": { "Shop": "sqlite:café.db" },
          "AsyncDb": {
            "WaitTimeout": "10s", "MaxWorkers": 2, "ActivityTimeout": null,
            "Shop": {
              "MaxWorkers": 4, "Batching": false, "MaxResultBytes": "64MB", "Spares": 1,
              "OnConnectSql": ["select 1", "select 2"], "Attributes": { "BusyTimeout": "2s", "ReadOnly": true }
            }
          }
        }
        """;

    private const string Ini = """
        [connection strings]
        shop = sqlite:café.db
        [ asyncdb ]
        wait timeout = 10 seconds ; for all
        max workers = 2
        activity timeout =
        [ asyncdb : shop ]
        max_workers = 4
        batching = no
        max-result-bytes = 64 MiB
        spares = "1"
        OnConnectSql:0 = select 1
        OnConnectSql:1 = select 2
        attributes:busy timeout = 00:00:02
        attributes:readonly = on
        """;

    [Test]
    public void Files_are_read_in_any_encoding([Values("json", "ini")] string format, [Values("utf-8", "utf-16", "utf-16BE")] string encoding, [Values("\n", "\r\n")] string lineEnd)
    {
        var text = Encoding.GetEncoding(encoding);
        using var file = new MemoryStream([.. text.GetPreamble(), .. text.GetBytes((format == "json" ? Json : Ini).ReplaceLineEndings(lineEnd))]);
        var builder = new ConfigurationBuilder();
        AssertIsShop(Read((format == "json" ? builder.AddJsonStream(file) : builder.AddIniStream(file)).Build()).Single());
    }

    [Test]
    public void Environment_variables_override_a_file_in_any_spelling()
    {
        var prefix = $"T{Guid.NewGuid():N}_";
        Environment.SetEnvironmentVariable($"{prefix}ASYNCDB__SHOP__MAX_WORKERS", "4");
        Environment.SetEnvironmentVariable($"{prefix}CONNECTIONSTRINGS__SHOP", "sqlite:café.db");
        var earlier = Json.Replace("\"MaxWorkers\": 4", "\"MaxWorkers\": 9, \"Dsn\": \"sqlite:other.db\"");
        var configuration = new ConfigurationBuilder().AddJsonStream(new MemoryStream(Encoding.UTF8.GetBytes(earlier))).AddEnvironmentVariables(prefix).Build();

        AssertIsShop(Read(configuration).Single());
    }

    [Test]
    public void The_section_may_be_given_in_place_of_the_whole()
    {
        var database = Read(From("Storage:Dsn=sqlite:a.db|Storage:MaxWorkers=3").GetSection("Storage")).Single();
        Assert.That((database.Name, database.Dsn, database.Pool.MaxWorkers), Is.EqualTo(("Default", "sqlite:a.db", 3)));
    }

    [Test]
    public async Task A_password_may_come_apart_from_its_name()
    {
        var databases = Read(From("AsyncDb:A=postgres://ann@db/a|AsyncDb:A:Password= p;w |AsyncDb:B=postgres://bob@db/b"));
        Assert.That(await databases[0].Pool.PasswordProvider(default), Is.EqualTo(" p;w "));
        Assert.That(databases[1].Pool.PasswordProvider, Is.Null);
    }

    [TestCase("AsyncDb:Shop:MaxWorker=4", "AsyncDb:Shop:MaxWorker is not an option. The nearest is MaxWorkers.")]
    [TestCase("AsyncDb:Shop:Pasword=hunter2", "The nearest is Password.")]
    [TestCase("AsyncDb:WaitTimout=4s", "AsyncDb:WaitTimout is not an option (the nearest is WaitTimeout)")]
    [TestCase("AsyncDb:OnConectSql:0=select 1", "AsyncDb:OnConectSql is not an option. The nearest is OnConnectSql.")]
    [TestCase("AsyncDb:Shop:Attributes:BusyTimout=1s", "The nearest is BusyTimeout.")]
    [TestCase("AsyncDb:Shop:Attributes:BusyTimeout=30", "BusyTimeout, which is '30'")]
    [TestCase("AsyncDb:Shop:IdleTimeout=30", "AsyncDb:Shop:IdleTimeout is '30', and must be a duration with its unit")]
    [TestCase("AsyncDb:Shop:MaxWorkers=0", "'Shop', PoolOptions.MaxWorkers must be at least 1")]
    [TestCase("AsyncDb:Shop:MaxWorkers=2|AsyncDb:Shop:max_workers=3", "set the same option differently")]
    [TestCase("AsyncDb:Shpo:MaxWorkers=4", "'Shpo' has AsyncDb:Shpo:MaxWorkers, but no Dsn")]
    [TestCase("AsyncDb:DefaultDatabase=Shpo", "does not name a database. The known ones are Shop.")]
    [TestCase("AsyncDb:Audit:Dsn=Host=db;Password=hunter2;Port=x", "AsyncDb:Audit:Dsn cannot be used")]
    [TestCase("ConnectionStrings:Audit=postgres://ann:hunter2@db:x/a", "ConnectionStrings:Audit cannot be used")]
    [TestCase("ConnectionStrings:Audit=sqlite:caf\uFFFD.db", "Save the settings as UTF-8")]
    [TestCase("AsyncDb:Shop:OnConnectSql=select 'caf\uFFFD'", "Save the settings as UTF-8")]
    [TestCase("ConnectionStrings:Audit=sqlite:b.db  # checked", "seems to end in a comment")]
    [TestCase("AsyncDb:Audit=Data Source=b.db ; old one", "seems to end in a comment")]
    [TestCase("ASYNCDB_SHOP_MAXWORKERS=4", "in the environment with '__'")]
    [TestCase("AsyncDb.Shop:Dsn=sqlite:b.db", "AsyncDb.Shop:Dsn is outside the section")]
    public void A_fault_is_named_without_any_password(string settings, string expected) => Assert.That(
        () => Read(From($"ConnectionStrings:Shop=sqlite:a.db|{settings}")),
        Throws.TypeOf<OptionsValidationException>().With.Message.Contain(expected).And.Message.Not.Contain("hunter2"));

    [Test]
    public void A_name_may_hold_the_signs_of_a_comment([Values("sqlite:C# notes #1.db", "Data Source=a.db ; Mode=ReadOnly ; ", "Host=db;Password='a # b'")] string dsn) =>
        Assert.That(Read(From($"AsyncDb:Dsn={dsn}")).Single().Dsn, Is.EqualTo(dsn));

    [Test]
    public void All_faults_are_told_at_once() =>
        Assert.That(Assert.Throws<OptionsValidationException>(() => Read(From("AsyncDb:Dsn=sqlite:a.db|AsyncDb:Batching=maybe|AsyncDb:Default:Lod=1"))).Failures.Count(), Is.EqualTo(2));

    [Test]
    public void Having_no_database_is_a_fault() =>
        Assert.That(() => Read(From("ConnectionStrings:Cache=cache:6379")), Throws.TypeOf<OptionsValidationException>().With.Message.Contain("ConnectionStrings:Cache cannot be used"));

    [TestCase("ConnectionStrings:A=a.db|ConnectionStrings:Cache=cache:6379,password=hunter2|ConnectionStrings:Mail=Server=db;Initial Catalog=m", "A")]
    [TestCase("ConnectionStrings:A=a.db|ConnectionStrings:DefaultConnection=b.db", "DefaultConnection")]
    [TestCase("ConnectionStrings:A=a.db|ConnectionStrings:Default=b.db|AsyncDb:DefaultDatabase=a", "A")]
    [TestCase("ConnectionStrings:A=a.db|ConnectionStrings:B=b.db", null)]
    [TestCase("ConnectionStrings:A=a.db|ConnectionStrings:Default=Data Sorce=b", null)]
    public void The_default_is_never_a_guess(string settings, string expected)
    {
        using var services = new ServiceCollection().AddAsyncDb(From(settings)).BuildServiceProvider();
        if (expected is null)
        {
            Assert.That(services.GetService<DbPool>, Throws.InvalidOperationException.With.Message.Contain("AsyncDb:DefaultDatabase"));
        }
        else
        {
            Assert.That(services.GetService<DbPool>(), Is.SameAs(services.GetKeyedService<DbPool>(expected)).And.SameAs(services.GetService<DbRegistry>().Get()));
        }
    }

    [Test]
    public void Asking_for_a_database_that_is_not_ours_says_why()
    {
        using var services = new ServiceCollection().AddAsyncDb(From("ConnectionStrings:A=a.db|ConnectionStrings:Cache=cache:6379")).BuildServiceProvider();
        Assert.That(() => services.GetKeyedService<DbPool>("Cache"), Throws.InvalidOperationException.With.Message.Contain("The known ones are A. ConnectionStrings:Cache cannot be used"));
        Assert.That(services.GetKeyedService<DbDataSource>("Cache"), Is.Null);
    }

    internal static IConfiguration From(string settings) => new ConfigurationBuilder()
        .AddInMemoryCollection(settings.Split('|').Select(setting => setting.Split('=', 2)).ToDictionary(pair => pair[0], pair => pair[1]))
        .Build();

    private static List<DatabaseSettings> Read(IConfiguration configuration)
    {
        List<DatabaseSettings> seen = [];
        using var services = new ServiceCollection().AddAsyncDb(configuration, seen.Add).BuildServiceProvider();
        services.GetRequiredService<DbRegistry>();
        return seen;
    }

    private static void AssertIsShop(DatabaseSettings shop)
    {
        Assert.That((shop.Name.ToUpperInvariant(), shop.Dsn), Is.EqualTo(("SHOP", "sqlite:café.db")));
        Assert.That(shop.Pool, Is.EqualTo(new PoolOptions { MaxWorkers = 4, WaitTimeout = TimeSpan.FromSeconds(10) }));
        Assert.That(
            shop.Options with { Template = null, OnConnectSql = null, Attributes = null, LoggerFactory = null },
            Is.EqualTo(new DbOptions { Batching = false, MaxResultBytes = 64 << 20 }));
        Assert.That(shop.Options.Template.Spares, Is.EqualTo(1));
        Assert.That(shop.Options.OnConnectSql, Is.EqualTo(new[] { "select 1", "select 2" }));
        Assert.That(shop.Options.Attributes, Is.EquivalentTo(new Dictionary<string, object> { ["BusyTimeout"] = TimeSpan.FromSeconds(2), ["ReadOnly"] = true }));
    }
}
