using System.Diagnostics.Metrics;
using System.Runtime.CompilerServices;
using AsyncDb.Pooling;
using AsyncDb.Processes;

namespace AsyncDb.Telemetry;

/// <summary>Counts that are read when a listener asks, so that keeping them costs a request nothing.</summary>
internal static class Gauges
{
    // Weak, so that being counted keeps nothing alive.
    private static readonly ConditionalWeakTable<WorkerLink, object?> Links = [];
    private static readonly ConditionalWeakTable<Dispatcher, Connector> Pools = [];

    public static void Add(WorkerLink link) => Links.TryAdd(link, null);

    public static void Add(Dispatcher dispatcher, Connector connector) => Pools.Add(dispatcher, connector);

    public static void Remove(WorkerLink link) => Links.Remove(link);

    public static void Publish(Meter meter)
    {
        meter.CreateObservableUpDownCounter("asyncdb.worker.count", () => PerDatabase(_ => 1), "{worker}", "Workers of handles and pools.");
        meter.CreateObservableUpDownCounter("asyncdb.request.queued", () => PerDatabase(Unanswered), "{request}", "Requests that were given to a worker and have no answer yet.");
        meter.CreateObservableUpDownCounter("db.client.connection.count", WorkersByState, "{connection}", "A pool's connected workers.");
        meter.CreateObservableUpDownCounter("db.client.connection.max", () => PerPool((_, options) => options.MaxWorkers), "{connection}", "PoolOptions.MaxWorkers.");
        meter.CreateObservableUpDownCounter(
            "db.client.connection.pending_requests", () => PerPool((stats, _) => stats.Queued), "{request}", "Requests, scopes and leases that wait in a pool.");
        meter.CreateObservableCounter("db.client.connection.timeouts", () => PerPool((stats, _) => stats.WaitTimeouts), "{timeout}", "Waits that passed PoolOptions.WaitTimeout.");
        meter.CreateObservableCounter("asyncdb.pool.restarts", () => PerPool((stats, _) => stats.Restarts), "{worker}", "A pool's workers that died or were stopped for a fault.");
    }

    private static IEnumerable<Measurement<long>> WorkersByState()
    {
        const string State = "db.client.connection.state";
        return PerPool((stats, _) => stats.Idle, [new(State, "idle")]).Concat(PerPool((stats, _) => stats.Workers - stats.Idle, [new(State, "used")]));
    }

    private static List<Measurement<long>> PerPool(Func<PoolStats, PoolOptions, long> count, KeyValuePair<string, object?>[]? tags = null) =>
    [
        .. Pools.Where(pool => !pool.Key.Completion.IsCompleted)
            .GroupBy(pool => (Name: pool.Value.Name!.ToString(), pool.Value.Notifier.Recorder.Database))
            .Select(pools => new Measurement<long>(
                pools.Sum(pool => count(pool.Key.Stats, pool.Value.Pool)),
                (KeyValuePair<string, object?>[])[.. pools.Key.Database.ToTags(), new("db.client.connection.pool.name", pools.Key.Name), .. tags ?? []])),
    ];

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
