using System.Diagnostics;
using System.Globalization;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Faults;

/// <summary>A running AsyncDb.TestApp.</summary>
internal sealed class AppProcess : IDisposable
{
    public AppProcess(string mode, string dsn)
    {
        var command = Command(mode);
        Process = Process.Start(new ProcessStartInfo(command[0], command[1..]) { RedirectStandardInput = true, RedirectStandardOutput = true });
        Process.StandardInput.WriteLine(dsn);
    }

    public Process Process { get; }

    public static string[] Command(params string[] arguments) =>
        [WorkerTemplate.DefaultCommand[0], Path.Combine(AppContext.BaseDirectory, "AsyncDb.TestApp.dll"), .. arguments];

    public Task<string> ReadLineAsync() => Process.StandardOutput.ReadLineAsync();

    public async Task<int> ReadWorkerIdAsync() => int.Parse(await ReadLineAsync(), CultureInfo.InvariantCulture);

    public void GoOn() => Process.StandardInput.WriteLine();

    public void Dispose()
    {
        Process.Kill(entireProcessTree: true);
        Process.Dispose();
    }
}
