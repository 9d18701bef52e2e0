
namespace AsyncDb.Worker.Drivers;

internal static class Failures
{
    public static ErrorInfo OutOfMemory(Outcome outcome) =>
        new(ErrorKind.Limit, outcome, "The worker ran out of memory. If WorkerTemplate.MemoryLimitBytes is set, raise it.");

    /// <summary>Nobody but a function sees it: the shared commit is undone, and the request runs again.</summary>
    public static RequestException CannotShare() =>
        RequestException.Usage("The statement cannot share a transaction with other requests. This run is undone, and the request will run again alone.");

    /// <summary>The error for an exception. Null for a bug in the worker, which is left to crash it with its stack trace.</summary>
    public static ErrorInfo? Describe(Exception exception, Driver driver) => exception switch
    {
        RequestException known => known.Error,
        OutOfMemoryException => OutOfMemory(Outcome.Unknown),
        _ => driver.Translate(exception),
    };
}
