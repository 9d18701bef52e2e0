using System.Collections.Concurrent;
using System.Diagnostics;
using System.Net;
using System.Net.Http.Json;
using System.Text.Json;
using System.Text.RegularExpressions;
using AsyncDb.Packaging.Tests;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Hosting;

/// <summary>Runs the sample as its own process, on a loopback port that the system picks.</summary>
internal sealed class WebApiTests
{
    private readonly ConcurrentQueue<string> _output = new();
    private TempFolder _folder;
    private Process _app;
    private HttpClient _http;

    [SetUp]
    public async Task Start()
    {
        var built = Checkout.PathOf($"samples/WebApi/bin/{Checkout.Configuration}/net10.0");
        _folder = new TempFolder();
        _output.Clear();
        _app = Process.Start(new ProcessStartInfo("dotnet", [Path.Combine(built, "WebApi.dll"), "--urls", "http://127.0.0.1:0", "--contentRoot", built])
        {
            WorkingDirectory = _folder.Path,
            RedirectStandardOutput = true,
        });
        _app.OutputDataReceived += (_, line) => _output.Enqueue(line.Data);
        _app.BeginOutputReadLine();

        Match Address() => Regex.Match(string.Join('\n', _output), @"listening on: (http://127\.0\.0\.1:\d+)");
        await Wait.Until(() => Address().Success || _app.HasExited, "the service listens");
        Assert.That(_app.HasExited, Is.False, string.Join('\n', _output));
        _http = new HttpClient(new SocketsHttpHandler { UseProxy = false }) { BaseAddress = new Uri(Address().Groups[1].Value) };
    }

    [TearDown]
    public async Task Stop()
    {
        _http?.Dispose();
        _app.Kill();
        await _app.WaitForExitAsync();
        _app.Dispose();
        _folder.Dispose();
    }

    [Test]
    public async Task It_keeps_every_acknowledged_note_through_the_death_of_its_workers_and_stops_cleanly()
    {
        var saved = new ConcurrentDictionary<Uri, string>();
        var outages = new ConcurrentQueue<string>();
        int[] killed = [];
        await Parallel.ForAsync(0, 400, new ParallelOptions { MaxDegreeOfParallelism = 16 }, async (number, token) =>
        {
            if (number == 150)
            {
                killed = (await Workers()).WorkerProcessIds;
                Array.ForEach(killed, worker => Support.Processes.Signal(worker, Signal.Kill));
            }

            using var response = await _http.PostAsJsonAsync("/notes", new { text = $"note {number}" }, token);
            if (response.StatusCode == HttpStatusCode.Created)
            {
                Assert.That(saved.TryAdd(response.Headers.Location, $"note {number}"), "An id was given out twice.");
            }
            else
            {
                Assert.That(response.StatusCode, Is.EqualTo(HttpStatusCode.ServiceUnavailable), string.Join('\n', _output));
                outages.Enqueue((await response.Content.ReadFromJsonAsync<JsonElement>(token)).GetProperty("outcome").GetString());
            }
        });

        Assert.That(killed, Is.Not.Empty);
        Assert.That(outages, Has.Count.LessThanOrEqualTo(16), "Only requests that were under way may fail.");
        await Parallel.ForEachAsync(saved, new ParallelOptions { MaxDegreeOfParallelism = 16 }, async (note, token) =>
            Assert.That((await _http.GetFromJsonAsync<JsonElement>(note.Key, token)).GetProperty("text").GetString(), Is.EqualTo(note.Value)));
        Assert.That(await _http.GetStringAsync("/health"), Is.EqualTo("Healthy"));

        var successors = (await Workers()).WorkerProcessIds;
        Assert.That(successors, Is.Not.Empty.And.None.AnyOf(killed));
        Support.Processes.Signal(_app.Id, Signal.Terminate);
        await _app.WaitForExitAsync();
        Assert.That(_app.ExitCode, Is.Zero);
        Assert.That(successors.Where(Support.Processes.IsAlive), Is.Empty);
    }

    [Test]
    public async Task An_aborted_request_stops_its_query()
    {
        Assert.That(await _http.GetStringAsync("/sum/100"), Is.EqualTo("5050"));
        using var abort = new CancellationTokenSource();
        var endless = _http.GetAsync($"/sum/{long.MaxValue}", abort.Token);
        await Wait.Until(async () => await Workers() is var now && now.Running + now.Held > 0, "the query runs");
        Assert.That(await _http.GetStringAsync("/health"), Is.EqualTo("Healthy"));

        await abort.CancelAsync();
        Assert.That(() => endless, Throws.InstanceOf<OperationCanceledException>());
        await Wait.Until(async () => await Workers() is var now && now.Running + now.Held == 0, "the query has stopped");
        Assert.That((await Workers()).Restarts, Is.Zero);
    }

    [Test]
    public async Task Bad_requests_get_their_own_status()
    {
        Assert.That((await _http.GetAsync("/notes/1")).StatusCode, Is.EqualTo(HttpStatusCode.NotFound));
        Assert.That((await _http.PostAsJsonAsync("/notes", new { text = " " })).StatusCode, Is.EqualTo(HttpStatusCode.BadRequest));
    }

    private Task<Counts> Workers() => _http.GetFromJsonAsync<Counts>("/workers");

    private sealed record Counts(int[] WorkerProcessIds, int Running, int Held, long Restarts);
}
