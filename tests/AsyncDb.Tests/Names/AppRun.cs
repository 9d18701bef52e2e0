using System.Diagnostics;
using AsyncDb.Tests.Faults;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Names;

/// <summary>Runs AsyncDb.TestApp to its end, for what would disturb other tests in this process.</summary>
internal static class AppRun
{
    public static async Task<string[]> LinesAsync(string[] arguments, params (string Name, string Value)[] variables)
    {
        var command = AppProcess.Command(arguments);
        var start = new ProcessStartInfo(command[0], command[1..]) { RedirectStandardOutput = true, RedirectStandardError = true };
        Array.ForEach(variables, variable => start.Environment[variable.Name] = variable.Value);
        using var app = Process.Start(start);
        try
        {
            var texts = await Task.WhenAll(app.StandardOutput.ReadToEndAsync(), app.StandardError.ReadToEndAsync()).WaitAsync(Wait.Limit);
            await app.WaitForExitAsync();
            Assert.That(app.ExitCode, Is.Zero, string.Concat(texts));
            return texts[0].Split('\n', StringSplitOptions.TrimEntries | StringSplitOptions.RemoveEmptyEntries);
        }
        finally
        {
            app.Kill(entireProcessTree: true);
        }
    }
}
