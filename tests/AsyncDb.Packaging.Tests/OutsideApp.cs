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
    private const string LikeAWebApp = "<ServerGarbageCollection>true</ServerGarbageCollection>";

    private OutsideApp(string name) => Folder = Directory.CreateDirectory(Workspace.PathOf(name)).FullName;

    public string Folder { get; }

    public string PublishFolder => Path.Combine(Folder, "bin", "published app");

    public string Executable => Path.Combine(PublishFolder, "App");

    public static Task<OutsideApp> CreateProgramAsync(Reference reference, string name, string properties = "") =>
        CreateAsync(reference, name, "Program.cs", $"<OutputType>Exe</OutputType>{LikeAWebApp}{properties}", []);

    public static Task<OutsideApp> CreateTestProjectAsync(Reference reference, string name) =>
        CreateAsync(reference, name, "AppTests.cs", "", ["Microsoft.NET.Test.Sdk", "NUnit", "NUnit3TestAdapter"]);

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

    private static async Task<OutsideApp> CreateAsync(Reference reference, string name, string entryFile, string properties, string[] packages)
    {
        await Workspace.WhenPacked();
        var app = new OutsideApp($"{reference} {name}");
        foreach (var file in new[] { "Checks.cs", entryFile })
        {
            File.Copy(Checkout.PathOf($"tests/AsyncDb.Packaging.Tests/App/{file}"), Path.Combine(app.Folder, file), overwrite: true);
        }

        var library = reference == Reference.Package
            ? $"""<PackageReference Include="AsyncDb" Version="{Workspace.Version}" />"""
            : $"""<ProjectReference Include="{Workspace.Sources}/src/Client/AsyncDb.csproj" />""";
        await File.WriteAllTextAsync(Path.Combine(app.Folder, "App.csproj"), $"""
            <Project Sdk="Microsoft.NET.Sdk">
              <PropertyGroup>
                <TargetFramework>net10.0</TargetFramework>
                <ImplicitUsings>enable</ImplicitUsings>
                <RestoreAdditionalProjectSources>{Workspace.Feed}</RestoreAdditionalProjectSources>
                {properties}
              </PropertyGroup>
              <ItemGroup>
                {library}
                {string.Concat(packages.Select(package => $"""<PackageReference Include="{package}" Version="{Checkout.VersionOf(package)}" />"""))}
              </ItemGroup>
            </Project>
            """);
        return app;
    }
}
