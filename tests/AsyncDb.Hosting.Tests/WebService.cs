using System.Collections.Concurrent;
using System.Diagnostics;
using System.Text.RegularExpressions;
using AsyncDb.Tests.Support;

namespace AsyncDb.Hosting.Tests;

/// <summary>A web app in a process of its own, on a loopback port that the system picks.</summary>
internal sealed class WebService : IDisposable
{
    private readonly ConcurrentQueue<string> _output = new();

    private WebService(string folder, string[] arguments)
    {
        Process = Process.Start(new ProcessStartInfo("dotnet", [.. arguments, "--urls", "http://127.0.0.1:0"])
        {
            WorkingDirectory = folder,
            RedirectStandardOutput = true,
            RedirectStandardError = true,
        });
        Process.OutputDataReceived += (_, line) => _output.Enqueue(line.Data);
        Process.ErrorDataReceived += (_, line) => _output.Enqueue(line.Data);
        Process.BeginOutputReadLine();
        Process.BeginErrorReadLine();
    }

    public Process Process { get; }

    public HttpClient Http { get; } = new(new SocketsHttpHandler { UseProxy = false });

    public string Output => string.Join('\n', _output);

    private Match Address => Regex.Match(Output, @"listening on: (http://127\.0\.0\.1:\d+)");

    /// <summary>Runs <c>dotnet</c> with these arguments, and returns once the app listens.</summary>
    public static async Task<WebService> StartAsync(string folder, string[] arguments)
    {
        var service = new WebService(folder, arguments);
        try
        {
            await Wait.Until(() => service.Address.Success || service.Process.HasExited, "the service listens");
            Assert.That(service.Process.HasExited, Is.False, service.Output);
            service.Http.BaseAddress = new Uri(service.Address.Groups[1].Value);
            return service;
        }
        catch
        {
            service.Dispose();
            throw;
        }
    }

    public void Dispose()
    {
        Http.Dispose();
        Process.Kill();
        Process.WaitForExit();
        Process.Dispose();
    }
}
