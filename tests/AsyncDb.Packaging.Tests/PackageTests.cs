using System.IO.Compression;
using System.Text;
using System.Xml.Linq;

namespace AsyncDb.Packaging.Tests;

public class PackageTests
{
    private static readonly string[] Assemblies = ["AsyncDb", "AsyncDb.Shared", "AsyncDb.Worker"];

    [OneTimeSetUp]
    public Task Pack() => Workspace.WhenPacked();

    [Test]
    public void Packing_gives_one_package_and_its_symbols() =>
        Assert.That(Directory.GetFiles(Workspace.Feed), Is.EquivalentTo(new[] { PathOf("nupkg"), PathOf("snupkg") }));

    [Test]
    public void The_package_holds_three_assemblies_with_their_docs_the_workers_dependencies_and_the_readme_and_licence() => Assert.That(
        Contents("nupkg"),
        Is.EquivalentTo(InLib("dll").Concat(InLib("xml")).Concat(["lib/net10.0/AsyncDb.Worker.deps.json", "README.md", "LICENSE"])));

    [Test]
    public void Each_assembly_has_symbols() => Assert.That(Contents("snupkg"), Is.EquivalentTo(InLib("pdb")));

    [Test]
    public void The_package_depends_on_exactly_what_its_projects_reference()
    {
        var referenced = new[] { "Client", "Shared", "Worker" }
            .SelectMany(folder => Directory.GetFiles(Checkout.PathOf($"src/{folder}"), "*.csproj"))
            .SelectMany(project => XDocument.Load(project).Descendants("PackageReference"))
            .Select(item => item.Attribute("Include").Value)
            .Distinct()
            .Select(package => (package, package == "Npgsql" ? $"[{Checkout.VersionOf(package)}, 11.0.0)" : Checkout.VersionOf(package)));

        using var package = ZipFile.OpenRead(PathOf("nupkg"));
        var declared = XDocument.Load(package.GetEntry("AsyncDb.nuspec").Open()).Descendants()
            .Where(element => element.Name.LocalName == "dependency")
            .Select(element => (element.Attribute("id").Value, element.Attribute("version").Value));

        Assert.That(declared, Is.EquivalentTo(referenced));
    }

    [Test]
    public void The_assemblies_do_not_record_where_they_were_built()
    {
        using var package = ZipFile.OpenRead(PathOf("nupkg"));
        foreach (var name in InLib("dll"))
        {
            using var reader = new StreamReader(package.GetEntry(name).Open(), Encoding.Latin1);
            Assert.That(reader.ReadToEnd().Contains(Workspace.Sources, StringComparison.Ordinal), Is.False, name);
        }
    }

    private static string PathOf(string extension) => Path.Combine(Workspace.Feed, $"AsyncDb.{Workspace.Version}.{extension}");

    private static IEnumerable<string> InLib(string extension) => Assemblies.Select(name => $"lib/net10.0/{name}.{extension}");

    private static List<string> Contents(string extension)
    {
        using var package = ZipFile.OpenRead(PathOf(extension));
        return [.. package.Entries.Select(entry => entry.FullName).Where(name => Path.GetExtension(name) is not (".rels" or ".nuspec" or ".psmdcp") && name != "[Content_Types].xml")];
    }
}
