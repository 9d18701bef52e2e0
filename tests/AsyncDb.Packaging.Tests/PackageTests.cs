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
    public void Packing_gives_one_file_for_each_package() =>
        Assert.That(Directory.GetFiles(Workspace.Feed), Is.EquivalentTo(Packages().Select(PathOf)));

    // NuGet reports a missing readme as a plain message. NU19xx are about dependencies' advisories, and change by themselves.
    [Test]
    public async Task Packing_gives_no_warning() =>
        Assert.That((await Workspace.WhenPacked()).Lines, Has.None.Match(@"(?i)\bwarn(ing)?\b(?! NU19)|missing a readme"));

    [TestCaseSource(nameof(Packages))]
    public void Each_package_carries_the_readme_and_names_it(string name)
    {
        using var package = ZipFile.OpenRead(PathOf(name));
        var named = XDocument.Load(package.GetEntry($"{name}.nuspec").Open()).Descendants()
            .Single(element => element.Name.LocalName == "readme");
        using var readme = new StreamReader(package.GetEntry(named.Value).Open());
        Assert.That(readme.ReadToEnd(), Is.EqualTo(File.ReadAllText(Checkout.PathOf("README.md"))));
    }

    [Test]
    public void The_package_holds_three_assemblies_with_their_docs_the_workers_dependencies_and_the_readme_and_licence() => Assert.That(
        Contents("AsyncDb"),
        Is.EquivalentTo((string[])[
            .. InLib("dll"), .. InLib("xml"), .. InLib("pdb"), "lib/net10.0/AsyncDb.Worker.deps.json", "README.md", "LICENSE"]));

    [TestCaseSource(nameof(Packages))]
    public void Each_package_has_its_assembly_with_docs_and_symbols(string name) =>
        Assert.That(Contents(name), Is.SupersetOf(new[] { "dll", "xml", "pdb" }.Select(kind => $"lib/net10.0/{name}.{kind}")));

    [Test]
    public void The_package_depends_on_exactly_what_its_projects_reference()
    {
        var referenced = new[] { "Client", "Shared", "Worker" }
            .SelectMany(folder => Directory.GetFiles(Checkout.PathOf($"src/{folder}"), "*.csproj"))
            .SelectMany(project => XDocument.Load(project).Descendants("PackageReference"))
            .Select(item => item.Attribute("Include").Value)
            .Distinct()
            .Select(package => (package, package == "Npgsql" ? $"[{Checkout.VersionOf(package)}, 11.0.0)" : Checkout.VersionOf(package)));

        using var package = ZipFile.OpenRead(PathOf("AsyncDb"));
        var declared = XDocument.Load(package.GetEntry("AsyncDb.nuspec").Open()).Descendants()
            .Where(element => element.Name.LocalName == "dependency")
            .Select(element => (element.Attribute("id").Value, element.Attribute("version").Value));

        Assert.That(declared, Is.EquivalentTo(referenced));
    }

    [Test]
    public void The_assemblies_do_not_record_where_they_were_built()
    {
        using var package = ZipFile.OpenRead(PathOf("AsyncDb"));
        foreach (var name in InLib("dll"))
        {
            using var reader = new StreamReader(package.GetEntry(name).Open(), Encoding.Latin1);
            Assert.That(reader.ReadToEnd().Contains(Workspace.Sources, StringComparison.Ordinal), Is.False, name);
        }
    }

    // The other assemblies travel inside the first package.
    private static IEnumerable<string> Packages() =>
        Directory.GetFiles(Checkout.PathOf("src"), "*.csproj", SearchOption.AllDirectories)
            .Select(Path.GetFileNameWithoutExtension)
            .Except(Assemblies[1..]);

    private static string PathOf(string package) => Path.Combine(Workspace.Feed, $"{package}.{Workspace.Version}.nupkg");

    private static IEnumerable<string> InLib(string extension) => Assemblies.Select(name => $"lib/net10.0/{name}.{extension}");

    private static List<string> Contents(string packageName)
    {
        using var package = ZipFile.OpenRead(PathOf(packageName));
        return [.. package.Entries.Select(entry => entry.FullName).Where(name => Path.GetExtension(name) is not (".rels" or ".nuspec" or ".psmdcp") && name != "[Content_Types].xml")];
    }
}
