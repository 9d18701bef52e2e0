using System.Diagnostics.Metrics;
using System.Runtime.CompilerServices;

namespace AsyncDb.Telemetry;

/// <summary>A pool as its gauges see it. <paramref name="Stats"/> gives null once it has ended.</summary>
internal sealed record PoolGauge(string Name, DatabaseTags Database, Func<int> MaxConnections, Func<PoolStats?> Stats);

/// <summary>Counts that are read when a listener asks, so that keeping them costs a request nothing.</summary>
internal static class Gauges
{
    // Weak, so that being counted keeps nothing alive.
    private static readonly ConditionalWeakTable<object, WorkerGauge> Workers = [];
    private static readonly ConditionalWeakTable<object, PoolGauge> Pools = [];

    public static void AddWorker(object worker, DatabaseTags database, Func<int> unanswered) => Workers.TryAdd(worker, new(database, unanswered));

    public static void AddPool(object pool, PoolGauge gauge) => Pools.Add(pool, gauge);

    public static void RemoveWorker(object worker) => Workers.Remove(worker);

    public static void Publish(Meter meter)
    {
        meter.CreateObservableUpDownCounter("asyncdb.worker.count", () => PerDatabase(_ => 1), "{worker}", "Workers of handles and pools.");
        meter.CreateObservableUpDownCounter(
            "asyncdb.request.queued", () => PerDatabase(worker => worker.Unanswered()), "{request}", "Requests that were given to a worker and have no answer yet.");
        meter.CreateObservableUpDownCounter("db.client.connection.count", ConnectionsByState, "{connection}", "A pool's connections.");
        meter.CreateObservableUpDownCounter(
            "db.client.connection.max", () => PerPool((_, pool) => pool.MaxConnections()), "{connection}", "The most connections that a pool may have.");
        meter.CreateObservableUpDownCounter(
            "db.client.connection.pending_requests", () => PerPool((stats, _) => stats.Queued), "{request}", "Requests, scopes and leases that wait in a pool.");
        meter.CreateObservableCounter(
            "db.client.connection.timeouts", () => PerPool((stats, _) => stats.WaitTimeouts), "{timeout}", "Waits that passed PoolOptions.WaitTimeout.");
        meter.CreateObservableCounter(
            "asyncdb.pool.restarts", () => PerPool((stats, _) => stats.Restarts), "{worker}", "A pool's workers and connections that were lost.");
    }

    private static IEnumerable<Measurement<long>> ConnectionsByState()
    {
        const string State = "db.client.connection.state";
        return PerPool((stats, _) => stats.Idle, [new(State, "idle")]).Concat(PerPool((stats, _) => stats.Connections - stats.Idle, [new(State, "used")]));
    }

    private static List<Measurement<long>> PerPool(Func<PoolStats, PoolGauge, long> count, KeyValuePair<string, object?>[]? tags = null) =>
    [
        .. Pools.Select(entry => (Gauge: entry.Value, Stats: entry.Value.Stats()))
            .Where(pool => pool.Stats is not null)
            .GroupBy(pool => (pool.Gauge.Name, pool.Gauge.Database))
            .Select(pools => new Measurement<long>(
                pools.Sum(pool => count(pool.Stats!, pool.Gauge)),
                (KeyValuePair<string, object?>[])[.. pools.Key.Database.ToTags(), new("db.client.connection.pool.name", pools.Key.Name), .. tags ?? []])),
    ];

    private static List<Measurement<int>> PerDatabase(Func<WorkerGauge, int> count) =>
    [
        .. Workers.Select(entry => entry.Value)
            .GroupBy(worker => worker.Database)
            .Select(workers => new Measurement<int>(workers.Sum(count), workers.Key.ToTags())),
    ];

    private sealed record WorkerGauge(DatabaseTags Database, Func<int> Unanswered);
}
