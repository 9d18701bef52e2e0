using System.Text.RegularExpressions;
using AsyncDb.Packaging.Tests;
using AsyncDb.Tests.Support;
using Microsoft.CodeAnalysis;

namespace AsyncDb.Hosting.Tests;

public class DocumentationTests
{
    private static IEnumerable<string> Pages => Manual.Pages;

    // CS1701 is about framework versions, and every build turns it off.
    [TestCaseSource(nameof(Examples), [""])]
    public void Each_example_compiles_without_a_warning(string[] sources) =>
        Assert.That(Example.Compile(sources).GetDiagnostics().Where(found => found is { Severity: >= DiagnosticSeverity.Warning, Id: not "CS1701" }), Is.Empty);

    [TestCaseSource(nameof(Examples), ["// Prints: "])]
    public async Task An_example_prints_what_its_comments_say(string[] sources)
    {
        using var folder = new TempFolder();
        using var example = new Example(sources);

        var printed = (await example.RunAsync(folder.Path)).Succeeded().Lines;

        Assert.That(printed, Is.EqualTo(Regex.Matches(string.Concat(sources), "// Prints: (.*)").Select(comment => comment.Groups[1].Value)));
    }

    [TestCaseSource(nameof(Pages))]
    public void Each_link_leads_to_a_file_or_a_heading(string page)
    {
        var prose = Regex.Replace(Manual.Read(page), "```.*?```|`[^`]*`", "", RegexOptions.Singleline);
        var links = Regex.Matches(prose, @"\]\(([^):]+)\)").Select(link => link.Groups[1].Value);

        Assert.That(links.Where(link => !Exists(page, link)), Is.Empty);
    }

    [Test]
    public void The_README_lists_every_page() =>
        Assert.That(Pages.Where(page => page != "README.md" && !Manual.Read("README.md").Contains($"({page})", StringComparison.Ordinal)), Is.Empty);

    private static bool Exists(string page, string link)
    {
        var parts = link.Split('#');
        var target = parts[0] == "" ? page : Path.Combine(Path.GetDirectoryName(page), parts[0]);
        return Path.Exists(Checkout.PathOf(target)) && (parts.Length == 1 || Anchors(target).Contains(parts[1]));
    }

    private static IEnumerable<string> Anchors(string page) =>
        Regex.Matches(Manual.Read(page), "^#+ (.*)", RegexOptions.Multiline)
            .Select(heading => Regex.Replace(heading.Groups[1].Value.ToLowerInvariant(), @"[^\w -]", "").Replace(' ', '-'));

    private static IEnumerable<TestCaseData> Examples(string containing) =>
        from page in Pages
        from program in Manual.Programs(page).Index()
        where program.Item.Any(source => source.Contains(containing, StringComparison.Ordinal))
        select new TestCaseData((object)program.Item).SetArgDisplayNames($"{page} {program.Index + 1}");
}
