using System.Diagnostics;
using System.Globalization;
using AsyncDb.Protocol;

namespace AsyncDb.Processes;

/// <summary>The command line and environment that a worker starts with.</summary>
internal static class WorkerCommand
{
    private const string StartupHooks = "DOTNET_STARTUP_HOOKS";

    // Meant for the app alone: profilers, debuggers, tracing and hot reload.
    private static readonly string[] NotInherited =
    [
        StartupHooks, "CORECLR_ENABLE_PROFILING", "DOTNET_ENABLE_PROFILING", "DOTNET_DiagnosticPorts", "DOTNET_DefaultDiagnosticPortSuspend",
        "DOTNET_EnableEventPipe", "COMPlus_EnableEventPipe", "DOTNET_MODIFIABLE_ASSEMBLIES",
    ];

    /// <summary>The program and its arguments.</summary>
    public static IReadOnlyList<string> Default => WorkerRoute.Require().Command;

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
        if (WorkerRoute.Automatic is { NeedsHook: true })
        {
            environment[StartupHooks] = WorkerRoute.WorkerAssembly;
        }
    }
}
