using AsyncDb.Tests.Support;

namespace AsyncDb.Packaging.Tests;

/// <summary>The worker starts in every way that an app can be built and shipped.</summary>
public class DeploymentTests
{
    internal static readonly string[] Answers =
    [
        "sqlite: héllo from SQLite",
        "static method: 42",
        "lambda: QUIET",
        "async function: own connection",
        "sql function: 8",
        "value task: 10",
        "generic params: 3",
        "transaction: Item { Id = 1, Name = pen }",
        "typed rows: pen Friday 3 7 pen Friday 7 8 nine 7 pen InvalidCastException InvalidOperationException",
        "server GC in the worker: False",
        "driver in the worker: True",
        "postgres: 2.50 1+2 pg_class",
        "driver in the app: False",
    ];

    // Release, like the package, so that an app with a project reference finds the library built.
    [Test]
    public async Task Under_dotnet_run([Values] Reference reference)
    {
        var app = await OutsideApp.CreateProgramAsync(reference, "app");
        AssertWorked(app, await app.DotnetAsync("run", "--configuration", "Release"));
    }

    [Test]
    public async Task Under_dotnet_test([Values] Reference reference)
    {
        var app = await OutsideApp.CreateTestProjectAsync(reference);
        var run = await app.DotnetAsync("test", "--configuration", "Release", "--logger", "console;verbosity=detailed");
        Assert.That(run.Succeeded().Lines, Is.SupersetOf(Answers), run.Output);
    }

    [Test]
    public async Task Published_framework_dependent([Values] Reference reference)
    {
        var app = await OutsideApp.CreateProgramAsync(reference, "app");
        await app.PublishAsync();
        AssertWorked(app, await app.RunPublishedAsync());
        AssertWorked(app, await app.RunAsync(app.PublishFolder, ["dotnet", "App.dll"]));
    }

    [Test]
    public async Task Published_self_contained([Values] Reference reference)
    {
        var app = await OutsideApp.CreateProgramAsync(reference, "app");
        await app.PublishAsync("--self-contained");
        AssertWorked(app, await app.RunPublishedAsync());
        AssertWorked(app, await app.RunAsync(app.PublishFolder, ["dotnet", "App.dll"]));
    }

    [Test]
    public async Task In_an_FSharp_script()
    {
        await Workspace.WhenPacked();
        var folder = Directory.CreateDirectory(Workspace.PathOf("script")).FullName;
        await File.WriteAllTextAsync(Path.Combine(folder, "query.fsx"), $$"""
            #i "nuget: {{Workspace.Feed}}"
            #r "nuget: AsyncDb, {{Workspace.Version}}"
            open AsyncDb
            let withSpan (db: DbHandle) = db.ExecAsync(Statement "select ? + length(?)", System.ReadOnlySpan [| box 39; box "abc" |]).Result
            for dsn in [ "sqlite::memory:"; System.Environment.GetEnvironmentVariable "APP_POSTGRES" ] do
                use db = AsyncDb.DbHandle.OpenAsync(dsn).Result
                let plain = withSpan db
                let bound = db.ExecAsync("select ? + length(?)", [| box 40; box "abc" |]).Result
                let streamed = db.StreamAsync("select ?", [| box 44 |]).GetAsyncEnumerator()
                streamed.MoveNextAsync().AsTask().Wait()
                let batch = StatementBatch()
                batch.Add("select ?", [| box 45 |]) |> ignore
                let step = db.ExecBatchAsync(batch).Result[0]
                let typed = db.QuerySingleAsync<int>("select ?", [| box 46 |]).Result
                printfn "%d %d %d %d %d" (plain.Scalar<int>()) (bound.Scalar<int>()) (streamed.Current.Get<int> 0) (step.Scalar<int>()) typed
            """);

        var run = await Command.RunAsync(folder, ["dotnet", "fsi", "query.fsx"], ("APP_POSTGRES", PostgresServer.Shared.Dsn()));
        Assert.That(run.Succeeded().Lines.TakeLast(2), Is.EqualTo(["42 43 44 45 46", "42 43 44 45 46"]), run.Output);
    }

    [Test]
    public async Task Loaded_as_a_plug_in()
    {
        var plugIn = await OutsideApp.CreateProgramAsync(Reference.Package, "app");
        await plugIn.PublishAsync();
        var host = await OutsideApp.CreatePlugInHostAsync();
        AssertWorked(plugIn, await plugIn.RunAsync(host.Folder, ["dotnet", "run", "--", $"{plugIn.Executable}.dll"]));
    }

    [TestCase(Reference.Package, true)]
    [TestCase(Reference.Package, false)]
    [TestCase(Reference.Project, true)]
    public async Task Published_as_a_single_file(Reference reference, bool selfContained)
    {
        var app = await OutsideApp.CreateProgramAsync(reference, "single file", $"<PublishSingleFile>true</PublishSingleFile><SelfContained>{selfContained}</SelfContained>");
        await app.PublishAsync();
        Assert.That(Directory.GetFiles(app.PublishFolder, "*.dll"), Is.Empty);
        AssertWorked(app, await app.RunPublishedAsync());
    }

    [TestCase(Reference.Project, "PublishTrimmed")]
    [TestCase(Reference.Package, "PublishAot")]
    public async Task Published_trimmed_it_needs_RunIfWorker_and_says_so(Reference reference, string property)
    {
        var app = await OutsideApp.CreateProgramAsync(
            reference,
            property,
            $"<{property}>true</{property}><TrimmerSingleWarn>false</TrimmerSingleWarn><DefineConstants>RUN_IF_WORKER</DefineConstants>");
        var publish = await app.PublishAsync();
        Assert.That(publish.Lines.Where(line => line.Contains("warning IL", StringComparison.Ordinal)), Is.Empty);
        AssertWorked(app, await app.RunPublishedAsync());

        var forgetful = await app.RunPublishedAsync("forget");
        Assert.That(forgetful.ExitCode, Is.EqualTo(1));
        Assert.That(forgetful.Output, Does.Contain("WorkerHost.RunIfWorker()"));
        Assert.That(app.CountMainRuns(), Is.EqualTo(1));
    }

    private static void AssertWorked(OutsideApp app, CommandResult run)
    {
        // `dotnet run` may put build warnings first.
        Assert.That(run.Succeeded().Lines.TakeLast(Answers.Length), Is.EqualTo(Answers), run.Output);
        Assert.That(app.CountMainRuns(), Is.EqualTo(1), "Main must not run in a worker.");
    }
}
