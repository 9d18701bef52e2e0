using System.Diagnostics.Metrics;
using System.Runtime.CompilerServices;
using AsyncDb.Processes;

namespace AsyncDb.Telemetry;

/// <summary>Counts that are read when a listener asks, so that keeping them costs a request nothing.</summary>
internal static class Gauges
{
    // Weak, so that being counted keeps nothing alive.
    private static readonly ConditionalWeakTable<WorkerLink, object?> Links = [];

    public static void Add(WorkerLink link) => Links.TryAdd(link, null);

    public static void Remove(WorkerLink link) => Links.Remove(link);

    public static void Publish(Meter meter)
    {
        meter.CreateObservableUpDownCounter("asyncdb.worker.count", () => PerDatabase(_ => 1), "{worker}", "Workers of handles and pools.");
        meter.CreateObservableUpDownCounter("asyncdb.request.queued", () => PerDatabase(Unanswered), "{request}", "Requests that were given to a worker and have no answer yet.");
    }

    private static int Unanswered(WorkerLink link)
    {
        lock (link.Gate)
        {
            return link.Queue.Count;
        }
    }

    private static List<Measurement<int>> PerDatabase(Func<WorkerLink, int> count) =>
    [
        .. Links.Select(entry => entry.Key)
            .GroupBy(link => link.Notifier.Recorder.Database)
            .Select(links => new Measurement<int>(links.Sum(count), links.Key.ToTags())),
    ];
}
