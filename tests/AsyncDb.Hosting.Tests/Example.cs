using AsyncDb.Packaging.Tests;
using Microsoft.CodeAnalysis;
using Microsoft.CodeAnalysis.CSharp;

namespace AsyncDb.Hosting.Tests;

/// <summary>
/// A program from the manual. It is built here because this project sees everything that an example may use, and it runs from this
/// project's folder with the same dependencies.
/// </summary>
internal sealed class Example : IDisposable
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
        global using Microsoft.Extensions.Configuration;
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

    private readonly string _assembly = Path.Combine(AppContext.BaseDirectory, $"Example{Guid.NewGuid():N}.dll");

    public Example(params string[] sources)
    {
        var built = Compile(sources, Path.GetFileNameWithoutExtension(_assembly)).Emit(_assembly);
        Assert.That(built.Success, string.Join('\n', built.Diagnostics));
    }

    /// <summary>The arguments with which <c>dotnet</c> runs it.</summary>
    public string[] Arguments => ["exec", "--depsfile", OwnFile("deps.json"), "--runtimeconfig", OwnFile("runtimeconfig.json"), _assembly];

    public static CSharpCompilation Compile(string[] sources, string name = "Example") => CSharpCompilation.Create(
        name,
        sources.Append(Surroundings).Select(source => CSharpSyntaxTree.ParseText(source)),
        References,
        new CSharpCompilationOptions(OutputKind.ConsoleApplication, nullableContextOptions: NullableContextOptions.Enable));

    public Task<CommandResult> RunAsync(string folder, params (string Name, string Value)[] environment) =>
        Command.RunAsync(folder, ["dotnet", .. Arguments], [("DOTNET_SYSTEM_GLOBALIZATION_INVARIANT", "1"), .. environment]);

    public void Dispose() => File.Delete(_assembly);

    private static string OwnFile(string extension) => Path.ChangeExtension(typeof(Example).Assembly.Location, extension);
}
