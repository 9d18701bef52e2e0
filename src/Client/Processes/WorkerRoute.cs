using System.Diagnostics.CodeAnalysis;
using System.Reflection;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Runtime.Loader;

namespace AsyncDb.Processes;

/// <summary>A way to start a worker that shares the app's dependencies.</summary>
internal sealed record WorkerRoute(string[] Command, bool NeedsHook)
{
    public const string WorkerAssembly = "AsyncDb.Worker";
    private const string WorkerFile = $"{WorkerAssembly}.dll";
    private const string DepsEnding = ".deps.json";

    private static readonly Lazy<WorkerRoute?> Found = new(() => ThroughMuxer() ?? ThroughHook());

    /// <summary>The route that needs no help from the app's Main, if there is one.</summary>
    public static WorkerRoute? Automatic => Found.Value;

    // Running the host's executable again would not bring a plug-in's dependencies, and a native host would run its own main.
    private static bool IsPlugIn => Assembly.GetEntryAssembly() is null || AssemblyLoadContext.GetLoadContext(typeof(WorkerRoute).Assembly) != AssemblyLoadContext.Default;

    private static bool HooksRun =>
        RuntimeFeature.IsDynamicCodeSupported && !(AppContext.TryGetSwitch("System.StartupHookProvider.IsSupported", out var supported) && !supported);

    public static WorkerRoute Require() =>
        Automatic ?? (WorkerHost.IsInstalled && Environment.ProcessPath is { } self ? new([self], NeedsHook: false) : throw RequestException.Usage(HooksRun
            ? $"AsyncDb was loaded as a plug-in, and found no `dotnet` command or no {DepsEnding} file to start its worker with. " +
              "Build the plug-in with EnableDynamicLoading, or set WorkerTemplate.Command."
            : "This app is trimmed or compiled ahead of time, so it has to start its own workers. Add `AsyncDb.WorkerHost.RunIfWorker();` as the first line of Main."));

    // A trimmed app can turn hooks back on.
    [DynamicDependency("Initialize", "StartupHook", WorkerAssembly)]
    private static WorkerRoute? ThroughHook() => HooksRun && !IsPlugIn && Environment.ProcessPath is { } self ? new([self], NeedsHook: true) : null;

    [UnconditionalSuppressMessage("SingleFile", "IL3000", Justification = "An empty location rules this route out.")]
    private static WorkerRoute? ThroughMuxer()
    {
        // A self-contained app lists no framework's file after its own.
        var folder = Path.GetDirectoryName(typeof(WorkerRoute).Assembly.Location);
        if (string.IsNullOrEmpty(folder) || (AppContext.GetData("APP_CONTEXT_DEPS_FILES") as string)?.Split(';') is not [var appDeps, _, ..])
        {
            return null;
        }

        var muxer = Path.GetFullPath(Path.Combine(RuntimeEnvironment.GetRuntimeDirectory(), "..", "..", "..", OperatingSystem.IsWindows() ? "dotnet.exe" : "dotnet"));
        var worker = Path.Combine(folder, WorkerFile);
        var deps = AppHasWorker() ? appDeps : FindPlugInDeps(folder);
        var config = RuntimeConfigBeside(deps) ?? RuntimeConfigBeside(appDeps);
        return File.Exists(muxer) && File.Exists(worker) && File.Exists(deps) && config is not null
            ? new([muxer, "exec", "--runtimeconfig", config, "--depsfile", deps, worker], NeedsHook: false)
            : null;
    }

    private static bool AppHasWorker() => AppContext.GetData("TRUSTED_PLATFORM_ASSEMBLIES") is string paths && paths.Contains(WorkerFile, StringComparison.Ordinal);

    private static string? FindPlugInDeps(string folder) =>
        Directory.EnumerateFiles(folder, $"*{DepsEnding}").Order().FirstOrDefault(file => File.ReadAllText(file).Contains(WorkerFile, StringComparison.Ordinal));

    private static string? RuntimeConfigBeside(string? deps)
    {
        var config = deps is not null && deps.EndsWith(DepsEnding, StringComparison.Ordinal) ? $"{deps[..^DepsEnding.Length]}.runtimeconfig.json" : null;
        return File.Exists(config) ? config : null;
    }
}
