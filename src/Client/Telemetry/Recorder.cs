using System.Diagnostics;
using AsyncDb.Callbacks;
using AsyncDb.Names;
using AsyncDb.Pooling;
using AsyncDb.Processes;
using AsyncDb.Protocol;
using AsyncDb.Requests;

namespace AsyncDb.Telemetry;

/// <summary>Takes a handle's or pool's telemetry to its listeners on the thread pool, since they are the app's code and may be slow.</summary>
internal sealed class Recorder(bool commentsCaller)
{
    private const int MaxBacklog = 100_000;

    private static bool _instrumentsFailed;

    private readonly CallbackRunner _runner = new(null);
    private volatile DatabaseTags _database = DatabaseTags.Unknown;
    private int _backlog;

    /// <summary>Whether requests must be shown to <see cref="Prepare"/>.</summary>
    public bool IsActive => commentsCaller || AreHeard;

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

    /// <summary>Call it on the caller's thread, before the request is submitted.</summary>
    public void Prepare(Request request)
    {
        if (commentsCaller && CallerComment.IsCarriedBy(request.Type))
        {
            request.CommentedText = CallerComment.Attach(request.Site.FileName, request.Site.Line, request.Text);
        }

        if (AreHeard && RequestTrace.Covers(request.Type))
        {
            request.Trace = new RequestTrace(request);
        }
    }

    public void PoolOpened(Dispatcher dispatcher, Connector connector)
    {
        if (connector.Name is { } name)
        {
            SetDatabase(name);
            Gauges.Add(dispatcher, connector);
            Post(static () => _ = Instruments.AreHeard);
        }
    }

    public void WorkerLaunched(WorkerLink link)
    {
        Gauges.Add(link);

        // Made while the worker starts, the instruments do not delay the first request.
        Post(static () => _ = Instruments.AreHeard);
    }

    public void WorkerConnected(long startedAt)
    {
        var seconds = Stopwatch.GetElapsedTime(startedAt).TotalSeconds;
        Post(() =>
        {
            Instruments.WorkerStarts.Add(1, Database.ToTags());
            Instruments.CreateTime.Record(seconds, Database.ToTags());
        });
    }

    public void WorkerEnded(WorkerLink link, ErrorKind? failure)
    {
        Gauges.Remove(link);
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
