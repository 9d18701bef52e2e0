using System.Runtime.InteropServices;
using System.Text;
using AsyncDb;

/// <summary>The part of <see cref="PlatformChecks"/> for which Windows has rules of its own.</summary>
internal static class SystemChecks
{
    private delegate int Transfer(int descriptor, byte[] bytes, nint count);

    public static async Task<string> PathsAsync()
    {
        var full = Path.GetFullPath("same.db");
        List<string> paths = ["same.db", "./same.db", full, Path.Join(Environment.CurrentDirectory, ".", "same.db")];
        if (OperatingSystem.IsWindows())
        {
            var (drive, rest) = (full[..2], full[2..]);
            paths.AddRange([@".\same.db", @"other\..\same.db", full.Replace('\\', '/'), drive.ToLowerInvariant() + rest]);
            paths.AddRange([rest, $"{drive}same.db", $@"\\?\{full}"]);
        }

        await using var registry = new DbRegistry();
        var names = paths.Select(path => $"sqlite:{path}").Append(new Uri(full).AbsoluteUri).Append("sqlite:another.db");
        var pools = names.Select(name => registry.Cached(name)).Distinct().ToList();
        await pools[0].ExecAsync("create table t(a)");
        return $"{pools.Count} pools for 2 files, file is there: {File.Exists(full)}";
    }

    public static async Task<string> StrayAsync()
    {
        await using var db = await DbHandle.OpenAsync("sqlite::memory:");
        string[] runtimes = OperatingSystem.IsWindows() ? ["ucrtbase.dll", "msvcrt.dll"] : ["libc"];
        var answers = new List<string>();
        foreach (var runtime in runtimes)
        {
            answers.Add(await db.FuncAsync<string>(ReadAndPrint, [runtime]));
        }

        return $"{string.Join("; ", answers.Distinct())}, then {await PlatformChecks.ScalarAsync<int>(db, "select 42")}";
    }

    public static async Task<string> StderrAsync()
    {
        // On Unix the locale chooses the console's encoding.
        var latin = new WorkerTemplate { Environment = new Dictionary<string, string> { ["LC_ALL"] = "en_US.ISO-8859-1" } };
        var printed = await LastWordsAsync(OperatingSystem.IsWindows() ? null : latin, () =>
        {
            // So long that the app keeps only its end, which starts inside a character.
            Console.Error.Write(new string('日', 3000));
            Console.Out.Write("[é本].");
            Environment.Exit(9);
        });
        var crashed = await LastWordsAsync(null, () =>
        {
            // As native code prints it: on Windows, in the system's code page, where £ looks like the rest of a cut character.
            var native = OperatingSystem.IsWindows() ? CodePagesEncodingProvider.Instance.GetEncoding(0) : null;
            Console.OpenStandardError().Write((native ?? Encoding.UTF8).GetBytes("£(é)\n"));
            Environment.FailFast("[é本]");
        });
        return $"printed: {printed.Contains("日[é本]")}, damaged: {printed.Contains('\uFFFD')}, "
            + $"native: {crashed.Contains("£(é)")}, crash report: {crashed.Contains("[é本]")}";
    }

    public static async Task<string> TimerAsync()
    {
        if (!OperatingSystem.IsWindows())
        {
            return "needs no setting";
        }

        // Giving a finer timer up succeeds only in a process that has asked for one.
        await using var db = await DbHandle.OpenAsync("sqlite::memory:");
        var isFine = await db.FuncAsync<bool>(() => SpinWait.SpinUntil(() => NtSetTimerResolution(10_000, 0, out _) == 0, 30_000));
        return $"fine in the worker: {isFine}, in the app: {NtSetTimerResolution(10_000, 0, out _) == 0}";
    }

    private static string ReadAndPrint(string runtime)
    {
        var library = NativeLibrary.Load(runtime, typeof(SystemChecks).Assembly, null);
        var prefix = OperatingSystem.IsWindows() ? "_" : "";
        Console.WriteLine("stray");
        return $"read {Call("read", 0)}, wrote {Call("write", 1)}, line {Console.ReadLine() ?? "none"}";

        int Call(string name, int descriptor) =>
            Marshal.GetDelegateForFunctionPointer<Transfer>(NativeLibrary.GetExport(library, prefix + name))(descriptor, [.. "stray"u8], 5);
    }

    private static async Task<string> LastWordsAsync(WorkerTemplate template, Action die)
    {
        await using var db = await DbHandle.OpenAsync("sqlite::memory:", new() { Template = template });
        try
        {
            await db.FuncAsync(die);
            return "It lives.";
        }
        catch (AsyncDbException error)
        {
            return error.Message;
        }
    }

    [DllImport("ntdll.dll")]
    private static extern int NtSetTimerResolution(int wanted, byte isSet, out int granted);
}
