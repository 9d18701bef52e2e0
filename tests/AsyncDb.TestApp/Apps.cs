using System.Runtime.InteropServices;

namespace AsyncDb.TestApp;

/// <summary>Each app prints a line when it has reached a state, and reads one to go on.</summary>
internal static class Apps
{
    private const string Spin = "with recursive c(n) as (select 1 union all select n + 1 from c) select count(*) from c";
    private const int InterruptSignal = 2;

    private static readonly DbOptions Patient = new() { ConnectTimeout = Timeout.InfiniteTimeSpan, CancelGrace = Timeout.InfiniteTimeSpan };

    public static async Task SpinInTransactionAsync(string dsn)
    {
        await using var db = await OpenAndWriteAsync(dsn);
        using var stop = new CancellationTokenSource();
        var spinning = db.ExecAsync(Spin, default, stop.Token);
        Console.WriteLine(db.WorkerProcessId);
        Console.ReadLine();
        await stop.CancelAsync();
        await spinning;
    }

    public static async Task CommitOnInterruptAsync()
    {
        // A group of its own keeps the signal from the test runner. A runner in the background passes on that it ignores
        // the signal, which has to be undone before the console is first used.
        if (SetProcessGroup(0, 0) != 0 || SetHandler(InterruptSignal, 0) == -1)
        {
            throw new InvalidOperationException("The app could not prepare for the signal.");
        }

        var interrupted = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
        using var handler = PosixSignalRegistration.Create(PosixSignal.SIGINT, signal =>
        {
            signal.Cancel = true;
            interrupted.SetResult();
        });
        await using var db = await OpenAndWriteAsync(Console.ReadLine());

        // As a terminal does for Ctrl+C.
        _ = Kill(-Environment.ProcessId, InterruptSignal);
        await interrupted.Task;
        await db.CommitAsync();
        Console.WriteLine("committed");
    }

    public static async Task ReturnWithoutDisposingAsync(string dsn)
    {
        var db = await OpenAndWriteAsync(dsn);
        _ = db.ExecAsync(Spin);
        Console.WriteLine(db.WorkerProcessId);
    }

    public static async Task IdleAsync(string dsn)
    {
        await using var db = await DbHandle.OpenAsync(dsn, Patient with { ActivityTimeout = TimeSpan.FromMinutes(10) });
        await db.ExecAsync("select ?", [new string('x', 100_000)]);
        await Task.WhenAny(db.ExecAsync(new Statement(Spin) { Timeout = TimeSpan.FromMilliseconds(50) }));
        Console.WriteLine(db.WorkerProcessId);
        Console.ReadLine();
    }

    public static async Task SuspendAsync(string dsn)
    {
        // Several, since each one's timer races with its reader when the app goes on.
        var handles = await Task.WhenAll(Enumerable.Range(0, 4).Select(_ => DbHandle.OpenAsync(dsn, Patient)));
        await Task.WhenAll(handles.Select(db => db.FuncAsync(Pause, [0])));
        Array.ForEach(handles, db => db.ActivityTimeout = TimeSpan.FromSeconds(2));
        var replies = Task.WhenAll(handles.Select(db => db.FuncAsync(Pause, [200])));
        _ = Kill(Environment.ProcessId, OperatingSystem.IsMacOS() ? 17 : 19);
        await replies;
        await Task.WhenAll(handles.Select(db => db.PingAsync()));
        Console.WriteLine("answered");

        static void Pause(int milliseconds) => Thread.Sleep(milliseconds);
    }

    public static async Task ChurnAsync(string dsn)
    {
        // The first handles load assemblies and start the runtime's own threads.
        await ChurnAsync(dsn, cancelled: 2, closed: 10);
        Console.WriteLine("warm");
        Console.ReadLine();
        await ChurnAsync(dsn, cancelled: 50, closed: 200);
        Console.WriteLine("done");
        Console.ReadLine();
    }

    private static async Task ChurnAsync(string dsn, int cancelled, int closed)
    {
        // Kept, so that no finalizer makes up for a missing Dispose.
        var handles = new DbHandle[closed];
        await Parallel.ForAsync(0, cancelled, async (index, _) =>
        {
            using var giveUp = new CancellationTokenSource();
            var opening = DbHandle.OpenAsync(dsn, Patient, giveUp.Token);
            giveUp.CancelAfter(2 * index);
            try
            {
                await (await opening).DisposeAsync();
            }
            catch (OperationCanceledException)
            {
                // As intended, unless the open was quicker.
            }
        });
        await Parallel.ForAsync(0, closed, async (index, token) =>
        {
            await using var db = handles[index] = await DbHandle.OpenAsync(dsn, Patient, token);
            if (index % 10 == 0)
            {
                // Too large for the caller's thread to write.
                await db.ExecAsync("select length(?)", [new string('x', 100_000)], token);
                db.Kill();
            }
        });
        GCHandle.Alloc(handles);
    }

    private static async Task<DbHandle> OpenAndWriteAsync(string dsn)
    {
        var db = await DbHandle.OpenAsync(dsn, Patient);
        await db.BeginWorkAsync();
        await db.ExecAsync("insert into t(k) values (1)");
        return db;
    }

    [DllImport("libc", EntryPoint = "setpgid")]
    private static extern int SetProcessGroup(int process, int group);

    [DllImport("libc", EntryPoint = "signal")]
    private static extern nint SetHandler(int signal, nint handler);

    [DllImport("libc", EntryPoint = "kill")]
    private static extern int Kill(int process, int signal);
}
