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

    // This mode keeps no exception, so a search that found no free descriptor is made again.
    private static readonly Lazy<WorkerRoute?> Found = new(() => ThroughMuxer() ?? ThroughHook(), LazyThreadSafetyMode.PublicationOnly);

    /// <summary>The route that needs no help from the app's Main, if there is one.</summary>
    public static WorkerRoute? Automatic => Found.Value;

    private static string ExecutableEnding => OperatingSystem.IsWindows() ? ".exe" : "";

    private static string MuxerFile => $"dotnet{ExecutableEnding}";

    // Running the host again would not bring a plug-in's dependencies, and a native host would run its own main.
    private static bool IsPlugIn =>
        Assembly.GetEntryAssembly() is null
        || AssemblyLoadContext.GetLoadContext(typeof(WorkerRoute).Assembly) != AssemblyLoadContext.Default
        || (FileOf(typeof(WorkerRoute).Assembly) is not null && !AppHasWorker());

    private static bool HooksRun =>
        RuntimeFeature.IsDynamicCodeSupported && !(AppContext.TryGetSwitch("System.StartupHookProvider.IsSupported", out var supported) && !supported);

    public static WorkerRoute Require() =>
        Automatic ?? (WorkerHost.IsInstalled && AppCommand() is { } app ? new(app, NeedsHook: false) : throw NoRoute());

    /// <summary>The command that runs the app once more; null if only its host knows how.</summary>
    /// <param name="process">This process's executable, which may be the `dotnet` command or a host such as IIS.</param>
    /// <param name="entry">The file of the app's main assembly; null if that is inside the executable.</param>
    public static string[]? AppCommand(string process, string? entry)
    {
        if (entry is null)
        {
            return [process];
        }

        var file = Path.GetFileName(process);
        if (file.Equals(MuxerFile, StringComparison.OrdinalIgnoreCase))
        {
            return [process, entry];
        }

        // A single file that unpacks itself does so two folders below one that bears its name.
        var folder = Path.GetDirectoryName(entry);
        var isUnpacked = Path.GetFileName(Path.GetDirectoryName(folder)) + ExecutableEnding == file;
        if (isUnpacked || Path.GetDirectoryName(process) == folder)
        {
            return [process];
        }

        var own = Path.ChangeExtension(entry, null) + ExecutableEnding;
        return File.Exists(own) ? [own] : null;
    }

    private static string[]? AppCommand() =>
        Environment.ProcessPath is { } process ? AppCommand(process, FileOf(Assembly.GetEntryAssembly())) : null;

    private static RequestException NoRoute() => RequestException.Usage(
        !HooksRun && !WorkerHost.IsInstalled
            ? "This app is trimmed or compiled ahead of time, so it has to start its own workers. " +
              "Add `AsyncDb.WorkerHost.RunIfWorker();` as the first line of Main."
        : IsPlugIn
            ? $"AsyncDb was loaded as a plug-in of '{Environment.ProcessPath}', and found no `dotnet` command or no {DepsEnding} file " +
              "to start its worker with. Build the plug-in with EnableDynamicLoading, or set WorkerTemplate.Command."
        : $"The app runs inside '{Environment.ProcessPath}', and has no executable of its own to start a worker with. " +
          "Publish it with UseAppHost, or set WorkerTemplate.Command.");

    // A trimmed app can turn hooks back on.
    [DynamicDependency("Initialize", "StartupHook", WorkerAssembly)]
    private static WorkerRoute? ThroughHook() => HooksRun && !IsPlugIn && AppCommand() is { } app ? new(app, NeedsHook: true) : null;

    private static WorkerRoute? ThroughMuxer()
    {
        // A self-contained app lists no framework's file after its own.
        var folder = Path.GetDirectoryName(FileOf(typeof(WorkerRoute).Assembly));
        if (folder is null || (AppContext.GetData("APP_CONTEXT_DEPS_FILES") as string)?.Split(';') is not [var appDeps, _, ..])
        {
            return null;
        }

        var muxer = Path.GetFullPath(Path.Combine(RuntimeEnvironment.GetRuntimeDirectory(), "..", "..", "..", MuxerFile));
        var worker = Path.Combine(folder, WorkerFile);
        var deps = AppHasWorker() ? appDeps : FindPlugInDeps(folder);
        var config = RuntimeConfigBeside(deps) ?? RuntimeConfigBeside(appDeps);
        string[] probing = !AppHasWorker() && PackagesAround(folder) is { } packages ? ["--additionalprobingpath", packages] : [];
        return File.Exists(muxer) && File.Exists(worker) && File.Exists(deps) && config is not null
            ? new([muxer, "exec", "--runtimeconfig", config, "--depsfile", deps, .. probing, worker], NeedsHook: false)
            : null;
    }

    [UnconditionalSuppressMessage("SingleFile", "IL3000", Justification = "An empty location is expected.")]
    private static string? FileOf(Assembly? assembly) => assembly?.Location is { Length: > 0 } file ? file : null;

    /// <summary>A script's host loads AsyncDb from NuGet's folder, packages/asyncdb/version/lib/framework, where the drivers are too.</summary>
    private static string? PackagesAround(string folder) =>
        new DirectoryInfo(folder).Parent is { Name: "lib", Parent.Parent: { Name: "asyncdb", Parent: { } packages } } ? packages.FullName : null;

    private static bool AppHasWorker() => AppContext.GetData("TRUSTED_PLATFORM_ASSEMBLIES") is string paths && paths.Contains(WorkerFile, StringComparison.Ordinal);

    private static string? FindPlugInDeps(string folder) =>
        Directory.EnumerateFiles(folder, $"*{DepsEnding}").Order().FirstOrDefault(file => File.ReadAllText(file).Contains(WorkerFile, StringComparison.Ordinal));

    private static string? RuntimeConfigBeside(string? deps)
    {
        var config = deps is not null && deps.EndsWith(DepsEnding, StringComparison.Ordinal) ? $"{deps[..^DepsEnding.Length]}.runtimeconfig.json" : null;
        return File.Exists(config) ? config : null;
    }
}
