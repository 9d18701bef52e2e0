using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Names;

/// <summary>The app makes something in the folder "first", and then moves to "second".</summary>
[Parallelizable(ParallelScope.Children)]
internal sealed class FolderTests
{
    [TestCase("pool", "main.db side.db")]
    [TestCase("registry", "main.db side.db")]
    [TestCase("command", "main.db side.db", ExcludePlatform = "Win")]
    [TestCase("adapter", "main.db side.db")]
    [TestCase("data-directory", "main.db")]
    public async Task Relative_paths_start_from_the_folder_where_it_was_made(string maker, string files)
    {
        using var root = new TempFolder();
        await AppRun.LinesAsync(["folder", maker, root.Path]);

        Assert.That(FilesIn(root, "second"), Is.Empty);
        Assert.That(FilesIn(root, "first"), Is.EquivalentTo(files.Split(' ')));
    }

    [Test]
    public async Task A_listener_finds_a_relative_password_file()
    {
        using var root = new TempFolder();
        var server = PostgresServer.Shared;
        Directory.CreateDirectory(root.PathOf("first"));
        await File.WriteAllTextAsync(root.PathOf("first/passwords"), $"*:*:*:*:{server.Password}");
        var dsn = $"postgres://{PostgresServer.User}@{PostgresServer.Host}:{server.Port}/postgres?passfile=passwords";

        Assert.That(await AppRun.LinesAsync(["folder", "listener", root.Path], ("APP_DSN", dsn), ("PGPASSWORD", null)), Is.EqualTo(["subscribed"]));
    }

    [Test]
    [Platform(Exclude = "Win")]
    public async Task In_a_deleted_folder_relative_paths_fail_and_absolute_ones_work()
    {
        using var root = new TempFolder();
        var lines = await AppRun.LinesAsync(["folder", "deleted", root.Path]);

        Assert.That(lines, Is.EqualTo([
            "relative handle: Connect", "relative pool: Connect", "relative adapter: Connect", "absolute handle: works",
            "relative pool, later: Connect", "absolute pool, later: works", "relative attach, later: Connect"]));
        Assert.That(FilesIn(root, "second"), Is.Empty);
    }

    [Test]
    public async Task Fixing_the_folder_does_not_make_equal_options_differ()
    {
        await using var registry = new DbRegistry();
        var options = new DbOptions { Attributes = new Dictionary<string, object> { ["private_tags"] = new Dictionary<string, object>() } };
        Assert.That(registry.Cached("sqlite::memory:", null, options), Is.SameAs(registry.Cached("sqlite::memory:", null, options with { })));
    }

    private static string[] FilesIn(TempFolder root, string folder) => [.. Directory.GetFiles(root.PathOf(folder)).Select(Path.GetFileName)];
}
