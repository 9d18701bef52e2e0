using System.Text.RegularExpressions;
using AsyncDb.Packaging.Tests;
using Microsoft.CodeAnalysis;
using Microsoft.CodeAnalysis.CSharp;

namespace AsyncDb.Hosting.Tests;

/// <summary>Here because this project sees everything that an example may use: both packages, ASP.NET Core and Dapper.</summary>
public class DocumentationTests
{
    // What a web project imports, and the handle that an example may take as given.
    private const string Surroundings = """
        global using System;
        global using System.Collections.Generic;
        global using System.IO;
        global using System.Linq;
        global using System.Threading;
        global using System.Threading.Tasks;
        global using AsyncDb;
        global using Microsoft.AspNetCore.Builder;
        global using Microsoft.AspNetCore.Http;
        global using Microsoft.Extensions.DependencyInjection;
        global using Microsoft.Extensions.Logging;
        global using static Given;

        static class Given
        {
            public static DbHandle db = null!;
        }
        """;

    private static readonly MetadataReference[] References =
        [.. ((string)AppContext.GetData("TRUSTED_PLATFORM_ASSEMBLIES")).Split(Path.PathSeparator).Select(path => MetadataReference.CreateFromFile(path))];

    private static IEnumerable<string> Pages =>
        Directory.GetFiles(Checkout.PathOf("docs"), "*.md").Select(page => $"docs/{Path.GetFileName(page)}").Append("README.md").Order();

    [TestCaseSource(nameof(Examples))]
    public void Each_example_compiles_without_a_warning(string code)
    {
        var compilation = CSharpCompilation.Create(
            "Example",
            [CSharpSyntaxTree.ParseText(Surroundings), CSharpSyntaxTree.ParseText(code)],
            References,
            new CSharpCompilationOptions(OutputKind.ConsoleApplication, nullableContextOptions: NullableContextOptions.Enable));

        // CS1701 is about framework versions, and every build turns it off.
        Assert.That(compilation.GetDiagnostics().Where(found => found is { Severity: >= DiagnosticSeverity.Warning, Id: not "CS1701" }), Is.Empty);
    }

    [TestCaseSource(nameof(Pages))]
    public void Each_link_leads_to_a_file(string page)
    {
        var folder = Path.GetDirectoryName(Checkout.PathOf(page));
        var prose = Regex.Replace(File.ReadAllText(Checkout.PathOf(page)), "```.*?```|`[^`]*`", "", RegexOptions.Singleline);
        var targets = Regex.Matches(prose, @"\]\(([^)#:]+)[)#]").Select(link => link.Groups[1].Value);

        Assert.That(targets.Where(target => !Path.Exists(Path.Combine(folder, target))), Is.Empty);
    }

    [Test]
    public void The_README_lists_every_page() =>
        Assert.That(Pages.Where(page => page != "README.md" && !File.ReadAllText(Checkout.PathOf("README.md")).Contains($"({page})", StringComparison.Ordinal)), Is.Empty);

    private static IEnumerable<TestCaseData> Examples() => Pages.SelectMany(page =>
        Regex.Matches(File.ReadAllText(Checkout.PathOf(page)), "```csharp\n(.*?)```", RegexOptions.Singleline)
            .Select((example, index) => new TestCaseData(example.Groups[1].Value).SetArgDisplayNames($"{page} {index + 1}")));
}
