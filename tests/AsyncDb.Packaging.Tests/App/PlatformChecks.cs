using System.Diagnostics;
using AsyncDb;

/// <summary>What leans on the operating system: pipes, processes, files and sockets. PlatformTests has the right answers.</summary>
internal static class PlatformChecks
{
    public const string Hold = "hold";

    // It never ends, and makes the file that it is given once it has started.
    private const string Endless = "with recursive n(i) as (select touch(?) union all select i + 1 from n) select count(*) from n";

    private static readonly TimeSpan Patience = TimeSpan.FromSeconds(90);
    private static FileStream _heldUntilExit;

    /// <summary>Prints a line for each check. Its files go into the current folder.</summary>
    public static async Task RunAsync()
    {
        (string Name, Func<Task<string>> Run)[] checks =
        [
            ("open", OpenAsync), ("cancel", CancelAsync), ("stream", StreamAsync), ("blob", BlobAsync),
            ("killed worker", KilledWorkerAsync), ("killed app", KilledAppAsync), ("pool", PoolAsync), ("postgres", PostgresAsync),
            ("paths", SystemChecks.PathsAsync), ("stray input and output", SystemChecks.StrayAsync),
            ("stderr", SystemChecks.StderrAsync), ("timer", SystemChecks.TimerAsync),
        ];
        foreach (var (name, run) in checks)
        {
            try
            {
                Console.WriteLine($"{name}: {await run().WaitAsync(Patience)}");
            }
            catch (Exception error)
            {
                Console.WriteLine($"{name}: {error}");
            }
        }
    }

    /// <summary>Plays the app that is killed, in the middle of a transaction and of a query.</summary>
    public static async Task HoldAsync()
    {
        await using var db = await OpenWithTouchAsync("sqlite:held.db");
        await db.FuncAsync<bool>(() => TryLock("held.lock", out _heldUntilExit));
        await db.ExecAsync("create table t(n); insert into t values (1)");
        await db.BeginWorkAsync();
        await db.ExecAsync("insert into t values (2)");
        await db.ExecAsync(Endless, ["held.started"]);
    }

    public static async Task<T> ScalarAsync<T>(IDbExecutor db, string sql) => (await db.ExecAsync(sql)).Scalar<T>();

    public static async Task UntilAsync(Func<bool> condition)
    {
        using var limit = new CancellationTokenSource(Patience);
        while (!condition())
        {
            await Task.Delay(10, limit.Token);
        }
    }

    private static async Task<string> OpenAsync()
    {
        var file = Path.GetFullPath("café 日本 #1.db");
        await using (var writer = await DbHandle.OpenAsync($"sqlite:{file}"))
        {
            await writer.ExecAsync("create table t(a); insert into t values ('héllo')");
        }

        // That option makes a URI of the path.
        await using var reader = await DbHandle.OpenAsync($"sqlite:{file}?immutable=1");
        return $"{await ScalarAsync<string>(reader, "select a from t")}, file is there: {File.Exists(file)}";
    }

    private static async Task<string> CancelAsync()
    {
        await using var db = await OpenWithTouchAsync("sqlite::memory:");
        using var stop = new CancellationTokenSource();
        var query = db.ExecAsync(Endless, ["cancel.started"], stop.Token);
        await UntilAsync(() => File.Exists("cancel.started"));
        await stop.CancelAsync();
        return $"{await EndOfAsync(query)}, then {await ScalarAsync<int>(db, "select 42")}";
    }

    private static async Task<string> StreamAsync()
    {
        await using var db = await DbHandle.OpenAsync("sqlite::memory:");
        var rows = db.StreamAsync("with recursive n(i) as (select 1 union all select i + 1 from n) select i from n");
        var sum = await rows.Take(100_000).Select(row => row.Get<long>(0)).SumAsync();
        return $"{sum}, then {await ScalarAsync<int>(db, "select 42")}";
    }

    private static async Task<string> BlobAsync()
    {
        await using var db = await DbHandle.OpenAsync("sqlite:blob.db");
        var blob = RandomBytes(32 << 20);
        await db.ExecAsync("create table t(b)");
        await db.ExecAsync("insert into t values (?)", [blob]);
        var copy = await ScalarAsync<byte[]>(db, "select b from t");
        return $"{copy.Length >> 20} MiB, equal: {copy.SequenceEqual(blob)}";
    }

    private static async Task<string> KilledWorkerAsync()
    {
        await using var db = await OpenWithTouchAsync("sqlite::memory:");
        var running = db.ExecAsync(Endless, ["killed.started"]);
        await UntilAsync(() => File.Exists("killed.started"));
        var queued = db.ExecAsync("create table t(a)");
        Kill(db.WorkerProcessId.Value);
        return $"{await EndOfAsync(running)}, {await EndOfAsync(queued)}";
    }

    private static async Task<string> KilledAppAsync()
    {
        // A self-contained app is its own worker, so this is the command that runs it.
        using var app = Process.Start(WorkerTemplate.DefaultCommand.Single(), Hold);
        bool wasLocked;
        try
        {
            await UntilAsync(() => File.Exists("held.started"));
            wasLocked = !IsFree("held.lock");
        }
        finally
        {
            app.Kill();
        }

        // A process that nobody has reaped still looks alive, but holds no lock.
        await UntilAsync(() => IsFree("held.lock"));
        await using var db = await DbHandle.OpenAsync("sqlite:held.db");
        await db.ExecAsync("insert into t values (3)");
        return $"its worker ran and has ended: {wasLocked}, rows {await ScalarAsync<string>(db, "select group_concat(n) from t")}";
    }

    private static async Task<string> PoolAsync()
    {
        await using var pool = new DbPool("sqlite:pool.db", new() { MaxWorkers = 2 });
        await pool.ExecAsync("create table t(n)");
        await Task.WhenAll(Enumerable.Range(1, 200).Select(n => pool.ExecAsync("insert into t values (?)", [n])));
        var killed = pool.Stats.WorkerProcessIds.ToList();
        killed.ForEach(Kill);
        await UntilAsync(() => !pool.Stats.WorkerProcessIds.Intersect(killed).Any());
        await pool.InTransactionAsync(scope => scope.ExecAsync("insert into t values (1)"));
        return $"{await ScalarAsync<long>(pool, "select sum(n) from t")} after a kill: {killed.Count > 0}";
    }

    private static async Task<string> PostgresAsync()
    {
        await using var pool = new DbPool(Environment.GetEnvironmentVariable("APP_POSTGRES"), new() { MaxConnections = 3, WaitTimeout = Patience });
        var doubled = await Task.WhenAll(Enumerable.Range(1, 100).Select(n => pool.ExecAsync("select ?::int * 2", [n])));
        var blob = RandomBytes(4 << 20);
        var copy = (await pool.ExecAsync("select ?::bytea", [blob])).Scalar<byte[]>();

        await using var news = await pool.ListenAsync("news");
        await pool.ExecAsync("notify news, 'héllo'");
        var heard = await news.FirstAsync(notification => !notification.IsGap);

        const string Sleepers = "select count(*) from pg_stat_activity where wait_event = 'PgSleep'";
        using var stop = new CancellationTokenSource();
        await using var lease = await pool.LeaseAsync();
        var sleep = lease.Handle.ExecAsync("select pg_sleep(600)", [], stop.Token);
        await UntilAsync(() => ScalarAsync<int>(pool, Sleepers).Result == 1);
        await stop.CancelAsync();
        var end = await EndOfAsync(sleep);
        await UntilAsync(() => ScalarAsync<int>(pool, Sleepers).Result == 0);
        return $"{doubled.Sum(result => result.Scalar<int>())}, blob equal: {copy.SequenceEqual(blob)}, {heard.Payload}, {end}";
    }

    private static async Task<DbHandle> OpenWithTouchAsync(string name)
    {
        // A cancel must work without the kill that follows when it is ignored.
        var db = await DbHandle.OpenAsync(name, new() { CancelGrace = Patience });
        await db.CreateFunctionAsync("touch", (string file) =>
        {
            File.WriteAllText(file, "");
            return 1;
        });
        return db;
    }

    private static async Task<string> EndOfAsync(Task request)
    {
        try
        {
            await request;
            return "succeeded";
        }
        catch (OperationCanceledException)
        {
            return "cancelled";
        }
        catch (AsyncDbException error)
        {
            return $"{error.Kind} {error.Outcome}";
        }
    }

    private static byte[] RandomBytes(int count)
    {
        var bytes = new byte[count];
        new Random(count).NextBytes(bytes);
        return bytes;
    }

    private static void Kill(int id)
    {
        using var process = Process.GetProcessById(id);
        process.Kill();
    }

    private static bool IsFree(string file)
    {
        var isFree = TryLock(file, out var stream);
        stream?.Dispose();
        return isFree;
    }

    private static bool TryLock(string file, out FileStream stream)
    {
        try
        {
            stream = File.Open(file, FileMode.OpenOrCreate, FileAccess.ReadWrite, FileShare.None);
            return true;
        }
        catch (IOException)
        {
            stream = null;
            return false;
        }
    }
}
