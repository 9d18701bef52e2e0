using System.Reflection;
using System.Xml.Linq;

namespace AsyncDb.Packaging.Tests;

/// <summary>The source tree that these tests were built from.</summary>
internal static class Checkout
{
    public static string Root { get; } = FindRoot(AppContext.BaseDirectory);

    public static string Configuration { get; } = typeof(Checkout).Assembly.GetCustomAttribute<AssemblyConfigurationAttribute>().Configuration;

    public static string PathOf(string relative) => Path.Combine(Root, relative);

    public static string VersionOf(string package) =>
        XDocument.Load(PathOf("Directory.Packages.props")).Descendants("PackageVersion")
            .Single(item => (string)item.Attribute("Include") == package).Attribute("Version").Value;

    /// <summary>Copies what a fresh clone would need to build the library.</summary>
    public static void CopySourcesTo(string folder)
    {
        var files = Directory.EnumerateFiles(Root).Concat(Directory.EnumerateFiles(PathOf("src"), "*", SearchOption.AllDirectories))
            .Select(file => Path.GetRelativePath(Root, file))
            .Where(file => !file.Split(Path.DirectorySeparatorChar).Any(part => part is "bin" or "obj" or ".git"));
        foreach (var file in files)
        {
            var copy = Path.Combine(folder, file);
            Directory.CreateDirectory(Path.GetDirectoryName(copy));
            File.Copy(PathOf(file), copy);
        }
    }

    private static string FindRoot(string folder) =>
        File.Exists(Path.Combine(folder, "AsyncDb.sln")) ? folder : FindRoot(Path.GetDirectoryName(folder));
}
