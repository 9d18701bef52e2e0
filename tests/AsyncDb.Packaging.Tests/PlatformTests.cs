using System.Runtime.InteropServices;
using AsyncDb.Tests.Support;

namespace AsyncDb.Packaging.Tests;

/// <summary>One self-contained app gives the same answers on each system.</summary>
public class PlatformTests
{
    private static readonly string[] Answers =
    [
        .. DeploymentTests.Answers,
        "open: héllo, file is there: True",
        "cancel: cancelled, then 42",
        "stream: 5000050000, then 42",
        "blob: 32 MiB, equal: True",
        "killed worker: WorkerDied Unknown, WorkerDied NotRun",
        "killed app: its worker ran and has ended: True, rows 1,3",
        "pool: 20101 after a kill: True",
        "postgres: 10100, blob equal: True, héllo, cancelled",
        "paths: 2 pools for 2 files, file is there: True",
        "stray input and output: read 0, wrote 5, line none, then 42",
        "stderr: printed: True, damaged: False, native: True, crash report: True",
    ];

    [Test]
    public async Task On_this_system()
    {
        var app = await PublishAsync(RuntimeInformation.RuntimeIdentifier);

        // On Windows the tests cannot start a server themselves.
        var postgres = Environment.GetEnvironmentVariable("ASYNCDB_PG_URL") ?? PostgresServer.Shared.Dsn();
        AssertWorked(await Command.RunAsync(NewFolder(), [app.Executable], ("APP_POSTGRES", postgres)), OperatingSystem.IsWindows());
    }

    [Test]
    public async Task On_Windows_under_Wine()
    {
        if (!OperatingSystem.IsLinux() || RuntimeInformation.OSArchitecture != Architecture.X64)
        {
            Assert.Ignore("Wine is used on Linux x64 only.");
        }

        await using var wine = new Wine();
        var publishing = PublishAsync("win-x64");
        await Task.WhenAll(publishing, wine.BootAsync());

        using var server = StartServerWithPlainLogin();
        var run = await wine.RunAsync(NewFolder(), [$"{(await publishing).Executable}.exe"], ("APP_POSTGRES", server.Dsn()));
        AssertWorked(run, isWindows: true);
    }

    [Test]
    [Explicit("It needs qemu; see docs/development.md.")]
    public async Task On_arm64_under_qemu()
    {
        var qemu = ServerFolder.FindProgram("qemu-aarch64-static");
        var app = await PublishAsync("linux-arm64");

        // Workers need qemu too. An app whose executable lies elsewhere starts the one beside its assembly, so a script goes there.
        var host = Directory.CreateDirectory(Path.Combine(app.PublishFolder, "host")).FullName;
        File.Copy(app.Executable, Path.Combine(host, "App"));
        File.CreateSymbolicLink(Path.Combine(host, "App.dll"), $"{app.Executable}.dll");
        await File.WriteAllTextAsync(app.Executable, $"""
            #!/bin/sh
            exec {qemu} -L /usr/aarch64-linux-gnu '{host}/App' "$@"
            """);

        using var server = StartServerWithPlainLogin();
        var run = await Command.RunAsync(
            NewFolder(), [app.Executable], ("APP_POSTGRES", server.Dsn()), ("DOTNET_SYSTEM_GLOBALIZATION_INVARIANT", "1"));
        AssertWorked(run, isWindows: false);
    }

    private static async Task<OutsideApp> PublishAsync(string runtime)
    {
        var app = await OutsideApp.CreatePlatformProgramAsync(runtime);
        await app.PublishAsync("--self-contained", "--runtime", runtime);
        return app;
    }

    // The usual login, SCRAM, needs cryptography that Wine 8 lacks, and that Debian's cross libraries do not include.
    private static PostgresServer StartServerWithPlainLogin()
    {
        var server = PostgresServer.Start();
        File.WriteAllText((string)server.Execute("show hba_file"), $"host all all {PostgresServer.Host}/32 password\n");
        server.Restart();
        return server;
    }

    private static string NewFolder() => Directory.CreateDirectory(Workspace.PathOf($"data {Guid.NewGuid():N}")).FullName;

    private static void AssertWorked(CommandResult run, bool isWindows)
    {
        var timer = isWindows ? "timer: fine in the worker: True, in the app: False" : "timer: needs no setting";
        Assert.That(run.Succeeded().Lines, Is.EqualTo(Answers.Append(timer)), run.Output);
    }
}
