using System.Text;
using AsyncDb.Tests.Support;
using Microsoft.Extensions.Configuration;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Options;

namespace AsyncDb.Tests.Hosting;

/// <summary>What slips into a name in a settings file must not make a new, empty database.</summary>
internal sealed class ConfiguredNameTests
{
    [TestCase("sqlite:shop.db ;prod", "comment")]
    [TestCase("sqlite:shop.db #prod", "comment")]
    [TestCase("sqlite:shop.db;prod", "comment")]
    [TestCase("sqlite:shop.db#prod", "comment")]
    [TestCase("sqlite:shop.db\t#was old.db", "comment")]
    [TestCase("sqlite:shop.db ; Ann's copy", "comment")]
    [TestCase("sqlite:shop.db // prod", "comment")]
    [TestCase("sqlite:shop #prod", "comment")]
    [TestCase("sqlite::memory: ;tests", "comment")]
    [TestCase("file:my%20shop.db ;prod", "comment")]
    [TestCase("\"sqlite:shop.db\" ;prod", "comment")]
    [TestCase("shop.db ;prod", "comment")]
    [TestCase("Data Source=shop.db #prod", "comment")]
    [TestCase("Data Source=shop.db ;prod", "comment")]
    [TestCase("sqlite:my\tshop.db", "a tab")]
    [TestCase("sqlite:my\u00A0shop.db", "a no-break space")]
    [TestCase("Data Source='my\u200Bshop.db'", "U+200B")]
    [TestCase("sqlite:shop.db,", "stray")]
    [TestCase("sqlite:shop.db\"", "stray")]
    [TestCase("sqlite:shop.db (prod)", "stray")]
    [TestCase("sqlite:${SHOP}.db", "variable")]
    [TestCase("sqlite:%SHOP%", "variable")]
    public void A_slip_in_an_INI_value_stops_the_start_and_is_named(string value, string cause) => Assert.That(
        () => Start(Ini($"[ConnectionStrings]\nShop = {value}")),
        Throws.TypeOf<OptionsValidationException>().With.Message.Contain("ConnectionStrings:Shop").And.Message.Contain(cause));

    [Test]
    public void A_Windows_path_whose_backslash_JSON_took_for_an_escape_is_named()
    {
        using var file = new MemoryStream("""{ "ConnectionStrings": { "Shop": "sqlite:data\new.db" } }"""u8.ToArray());
        Assert.That(
            () => Start(new ConfigurationBuilder().AddJsonStream(file).Build()),
            Throws.TypeOf<OptionsValidationException>().With.Message.Contain("a line break"));
    }

    [Test]
    public void A_broken_name_of_ours_is_not_passed_over_for_its_quote() => Assert.That(
        () => Start(Ini("[ConnectionStrings]\nShop = \"sqlite:shop.db\" ;prod\nAudit = sqlite:audit.db")),
        Throws.TypeOf<OptionsValidationException>());

    [TestCase("sqlite:notes #1.db")]
    [TestCase("sqlite:C#/a;b.db")]
    [TestCase("sqlite:old.db files/shop.db.2")]
    [TestCase("sqlite:Ann's shop -- 2024.db")]
    [TestCase("sqlite://server/share$/shop.db")]
    [TestCase("file:shop.db%20%3Bprod")]
    [TestCase("file:my%C2%A0shop.db")]
    [TestCase("Host=db;Password=a #b")]
    public void An_odd_name_that_is_meant_is_taken(string value) => Assert.That(() => Start(Ini($"[AsyncDb]\nDsn = {value}")), Throws.Nothing);

    [Test]
    public void A_file_that_exists_is_taken_whatever_it_is_called()
    {
        using var folder = new TempFolder();
        var path = folder.PathOf("my\u00A0shop.db #2");
        File.WriteAllText(path, "");
        Assert.That(() => Start(Ini($"[AsyncDb]\nDsn = sqlite:{path}")), Throws.Nothing);
    }

    private static IConfiguration Ini(string text) => new ConfigurationBuilder().AddIniStream(new MemoryStream(Encoding.UTF8.GetBytes(text))).Build();

    private static void Start(IConfiguration configuration)
    {
        using var services = new ServiceCollection().AddAsyncDb(configuration).BuildServiceProvider();
        services.GetRequiredService<DbRegistry>();
    }
}
