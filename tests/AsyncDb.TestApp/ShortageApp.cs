using System.Runtime.InteropServices;
using Microsoft.Win32.SafeHandles;

namespace AsyncDb.TestApp;

/// <summary>Lowers its own limit on "threads" or "descriptors" for a while, and prints what its requests came to. Linux only.</summary>
internal static class ShortageApp
{
    private const string Dsn = "sqlite::memory:";
    private const int ProcessLimit = 6;
    private const int FileLimit = 7;
    private const int Nobody = 65534;

    private static readonly TimeSpan Limit = TimeSpan.FromSeconds(30);

    public static Task RunAsync(string resource)
    {
        HoldPoolThreads();
        var (kept, closed, killed) = (Open(), Open(), Open());
        var file = Path.Combine(Directory.CreateTempSubdirectory().FullName, "short.db");
        var pool = new DbPool($"sqlite:{file}", new PoolOptions { MaxConnectAttempts = 1, ReconnectDelay = TimeSpan.FromMilliseconds(10) });
        List<string> lines = [Outcome(kept.ExecAsync("select 1"))];

        var restore = resource == "threads" ? TakeThreads() : Lower(FileLimit, 0);
        lines.Add($"open: {Outcome(DbHandle.OpenAsync(Dsn))}");
        lines.Add($"pool: {Outcome(pool.ExecAsync("select 1"))}, {pool.Stats.Starting} starting");
        lines.Add($"spares: {Outcome(new WorkerTemplate { Spares = 1 }.StartSparesAsync())}");
        lines.Add($"large: {Outcome(kept.ExecAsync("select length(?)", [new byte[1 << 20]]))}");
        lines.Add($"close: {Outcome(closed.DisposeAsync().AsTask())}");
        killed.Kill();
        lines.Add($"kill: {Outcome(killed.Completion)}");
        restore();

        lines.Add($"later: {Outcome(pool.ExecAsync("select 1"))} {Outcome(Open().ExecAsync("select 1"))}");
        pool.Dispose();
        Directory.Delete(Path.GetDirectoryName(file), recursive: true);
        Console.WriteLine(string.Join("; ", lines));
        return Task.CompletedTask;
    }

    /// <summary>Asks a pool with ever more descriptors free, so that each step of the first start is the one to fail.</summary>
    public static Task RunWithFewDescriptorsAsync()
    {
        HoldPoolThreads();
        using var pool = new DbPool(Dsn, new PoolOptions { MaxConnectAttempts = 1, ReconnectDelay = TimeSpan.FromMilliseconds(1) });

        // The first timer takes a thread, and without one a request is refused before any start.
        Task.Delay(1).Wait();
        var restore = Lower(FileLimit, 256);
        List<SafeFileHandle> taken = [];
        try
        {
            while (true)
            {
                taken.Add(File.OpenHandle("/dev/null"));
            }
        }
        catch (IOException)
        {
            // All are taken.
        }

        List<string> outcomes = [];
        for (var free = 0; free < 40 && outcomes is not [.., "ok"]; free++)
        {
            outcomes.Add(Outcome(pool.ExecAsync("select 1")));
            taken[free].Dispose();
        }

        taken.ForEach(handle => handle.Dispose());
        restore();
        Console.WriteLine(string.Join(", ", outcomes.Distinct()));
        return Task.CompletedTask;
    }

    private static DbHandle Open() => DbHandle.OpenAsync(Dsn).Result;

    private static string Outcome(Task task) => Task.WaitAny([task], Limit) < 0 ? "pending" : task.Exception?.InnerException switch
    {
        null => "ok",
        AsyncDbException { Kind: ErrorKind.Connect, Outcome: AsyncDb.Outcome.NotRun, IsTransient: true } => "refused",
        var error => error.ToString().ReplaceLineEndings(" "),
    };

    /// <summary>Gives the thread pool all that it may have: how the runtime copes with a pool that cannot grow is not at issue.</summary>
    private static void HoldPoolThreads()
    {
        const int Count = 4;
        _ = ThreadPool.SetMinThreads(Count, 1) && ThreadPool.SetMaxThreads(Count, 1);
        using var together = new Barrier(Count);
        Task.WaitAll(Enumerable.Range(0, Count).Select(_ => Task.Run(() => together.SignalAndWait())));
    }

    private static Action TakeThreads()
    {
        var restore = Lower(ProcessLimit, 1);
        if (!Environment.IsPrivilegedProcess)
        {
            return restore;
        }

        // The limit does not bind root.
        Check(SetUsers(Nobody, Nobody, 0));
        return () =>
        {
            Check(SetUsers(0, 0, 0));
            restore();
        };
    }

    private static Action Lower(int resource, nuint soft)
    {
        var limits = new nuint[2];
        Check(GetLimit(resource, limits));
        Check(SetLimit(resource, [soft, limits[1]]));
        return () => Check(SetLimit(resource, limits));
    }

    private static void Check(int result) => ArgumentOutOfRangeException.ThrowIfNotEqual(result, 0);

    [DllImport("libc", EntryPoint = "getrlimit")]
    private static extern int GetLimit(int resource, [Out] nuint[] limits);

    [DllImport("libc", EntryPoint = "setrlimit")]
    private static extern int SetLimit(int resource, nuint[] limits);

    [DllImport("libc", EntryPoint = "setresuid")]
    private static extern int SetUsers(int real, int effective, int saved);
}
