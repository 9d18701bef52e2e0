using System.Diagnostics;
using System.Diagnostics.Metrics;

namespace AsyncDb.Telemetry;

/// <summary>The source of spans, and the instruments. Using one runs its listeners, so only <see cref="Recorder"/> does.</summary>
internal static class Instruments
{
    public const string Name = "AsyncDb";

    private static readonly string? Version = typeof(Instruments).Assembly.GetName().Version?.ToString(3);

    // The conventions' boundaries, and two lower ones: a local query takes far less than their first.
    private static readonly InstrumentAdvice<double> Seconds = new() { HistogramBucketBoundaries = [0.0001, 0.0005, 0.001, 0.005, 0.01, 0.05, 0.1, 0.5, 1, 5, 10] };

    public static readonly ActivitySource Spans = new(Name, Version);

    public static readonly Meter Meter = new(Name, Version);

    public static readonly Histogram<double> Duration =
        Meter.CreateHistogram("db.client.operation.duration", "s", "Time from a call to its answer.", advice: Seconds);

    public static readonly Histogram<double> CreateTime =
        Meter.CreateHistogram("db.client.connection.create_time", "s", "Time to start a worker and connect.", advice: Seconds);

    public static readonly Histogram<double> WaitTime =
        Meter.CreateHistogram("db.client.connection.wait_time", "s", "Time that a scope or lease waited for a worker.", advice: Seconds);

    public static readonly Counter<long> Timeouts = Meter.CreateCounter<long>("asyncdb.request.timeouts", "{request}", "Requests that a time limit ended.");

    public static readonly Counter<long> WorkerStarts = Meter.CreateCounter<long>("asyncdb.worker.starts", "{worker}", "Workers that connected.");

    public static readonly Counter<long> WorkerFailures =
        Meter.CreateCounter<long>("asyncdb.worker.failures", "{worker}", "Workers that ended with a fatal error. A pool replaces them.");

    static Instruments() => Gauges.Publish(Meter);

    /// <summary>Whether anyone wants to hear of single requests.</summary>
    public static bool AreHeard => Spans.HasListeners() || Duration.Enabled || WaitTime.Enabled || Timeouts.Enabled;
}
