using System.Text.RegularExpressions;
using AsyncDb.Tests.Support;

namespace AsyncDb.Hosting.Tests;

/// <summary>The variants that docs/recipes.md gives in its prose. <see cref="DocumentationTests"/> runs the programs as they stand.</summary>
public class RecipeTests
{
    private const string Page = "docs/recipes.md";

    [TestCase(Engine.Sqlite, "SQLite")]
    [TestCase(Engine.Postgres, "PostgreSQL")]
    public async Task A_list_that_is_passed_as_one_value_may_be_longer_than_the_limit_on_parameters(Engine engine, string row)
    {
        var condition = Regex.Match(Manual.Read(Page), $@"\| {row} \| `(where .*)`").Groups[1].Value;
        var code = Manual.CodeWith(Page, "BoundSql.List");
        code = Swap(code, "where id in {BoundSql.List(ids)}", condition);
        code = Swap(code, "[1, 3]", "[1, .. Enumerable.Range(3, 70_000)]");

        Assert.That(await RunAsync(engine, code), Is.EqualTo(["Ann, Cy"]));
    }

    [Test]
    public async Task JSON_goes_into_a_jsonb_column_without_a_cast() =>
        Assert.That(
            await RunAsync(Engine.Postgres, Swap(Manual.CodeWith(Page, "record Settings"), "settings text", "settings jsonb")),
            Is.EqualTo(["Settings { Theme = dark, FontSize = 14 }"]));

    [Test]
    public async Task Searching_sorting_and_paging_give_the_same_rows_on_PostgreSQL() =>
        Assert.That(
            await RunAsync(Engine.Postgres, Manual.CodeWith(Page, "PageAsync")),
            Is.EqualTo(["buy 2% milk, Buy tea", "buy 2% milk", "Buy tea"]));

    private static async Task<string[]> RunAsync(Engine engine, string code)
    {
        using var database = TestDatabase.Create(engine);
        using var example = new Example(Swap(code, "\"sqlite::memory:\"", "Environment.GetEnvironmentVariable(\"DSN\")!"));
        return (await example.RunAsync(Path.GetTempPath(), ("DSN", database.Dsn))).Succeeded().Lines;
    }

    private static string Swap(string code, string text, string replacement)
    {
        Assert.That(code, Does.Contain(text));
        return code.Replace(text, replacement, StringComparison.Ordinal);
    }
}
