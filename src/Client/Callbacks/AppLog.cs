using Microsoft.Extensions.Logging;
using Microsoft.Extensions.Logging.Abstractions;

namespace AsyncDb.Callbacks;

/// <summary>Writes to the app's log from the thread pool, since a logger is the app's code and may be slow.</summary>
internal sealed partial class AppLog(ILoggerFactory? factory)
{
    private const int MaxBacklog = 10_000;

    private readonly ILogger _logger = factory?.CreateLogger("AsyncDb") ?? NullLogger.Instance;
    private readonly CallbackRunner _runner = new(null);
    private int _backlog;

    public void WorkerStarted(int processId, string database) => Write(logger => LogWorkerStarted(logger, processId, database));

    public void WorkerClosed(int processId) => Write(logger => LogWorkerClosed(logger, processId));

    public void WorkerFailed(int? processId, string? database, AsyncDbException error) =>
        Write(logger => LogWorkerFailed(logger, processId, database, error.Kind, error));

    public void FromWorker(LogLevel level, int processId, string text) => Write(logger => LogFromWorker(logger, level, processId, text));

    /// <summary>For the <c>PrintError</c> attribute.</summary>
    public void RequestFailed(AsyncDbException error) => Write(logger => LogRequestFailed(logger, error.Kind, error), orPrint: error.Message);

    public void CallbackThrew(Exception error, bool isHeardElsewhere) =>
        Write(logger => LogCallbackThrew(logger, error), orPrint: isHeardElsewhere ? null : error.ToString());

    /// <summary>For an exception on a thread of ours, which would otherwise have ended the app.</summary>
    public void Fault(Exception error) => Write(logger => LogFault(logger, error));

    public void Dropped(string what) => Write(logger => LogDropped(logger, what));

    /// <summary>Logs later. <paramref name="orPrint"/> goes to stderr if the app has no logger.</summary>
    public void Write(Action<ILogger> write, string? orPrint = null)
    {
        if ((factory is null && orPrint is null) || Volatile.Read(ref _backlog) >= MaxBacklog)
        {
            return;
        }

        Interlocked.Increment(ref _backlog);
        _runner.Post(() =>
        {
            Interlocked.Decrement(ref _backlog);
            try
            {
                if (factory is null)
                {
                    Console.Error.WriteLine($"AsyncDb: {orPrint}");
                }

                write(_logger);
            }
            catch (Exception)
            {
                // There is nowhere left to report a logger that throws.
            }
        });
    }

    [LoggerMessage(1, LogLevel.Debug, "Worker {ProcessId} connected to {Database}.")]
    private static partial void LogWorkerStarted(ILogger logger, int processId, string database);

    [LoggerMessage(2, LogLevel.Debug, "Worker {ProcessId} closed.")]
    private static partial void LogWorkerClosed(ILogger logger, int processId);

    [LoggerMessage(3, LogLevel.Error, "Worker {ProcessId} for {Database} ended with a fatal {Kind} error.")]
    private static partial void LogWorkerFailed(ILogger logger, int? processId, string? database, ErrorKind kind, Exception error);

    [LoggerMessage(EventId = 4, Message = "Worker {ProcessId}: {Text}")]
    private static partial void LogFromWorker(ILogger logger, LogLevel level, int processId, string text);

    [LoggerMessage(5, LogLevel.Error, "A request failed with a {Kind} error.")]
    private static partial void LogRequestFailed(ILogger logger, ErrorKind kind, Exception error);

    [LoggerMessage(20, LogLevel.Warning, "The {What} was never disposed. Its transaction was rolled back when it was collected.")]
    private static partial void LogDropped(ILogger logger, string what);

    [LoggerMessage(40, LogLevel.Error, "An unexpected exception was thrown while serving a worker.")]
    private static partial void LogFault(ILogger logger, Exception error);

    [LoggerMessage(6, LogLevel.Error, "A callback threw.")]
    private static partial void LogCallbackThrew(ILogger logger, Exception error);
}
