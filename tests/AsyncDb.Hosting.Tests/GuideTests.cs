using System.Text;
using System.Text.RegularExpressions;
using AsyncDb.Tests.Support;

namespace AsyncDb.Hosting.Tests;

/// <summary>Builds the guide's service from the text of the page, and sends it the page's requests.</summary>
public class GuideTests
{
    private const string Page = "docs/guide.md";

    [Test]
    public async Task The_service_gives_the_answers_that_the_guide_shows_and_keeps_its_data_through_a_restart([Values] Engine engine)
    {
        using var folder = new TempFolder();
        using var example = new Example(Manual.Programs(Page).Single());
        File.WriteAllText(folder.PathOf("appsettings.json"), Manual.Blocks(Page, "json").Single());
        using var database = TestDatabase.Create(engine);
        string[] arguments = engine == Engine.Sqlite ? example.Arguments : [.. example.Arguments, "--ConnectionStrings:Default", database.Dsn];
        var exchanges = Regex.Matches(Manual.Read(Page), @"curl localhost:5000(?<path>\S+)( --json '(?<body>.*)')?\n# (?<answer>.*)");
        Assert.That(exchanges, Has.Count.EqualTo(Regex.Count(Manual.Read(Page), "curl ")).And.Not.Empty);

        using (var service = await WebService.StartAsync(folder.Path, arguments))
        {
            foreach (Match exchange in exchanges)
            {
                await CheckAsync(service, exchange);
            }
        }

        using var restarted = await WebService.StartAsync(folder.Path, arguments);
        await CheckAsync(restarted, exchanges[^1]);
        Assert.That(File.Exists(folder.PathOf("todo.db")), Is.EqualTo(engine == Engine.Sqlite));
    }

    [Test]
    public async Task The_service_takes_a_connection_string_in_the_form_that_DbUp_needs()
    {
        using var folder = new TempFolder();
        using var example = new Example(Manual.Programs(Page).Single());
        using var service = await WebService.StartAsync(folder.Path, [.. example.Arguments, "--ConnectionStrings:Default", "Data Source=todo.db"]);

        Assert.That(await service.Http.GetStringAsync("/todos"), Is.EqualTo("[]"), service.Output);
    }

    private static async Task CheckAsync(WebService service, Match exchange)
    {
        var (path, body) = (exchange.Groups["path"].Value, exchange.Groups["body"]);
        using var response = body.Success
            ? await service.Http.PostAsync(path, new StringContent(body.Value, Encoding.UTF8, "application/json"))
            : await service.Http.GetAsync(path);

        Assert.That(await response.Content.ReadAsStringAsync(), Is.EqualTo(exchange.Groups["answer"].Value), service.Output);
    }
}
