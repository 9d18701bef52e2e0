
namespace AsyncDb.Worker.Drivers;

internal static class Failures
{
    public static ErrorInfo OutOfMemory(Outcome outcome) =>
        new(ErrorKind.Limit, outcome, "The worker ran out of memory. If WorkerTemplate.MemoryLimitBytes is set, raise it.");

    /// <summary>The error for an exception. Null for a bug in the worker, which is left to crash it with its stack trace.</summary>
    public static ErrorInfo? Describe(Exception exception, Driver driver) => exception switch
    {
        RequestException known => known.Error,
        OutOfMemoryException => OutOfMemory(Outcome.Unknown),
        _ => driver.Translate(exception),
    };
}
