using AsyncDb.Ado;

namespace AsyncDb.TestApp;

/// <summary>An app that starts in the folder "first" and moves to "second".</summary>
internal static class FolderApp
{
    private const string Relative = "sqlite:main.db";

    private static readonly DbOptions Attaching = new() { OnConnectSql = ["attach 'side.db' as side"] };

    public static async Task RunAsync(string what, string root)
    {
        Directory.CreateDirectory(Path.Combine(root, "second"));
        Environment.CurrentDirectory = Directory.CreateDirectory(Path.Combine(root, "first")).FullName;
        await (what switch
        {
            "pool" => ReplaceWorkerAsync(new DbPool(Relative, null, Attaching)),
            "command" => UseCommandAsync(),
            "registry" => UseRegistryAsync(),
            "adapter" => UseAdapterAsync(),
            "data-directory" => UseDataDirectoryAsync(),
            "listener" => ListenAsync(),
            _ => DeleteFolderAsync(root),
        });
    }

    private static void Move() => Environment.CurrentDirectory = "../second";

    private static async Task ReplaceWorkerAsync(DbPool pool)
    {
        await using (pool)
        {
            await pool.ExecAsync("create table side.t(a)");
            Move();
            await KillWorkerAsync(pool);
            await pool.ExecAsync("insert into side.t values (1)");
        }
    }

    private static async Task KillWorkerAsync(DbPool pool)
    {
        await using var lease = await pool.LeaseAsync();
        lease.Handle.Kill();
        await lease.Handle.Completion;
    }

    private static async Task UseCommandAsync()
    {
        await using var template = new WorkerTemplate { Command = ["env", .. WorkerTemplate.DefaultCommand] };
        await ReplaceWorkerAsync(new DbPool(Relative, null, Attaching with { Template = template }));
    }

    private static async Task UseRegistryAsync()
    {
        await using var registry = new DbRegistry();
        registry.Add("shop", Relative, null, Attaching);
        Move();
        await registry.Get().ExecAsync("create table side.t(a)");
    }

    private static async Task UseAdapterAsync()
    {
        await using var connection = new AsyncDbConnection(Relative);
        await connection.OpenAsync();
        var pool = DbRegistry.Shared.Cached(Relative);
        Move();
        await KillWorkerAsync(pool);
        await using var command = connection.CreateCommand();
        command.CommandText = "vacuum into 'side.db'";
        await command.ExecuteNonQueryAsync();
    }

    private static async Task UseDataDirectoryAsync()
    {
        AppDomain.CurrentDomain.SetData("DataDirectory", Environment.CurrentDirectory);
        Move();
        await using var db = await DbHandle.OpenAsync("Data Source=|DataDirectory|main.db");
    }

    private static async Task ListenAsync()
    {
        await using var pool = new DbPool(Environment.GetEnvironmentVariable("APP_DSN"));
        Move();
        await using var subscription = await pool.ListenAsync("news");
        Console.WriteLine("subscribed");
    }

    private static async Task DeleteFolderAsync(string root)
    {
        var absolute = $"sqlite:{Path.Combine(root, "main.db")}";
        await using var plain = new DbPool(absolute);
        await using var attaching = new DbPool(absolute, null, Attaching);
        Directory.Delete(Environment.CurrentDirectory);

        await using var relative = new DbPool(Relative);
        await ReportAsync("relative handle", async () => await (await DbHandle.OpenAsync(Relative)).DisposeAsync());
        await ReportAsync("relative pool", () => relative.ExecAsync("select 1"));
        await ReportAsync("relative adapter", () => new AsyncDbConnection(Relative).OpenAsync());
        await ReportAsync("absolute handle", async () => await (await DbHandle.OpenAsync(absolute)).DisposeAsync());

        Environment.CurrentDirectory = Path.Combine(root, "second");
        await ReportAsync("relative pool, later", () => relative.ExecAsync("select 1"));
        await ReportAsync("absolute pool, later", () => plain.ExecAsync("select 1"));
        await ReportAsync("relative attach, later", () => attaching.ExecAsync("select 1"));
    }

    private static async Task ReportAsync(string what, Func<Task> attempt)
    {
        try
        {
            await attempt();
            Console.WriteLine($"{what}: works");
        }
        catch (AsyncDbException error)
        {
            Console.WriteLine($"{what}: {error.Kind}");
        }
    }
}
