using System.Diagnostics;
using System.Diagnostics.CodeAnalysis;
using System.Globalization;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using AsyncDb.Protocol;

namespace AsyncDb.Processes;

/// <summary>Works out how to start a worker that shares the app's dependencies.</summary>
internal static class WorkerCommand
{
    private const string WorkerAssembly = "AsyncDb.Worker";
    private const string StartupHooks = "DOTNET_STARTUP_HOOKS";

    // Meant for the app alone: profilers, debuggers, tracing and hot reload.
    private static readonly string[] NotInherited =
    [
        StartupHooks, "CORECLR_ENABLE_PROFILING", "DOTNET_ENABLE_PROFILING", "DOTNET_DiagnosticPorts", "DOTNET_DefaultDiagnosticPortSuspend",
        "DOTNET_EnableEventPipe", "COMPlus_EnableEventPipe", "DOTNET_MODIFIABLE_ASSEMBLIES",
    ];

    private static readonly Lazy<Route?> Found = new(FindRoute);

    /// <summary>The program and its arguments.</summary>
    public static IReadOnlyList<string> Default => Require().Command;

    public static ProcessStartInfo Build(WorkerTemplate? template, string mark)
    {
        if (AppContext.TryGetSwitch(Wire.WorkerVariable, out _) || Environment.GetEnvironmentVariable(Wire.WorkerVariable) is not null)
        {
            throw RequestException.Usage("This process is a worker, and a worker starts no workers. In a function, use WorkerContext.Connection.");
        }

        var command = template?.Command ?? Default;
        var start = new ProcessStartInfo(command[0], command.Skip(1))
        {
            RedirectStandardInput = true,
            RedirectStandardOutput = true,
            RedirectStandardError = true,

            // On Windows this gives it a console of its own, which Ctrl+C does not reach.
            CreateNoWindow = true,
        };
        SetEnvironment(start.Environment, template, mark);
        return start;
    }

    private static void SetEnvironment(IDictionary<string, string?> environment, WorkerTemplate? template, string mark)
    {
        Array.ForEach(NotInherited, name => environment.Remove(name));
        environment["DOTNET_EnableDiagnostics"] = "0";
        environment["DOTNET_gcServer"] = "0";
        environment["DOTNET_gcConcurrent"] = "0";
        environment["DOTNET_TieredPGO"] = "0";

        // By default the youngest generation is as large as the processor's cache, which can be most of a worker's memory.
        environment["DOTNET_GCgen0size"] = "400000";
        if (template?.MemoryLimitBytes is { } limit)
        {
            environment["DOTNET_GCHeapHardLimit"] = limit.ToString("X", CultureInfo.InvariantCulture);
        }

        foreach (var (name, value) in template?.Environment ?? new Dictionary<string, string?>())
        {
            environment[name] = value;
            if (value is null)
            {
                environment.Remove(name);
            }
        }

        // Last, since without these the app's own Main would run.
        environment[Wire.WorkerVariable] = mark;
        if (Found.Value is { NeedsHook: true })
        {
            environment[StartupHooks] = WorkerAssembly;
        }
    }

    private static Route Require() => WorkerHost.IsInstalled && Found.Value is null && Environment.ProcessPath is { } self
        ? new Route([self], NeedsHook: false)
        : Found.Value ?? throw RequestException.Usage(
            "This app is trimmed or compiled ahead of time, so it has to start its own workers. Add `AsyncDb.WorkerHost.RunIfWorker();` as the first line of Main.");

    private static Route? FindRoute()
    {
        var hooksRun = RuntimeFeature.IsDynamicCodeSupported && !(AppContext.TryGetSwitch("System.StartupHookProvider.IsSupported", out var supported) && !supported);
        return FindMuxerRoute() ?? (hooksRun && Environment.ProcessPath is { } self ? new Route([self], NeedsHook: true) : null);
    }

    [UnconditionalSuppressMessage("SingleFile", "IL3000", Justification = "An empty location rules this route out.")]
    private static Route? FindMuxerRoute()
    {
        const string DepsEnding = ".deps.json";
        var folder = Path.GetDirectoryName(typeof(WorkerCommand).Assembly.Location);
        if (string.IsNullOrEmpty(folder) || (AppContext.GetData("APP_CONTEXT_DEPS_FILES") as string)?.Split(';') is not [var deps, _, ..] || !deps.EndsWith(DepsEnding, StringComparison.Ordinal))
        {
            return null;
        }

        var muxer = Path.GetFullPath(Path.Combine(RuntimeEnvironment.GetRuntimeDirectory(), "..", "..", "..", OperatingSystem.IsWindows() ? "dotnet.exe" : "dotnet"));
        var config = $"{deps[..^DepsEnding.Length]}.runtimeconfig.json";
        var worker = Path.Combine(folder, $"{WorkerAssembly}.dll");
        return File.Exists(muxer) && File.Exists(config) && File.Exists(deps) && File.Exists(worker)
            ? new Route([muxer, "exec", "--runtimeconfig", config, "--depsfile", deps, worker], NeedsHook: false)
            : null;
    }

    private sealed record Route(string[] Command, bool NeedsHook);
}
