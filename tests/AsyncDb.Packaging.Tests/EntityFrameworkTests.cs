namespace AsyncDb.Packaging.Tests;

public class EntityFrameworkTests
{
    [Test]
    public async Task The_sample_runs_with_the_package_as_its_only_reference()
    {
        await Workspace.WhenPacked();
        var folder = Directory.CreateDirectory(Workspace.PathOf("EF Core app")).FullName;
        foreach (var file in Directory.GetFiles(Checkout.PathOf("samples/EntityFramework"), "*.cs"))
        {
            File.Copy(file, Path.Combine(folder, Path.GetFileName(file)));
        }

        await File.WriteAllTextAsync(Path.Combine(folder, "App.csproj"), $"""
            <Project Sdk="Microsoft.NET.Sdk">
              <PropertyGroup>
                <OutputType>Exe</OutputType>
                <TargetFramework>net10.0</TargetFramework>
                <ImplicitUsings>enable</ImplicitUsings>
                <RestoreAdditionalProjectSources>{Workspace.Feed}</RestoreAdditionalProjectSources>
              </PropertyGroup>
              <ItemGroup>
                <PackageReference Include="AsyncDb.EntityFrameworkCore.Sqlite" Version="{Workspace.Version}" />
              </ItemGroup>
            </Project>
            """);
        await Command.DotnetAsync(folder, "publish", "--output", "published app");

        var result = await Command.RunAsync(folder, [Path.Combine(folder, "published app", "App")]);

        Assert.That(result.Succeeded().Lines, Is.EqualTo([
            "Saved 100 orders, worth 3000 cents.",
            "A second order was refused with code 19; its outcome is Failed.",
            "A query that never ends was cancelled."]));
        Assert.That(Directory.GetFiles(folder, "shop.db*").Select(Path.GetFileName), Is.EqualTo(["shop.db"]), "no write-ahead log is left");
    }
}
