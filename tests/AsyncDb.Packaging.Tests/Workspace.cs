using System.Xml.Linq;
using AsyncDb.Tests.Support;

namespace AsyncDb.Packaging.Tests;

/// <summary>A folder outside the checkout, with spaces in its path: a copy of the sources, their packages, and the apps.</summary>
[SetUpFixture]
internal sealed class Workspace
{
    private static readonly Lazy<TempFolder> Folder = new(() => new("asyncdb packaging "));
    private static readonly Lazy<Task<CommandResult>> Packing = new(PackAsync);

    /// <summary>New for each run, so that NuGet's cache cannot supply an older build.</summary>
    public static string Version { get; } = $"0.0.1-test{Guid.NewGuid():N}";

    public static string Sources => PathOf("source copy");

    public static string Feed => PathOf("local feed");

    public static string PathOf(string name) => Folder.Value.PathOf(name);

    public static Task<CommandResult> WhenPacked() => Packing.Value;

    [OneTimeTearDown]
    public static async Task RemoveEverything()
    {
        if (!Folder.IsValueCreated)
        {
            return;
        }

        Folder.Value.Dispose();
        var locals = await Command.DotnetAsync(Path.GetTempPath(), "nuget", "locals", "global-packages", "--list");
        var packages = Directory.GetDirectories(locals.Lines[0].Split(": ", 2)[1], "asyncdb*");
        foreach (var cached in packages.Select(package => Path.Combine(package, Version)).Where(Directory.Exists))
        {
            Directory.Delete(cached, recursive: true);
        }
    }

    private static async Task<CommandResult> PackAsync()
    {
        Checkout.CopySourcesTo(Sources);
        var projects = Directory.GetFiles(Path.Combine(Sources, "src"), "*.csproj", SearchOption.AllDirectories)
            .Select(project => new XElement("Project", new XAttribute("Path", Path.GetRelativePath(Sources, project))));
        new XElement("Solution", projects).Save(Path.Combine(Sources, "src.slnx"));
        return await Command.DotnetAsync(Sources, "pack", "src.slnx", "--output", Feed, $"-p:PackageVersion={Version}");
    }
}
