using System.Text.RegularExpressions;
using AsyncDb.Packaging.Tests;

namespace AsyncDb.Hosting.Tests;

/// <summary>Reads the README and the pages under docs.</summary>
internal static class Manual
{
    public static IEnumerable<string> Pages =>
        Directory.GetFiles(Checkout.PathOf("docs"), "*.md").Select(page => $"docs/{Path.GetFileName(page)}").Append("README.md").Order();

    public static string Read(string page) => File.ReadAllText(Checkout.PathOf(page)).ReplaceLineEndings("\n");

    public static IEnumerable<string> Blocks(string page, string language) =>
        Regex.Matches(Read(page), $"```{language}\n(.*?)```", RegexOptions.Singleline).Select(block => block.Groups[1].Value);

    public static string CodeWith(string page, string text) =>
        Blocks(page, "csharp").Single(code => code.Contains(text, StringComparison.Ordinal));

    /// <summary>The sources of each program. A C# block is one by itself, but those that begin with a file's name belong together.</summary>
    public static IEnumerable<string[]> Programs(string page)
    {
        var isFile = Blocks(page, "csharp").ToLookup(code => Regex.IsMatch(code, @"\A// \w+\.cs\n"));
        return isFile[false].Select(code => new[] { code }).Append([.. isFile[true]]).Where(sources => sources.Length > 0);
    }
}
