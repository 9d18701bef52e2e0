using AsyncDb.Protocol;

namespace AsyncDb.Requests;

/// <summary>Why a request was told to stop, and so what its caller hears if it does.</summary>
internal sealed class StopCause
{
    /// <summary>The reader of a stream has gone.</summary>
    public static StopCause Left { get; } = new() { Mode = StopMode.Leave };

    /// <summary>The error of a request that was stopped before it started.</summary>
    public static ErrorInfo BeforeStart { get; } = new(ErrorKind.Database, Outcome.NotRun, "The request was cancelled.") { IsCancellation = true };

    public StopMode Mode { get; init; } = StopMode.Cancel;

    public CancellationToken Token { get; init; }

    /// <summary>Reported in place of a cancellation, with the outcome that the worker found.</summary>
    public ErrorInfo? Error { get; init; }

    /// <summary>The app's own exception, reported in place of a cancellation.</summary>
    public Exception? Exception { get; init; }

    /// <summary>Stops a stream or an input because its session is wanted back.</summary>
    public static StopCause Closing(Request request, string message) => new()
    {
        // An input is merely left: interrupting a row would make SQLite roll back more than that request.
        Mode = request is InputRequest ? StopMode.Leave : StopMode.Cancel,
        Error = new ErrorInfo(ErrorKind.Closed, Outcome.Failed, message),
    };

    /// <summary>What the caller hears, given the worker's report that the request stopped.</summary>
    public Exception Explain(ErrorInfo stopped, Caller site)
    {
        if (Error is not null)
        {
            var detail = stopped.Outcome == Outcome.Unknown ? $" It may have taken effect in part. {stopped.Message}" : string.Empty;
            return new AsyncDbException(Error with { Outcome = stopped.Outcome, Message = Error.Message + detail, StatementIndex = stopped.StatementIndex }, site);
        }

        // An OperationCanceledException promises that nothing happened.
        return stopped.Outcome == Outcome.Unknown && Exception is null or OperationCanceledException
            ? new AsyncDbException(stopped with { Message = $"{stopped.Message} It may have taken effect in part." }, site, Exception)
            : Exception ?? new OperationCanceledException(Token);
    }
}
