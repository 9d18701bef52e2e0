using System.Globalization;
using AsyncDb.Tests.Faults;
using AsyncDb.Tests.Support;
using static AsyncDb.Tests.Faults.Rig;

namespace AsyncDb.Tests.Hygiene;

/// <summary>What only shows in an app of its own.</summary>
[Parallelizable]
public class AppLifeTests
{
    [Test]
    public async Task The_worker_of_an_app_that_is_killed_in_mid_query_goes_and_frees_its_lock([Values] Engine engine)
    {
        using var database = CreateDatabase(engine);
        using var app = new AppProcess("spin", database.Dsn);
        var worker = await app.ReadWorkerIdAsync();
        await UntilSpinning(database, worker);
        app.Process.Kill();

        await UntilEnded(worker);
        Assert.That(database.Execute("insert into t(k) values (1)"), Is.EqualTo(1));
    }

    [Test]
    public async Task A_worker_whose_cancel_hangs_on_the_network_still_goes_with_its_app()
    {
        using var database = CreateDatabase(Engine.Postgres);
        using var proxy = new TcpProxy(database.Server);
        using var app = new AppProcess("spin", $"{database.DsnThrough(proxy)}&connect_timeout=600");
        var worker = await app.ReadWorkerIdAsync();
        await UntilSpinning(database, worker);
        proxy.BlackHole();
        app.GoOn();
        await Wait.Until(() => proxy.ConnectionCount == 2, "the cancel is on its way");
        app.Process.Kill();

        await UntilEnded(worker);
    }

    [Test]
    public async Task An_app_can_commit_after_Ctrl_C([Values] Engine engine)
    {
        using var database = CreateDatabase(engine);
        using var app = new AppProcess("commit-on-interrupt", database.Dsn);
        Assert.That(await app.ReadLineAsync(), Is.EqualTo("committed"));
        Assert.That(database.Column<long>("select k from t"), Is.EqualTo([1]));
    }

    [Test]
    public async Task An_app_that_was_suspended_does_not_blame_its_workers()
    {
        using var app = new AppProcess("suspend", "sqlite::memory:");
        await Wait.Until(() => Support.Processes.IsStopped(app.Process.Id), "the app has suspended itself");
        await Task.Delay(TimeSpan.FromSeconds(3));
        Support.Processes.Signal(app.Process.Id, Signal.Continue);
        Assert.That(await app.ReadLineAsync(), Is.EqualTo("answered"));
    }

    [Test]
    public async Task An_app_that_returns_without_disposing_exits_and_so_does_its_worker([Values] Engine engine)
    {
        using var database = CreateDatabase(engine);
        using var app = new AppProcess("return-without-disposing", database.Dsn);
        var worker = await app.ReadWorkerIdAsync();
        await app.Process.WaitForExitAsync();
        Assert.That(app.Process.ExitCode, Is.Zero);
        await UntilEnded(worker);
    }

    [Test]
    [Platform("Linux")]
    [HangGuard(900)]
    public async Task Cancelled_closed_and_killed_handles_leave_no_process_descriptor_or_thread()
    {
        using var app = new AppProcess("churn", "sqlite::memory:");
        var id = app.Process.Id;
        Assert.That(await app.ReadLineAsync(), Is.EqualTo("warm"));
        var (descriptors, threads) = (CountDescriptors(id), Threads(id).Length);
        app.GoOn();
        Assert.That(await app.ReadLineAsync(), Is.EqualTo("done"));

        Assert.That(Directory.GetDirectories("/proc").Where(folder => Field($"{folder}/status", "PPid") == id), Is.Empty, "workers or zombies");
        await Wait.Until(() => CountDescriptors(id) <= descriptors, "every descriptor is closed");
        await Wait.Until(() => !Threads(id).Any(thread => Read($"{thread}/comm").StartsWith("AsyncDb", StringComparison.Ordinal)), "the handles' threads have ended");
        Assert.That(Threads(id), Has.Length.LessThan(threads + 10), "only the thread pool may have grown");
    }

    [Test]
    [Platform("Linux")]
    public async Task An_idle_handle_and_its_worker_wake_no_thread([Values] Engine engine)
    {
        using var database = CreateDatabase(engine);
        using var app = new AppProcess("idle", database.Dsn);
        int[] both = [app.Process.Id, await app.ReadWorkerIdAsync()];

        // The runtime's own threads take some seconds to settle, and its thread pool looks around twice a second for a while.
        await Wait.Until(
            async () =>
            {
                var (switches, time) = (both.Sum(CountSwitches), both.Sum(id => ProcessorTime(id).Ticks));
                await Task.Delay(TimeSpan.FromSeconds(1));
                return both.Sum(CountSwitches) - switches is >= 0 and <= 4 && both.Sum(id => ProcessorTime(id).Ticks) == time;
            },
            "a second passes in silence");
    }

    private static async Task UntilEnded(int worker)
    {
        try
        {
            await Wait.Until(() => !Support.Processes.IsAlive(worker), "the worker has gone");
        }
        catch (TimeoutException)
        {
            Support.Processes.Signal(worker, Signal.Kill);
            throw;
        }
    }

    // The runtime keeps each assembly open that it has loaded.
    private static int CountDescriptors(int id) =>
        new DirectoryInfo($"/proc/{id}/fd").GetFileSystemInfos().Count(descriptor => descriptor.LinkTarget is { } target && !target.EndsWith(".dll", StringComparison.Ordinal));

    private static string[] Threads(int id) => Directory.GetDirectories($"/proc/{id}/task");

    private static long CountSwitches(int id) =>
        Threads(id).Sum(thread => Field($"{thread}/status", "voluntary_ctxt_switches") + Field($"{thread}/status", "nonvoluntary_ctxt_switches"));

    private static long Field(string file, string name) =>
        Read(file).Split('\n').Select(line => line.Split(':')).Where(parts => parts[0] == name).Sum(parts => long.Parse(parts[1], CultureInfo.InvariantCulture));

    private static string Read(string file)
    {
        try
        {
            return File.ReadAllText(file);
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            // It has just ended, or is not ours.
            return "";
        }
    }
}
