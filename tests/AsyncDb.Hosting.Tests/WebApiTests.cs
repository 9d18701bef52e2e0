using System.Collections.Concurrent;
using System.Net;
using System.Net.Http.Json;
using System.Text.Json;
using AsyncDb.Hosting.Tests;
using AsyncDb.Packaging.Tests;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Hosting;

internal sealed class WebApiTests
{
    private TempFolder _folder;
    private WebService _service;

    private HttpClient Http => _service.Http;

    [SetUp]
    public async Task Start()
    {
        var built = Checkout.PathOf($"samples/WebApi/bin/{Checkout.Configuration}/net10.0");
        _folder = new TempFolder();
        _service = await WebService.StartAsync(_folder.Path, [Path.Combine(built, "WebApi.dll"), "--contentRoot", built]);
    }

    [TearDown]
    public void Stop()
    {
        _service?.Dispose();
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

            using var response = await Http.PostAsJsonAsync("/notes", new { text = $"note {number}" }, token);
            if (response.StatusCode == HttpStatusCode.Created)
            {
                Assert.That(saved.TryAdd(response.Headers.Location, $"note {number}"), "An id was given out twice.");
            }
            else
            {
                Assert.That(response.StatusCode, Is.EqualTo(HttpStatusCode.ServiceUnavailable), _service.Output);
                outages.Enqueue((await response.Content.ReadFromJsonAsync<JsonElement>(token)).GetProperty("outcome").GetString());
            }
        });

        Assert.That(killed, Is.Not.Empty);
        Assert.That(outages, Has.Count.LessThanOrEqualTo(16), "Only requests that were under way may fail.");
        await Parallel.ForEachAsync(saved, new ParallelOptions { MaxDegreeOfParallelism = 16 }, async (note, token) =>
            Assert.That((await Http.GetFromJsonAsync<JsonElement>(note.Key, token)).GetProperty("text").GetString(), Is.EqualTo(note.Value)));
        Assert.That(await Http.GetStringAsync("/health"), Is.EqualTo("Healthy"));

        var successors = (await Workers()).WorkerProcessIds;
        Assert.That(successors, Is.Not.Empty.And.None.AnyOf(killed));
        Support.Processes.Signal(_service.Process.Id, Signal.Terminate);
        await _service.Process.WaitForExitAsync();
        Assert.That(_service.Process.ExitCode, Is.Zero);
        Assert.That(successors.Where(Support.Processes.IsAlive), Is.Empty);
    }

    [Test]
    public async Task An_aborted_request_stops_its_query()
    {
        Assert.That(await Http.GetStringAsync("/sum/100"), Is.EqualTo("5050"));
        using var abort = new CancellationTokenSource();
        var endless = Http.GetAsync($"/sum/{long.MaxValue}", abort.Token);
        await Wait.Until(async () => await Workers() is var now && now.Running + now.Held > 0, "the query runs");
        Assert.That(await Http.GetStringAsync("/health"), Is.EqualTo("Healthy"));

        await abort.CancelAsync();
        Assert.That(() => endless, Throws.InstanceOf<OperationCanceledException>());
        await Wait.Until(async () => await Workers() is var now && now.Running + now.Held == 0, "the query has stopped");
        Assert.That((await Workers()).Restarts, Is.Zero);
    }

    [Test]
    public async Task Bad_requests_get_their_own_status()
    {
        Assert.That((await Http.GetAsync("/notes/1")).StatusCode, Is.EqualTo(HttpStatusCode.NotFound));
        Assert.That((await Http.PostAsJsonAsync("/notes", new { text = " " })).StatusCode, Is.EqualTo(HttpStatusCode.BadRequest));
    }

    private Task<Counts> Workers() => Http.GetFromJsonAsync<Counts>("/workers");

    private sealed record Counts(int[] WorkerProcessIds, int Running, int Held, long Restarts);
}
