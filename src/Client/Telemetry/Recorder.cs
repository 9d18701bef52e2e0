using System.Diagnostics;
using AsyncDb.Callbacks;
using AsyncDb.Names;
using AsyncDb.Protocol;

namespace AsyncDb.Telemetry;

/// <summary>Takes a handle's or pool's telemetry to its listeners on the thread pool, since they are the app's code and may be slow.</summary>
internal sealed class Recorder
{
    private const int MaxBacklog = 100_000;

    private static bool _instrumentsFailed;

    private readonly CallbackRunner _runner = new(null);
    private volatile DatabaseTags _database = DatabaseTags.Unknown;
    private int _backlog;

    public DatabaseTags Database => _database;

    private static bool AreHeard
    {
        get
        {
            try
            {
                return !_instrumentsFailed && Instruments.AreHeard;
            }
            catch (TypeInitializationException)
            {
                // A listener threw when it was shown the instruments. That costs the telemetry, and no request.
                _instrumentsFailed = true;
                return false;
            }
        }
    }

    public void SetDatabase(DatabaseName name) => _database = DatabaseTags.Of(name);

    /// <summary>Null unless someone listens. Call it on the caller's thread.</summary>
    public RequestTrace? StartTrace(FrameType type, string text, Caller site, bool isWait) =>
        AreHeard && RequestTrace.Covers(type) ? new RequestTrace(type, text, site, isWait, this) : null;

    public void PoolOpened(object pool, DatabaseName name, Func<int> maxConnections, Func<PoolStats?> stats)
    {
        SetDatabase(name);
        Gauges.AddPool(pool, new PoolGauge(name.ToString(), Database, maxConnections, stats));
        Post(static () => _ = Instruments.AreHeard);
    }

    public void WorkerLaunched(object worker, Func<int> unanswered)
    {
        Gauges.AddWorker(worker, Database, unanswered);

        // Made while the worker starts, the instruments do not delay the first request.
        Post(static () => _ = Instruments.AreHeard);
    }

    public void WorkerStarted() => Post(() => Instruments.WorkerStarts.Add(1, Database.ToTags()));

    public void SessionConnected(long startedAt)
    {
        var seconds = Stopwatch.GetElapsedTime(startedAt).TotalSeconds;
        Post(() => Instruments.CreateTime.Record(seconds, Database.ToTags()));
    }

    public void WorkerEnded(object worker, ErrorKind? failure)
    {
        Gauges.RemoveWorker(worker);
        if (failure is not null)
        {
            Post(() => Instruments.WorkerFailures.Add(1, [.. Database.ToTags(), new("error.type", failure.ToString())]));
        }
    }

    /// <summary>Safe under a lock. What slow listeners have no room for is dropped.</summary>
    public void Post(Action record)
    {
        if (Volatile.Read(ref _backlog) >= MaxBacklog)
        {
            return;
        }

        Interlocked.Increment(ref _backlog);
        _runner.Post(() =>
        {
            Interlocked.Decrement(ref _backlog);
            try
            {
                record();
            }
            catch (Exception)
            {
                // A listener that throws must not harm a request, or the process.
            }
        });
    }
}
