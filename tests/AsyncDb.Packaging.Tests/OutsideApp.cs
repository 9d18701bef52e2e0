using AsyncDb.Tests.Support;

namespace AsyncDb.Packaging.Tests;

public enum Reference
{
    Package,
    Project,
}

/// <summary>A user's project, made of the files in the App folder, with one reference to AsyncDb and no other setting.</summary>
internal sealed class OutsideApp
{
    private const string Exe = "<OutputType>Exe</OutputType>";
    private const string LikeAWebApp = "<ServerGarbageCollection>true</ServerGarbageCollection>";

    private static readonly string[] Checks = ["Checks.cs"];

    private OutsideApp(string name) => Folder = Directory.CreateDirectory(Workspace.PathOf(name)).FullName;

    public string Folder { get; }

    public string PublishFolder => Path.Combine(Folder, "bin", "published app");

    public string Executable => Path.Combine(PublishFolder, "App");

    public static Task<OutsideApp> CreateProgramAsync(Reference reference, string name, string properties = "") =>
        CreateAsync($"{reference} {name}", [.. Checks, "Program.cs"], Exe + LikeAWebApp + properties, [Library(reference)]);

    public static Task<OutsideApp> CreatePlatformProgramAsync(string runtime) => CreateAsync(
        $"for {runtime}",
        [.. Checks, "PlatformChecks.cs", "SystemChecks.cs", "PlatformProgram.cs"],
        Exe + LikeAWebApp,
        [Library(Reference.Package)]);

    public static Task<OutsideApp> CreateTestProjectAsync(Reference reference) => CreateAsync(
        $"{reference} tests",
        [.. Checks, "AppTests.cs"],
        "",
        [Library(reference), PackageReference("Microsoft.NET.Test.Sdk"), PackageReference("NUnit"), PackageReference("NUnit3TestAdapter")]);

    public static Task<OutsideApp> CreatePlugInHostAsync() => CreateAsync("plug-in host", ["PlugInHost.cs"], Exe + "<AssemblyName>Host</AssemblyName>", []);

    public Task<CommandResult> PublishAsync(params string[] options)
    {
        if (Directory.Exists(PublishFolder))
        {
            Directory.Delete(PublishFolder, recursive: true);
        }

        return Command.DotnetAsync(Folder, ["publish", "--output", PublishFolder, .. options]);
    }

    public Task<CommandResult> DotnetAsync(params string[] arguments) => RunAsync(Folder, ["dotnet", .. arguments]);

    /// <summary>Starts in another folder, as a service would.</summary>
    public Task<CommandResult> RunPublishedAsync(params string[] arguments) => RunAsync(Workspace.Feed, [Executable, .. arguments]);

    /// <summary>How often Main got past its first line in the last run, in any process.</summary>
    public int CountMainRuns() => File.ReadAllLines(MainLog).Length;

    private string MainLog => Path.Combine(Folder, "main.log");

    public Task<CommandResult> RunAsync(string folder, string[] command)
    {
        File.WriteAllText(MainLog, "");
        return Command.RunAsync(folder, command, ("APP_POSTGRES", PostgresServer.Shared.Dsn()), ("APP_MAIN_LOG", MainLog));
    }

    private static string PackageReference(string name, string version = null) =>
        $"""<PackageReference Include="{name}" Version="{version ?? Checkout.VersionOf(name)}" />""";

    private static string Library(Reference reference) => reference == Reference.Package
        ? PackageReference("AsyncDb", Workspace.Version)
        : $"""<ProjectReference Include="{Workspace.Sources}/src/Client/AsyncDb.csproj" />""";

    private static async Task<OutsideApp> CreateAsync(string name, string[] files, string properties, string[] references)
    {
        await Workspace.WhenPacked();
        var app = new OutsideApp(name);
        foreach (var file in files)
        {
            File.Copy(Checkout.PathOf($"tests/AsyncDb.Packaging.Tests/App/{file}"), Path.Combine(app.Folder, file), overwrite: true);
        }

        await File.WriteAllTextAsync(Path.Combine(app.Folder, "App.csproj"), $"""
            <Project Sdk="Microsoft.NET.Sdk">
              <PropertyGroup>
                <TargetFramework>net10.0</TargetFramework>
                <ImplicitUsings>enable</ImplicitUsings>
                <RestoreAdditionalProjectSources>{Workspace.Feed}</RestoreAdditionalProjectSources>
                {properties}
              </PropertyGroup>
              <ItemGroup>
                {string.Concat(references)}
              </ItemGroup>
            </Project>
            """);
        return app;
    }
}
