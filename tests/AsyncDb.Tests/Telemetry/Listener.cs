using System.Collections.Concurrent;
using System.Diagnostics;
using System.Diagnostics.Metrics;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Telemetry;

/// <summary>Gathers the spans and measurements of one database.</summary>
internal sealed class Listener : IDisposable
{
    private readonly ConcurrentQueue<Activity> _spans = new();
    private readonly ConcurrentQueue<(string Name, double Value, Dictionary<string, object> Tags)> _measurements = new();
    private readonly ActivityListener _activities;
    private readonly MeterListener _meters = new();
    private readonly string _database;

    public Listener(TestDatabase database)
    {
        _database = database.FilePath ?? database.Name;
        _activities = new ActivityListener
        {
            ShouldListenTo = source => source.Name == "AsyncDb",
            Sample = (ref _) => ActivitySamplingResult.AllDataAndRecorded,
            ActivityStopped = span =>
            {
                if (Equals(span.GetTagItem("db.namespace"), _database))
                {
                    _spans.Enqueue(span);
                    OnSpan?.Invoke();
                }
            },
        };
        ActivitySource.AddActivityListener(_activities);
        _meters.InstrumentPublished = (instrument, listener) =>
        {
            if (instrument.Meter.Name == "AsyncDb")
            {
                listener.EnableMeasurementEvents(instrument);
            }
        };
        _meters.SetMeasurementEventCallback<double>((instrument, value, tags, _) => Note(instrument, value, tags));
        _meters.SetMeasurementEventCallback<long>((instrument, value, tags, _) => Note(instrument, value, tags));
        _meters.SetMeasurementEventCallback<int>((instrument, value, tags, _) => Note(instrument, value, tags));
        _meters.Start();
    }

    public Action OnSpan { get; set; }

    public async Task<Activity[]> Spans(int count)
    {
        await Wait.Until(() => _spans.Count >= count, $"there are {count} spans");
        return [.. _spans];
    }

    public async Task<(double Value, Dictionary<string, object> Tags)[]> Measurements(string name, int count)
    {
        await Wait.Until(() => _measurements.Count(one => one.Name == name) >= count, $"{name} has {count} measurements");
        return [.. _measurements.Where(one => one.Name == name).Select(one => (one.Value, one.Tags))];
    }

    /// <summary>Reads a gauge now; null if it has no value for this database.</summary>
    public double? Observe(string name, string state = null)
    {
        var earlier = _measurements.Count;
        _meters.RecordObservableInstruments();
        return _measurements.Skip(earlier)
            .Where(one => one.Name == name && Equals(one.Tags.GetValueOrDefault("db.client.connection.state"), state))
            .Select(one => (double?)one.Value)
            .SingleOrDefault();
    }

    public void Dispose()
    {
        _activities.Dispose();
        _meters.Dispose();
    }

    private void Note(Instrument instrument, double value, ReadOnlySpan<KeyValuePair<string, object>> tags)
    {
        var known = tags.ToArray().ToDictionary();
        if (Equals(known.GetValueOrDefault("db.namespace"), _database))
        {
            _measurements.Enqueue((instrument.Name, value, known));
        }
    }
}
