using AsyncDb.Platform;

namespace AsyncDb.Timing;

/// <summary>
/// The runtime starts one thread for all timers when the first is set, and keeps it. Setting a timer throws if that thread
/// cannot be had, so no request or worker is taken on before it runs.
/// </summary>
internal static class Timers
{
    private static volatile bool _areRunning;

    public static ErrorInfo Unavailable =>
        new(ErrorKind.Limit, Outcome.NotRun, $"The runtime's timers could not be started: {Shortage.OfThreads}.") { IsTransient = true };

    public static bool TryStart() => _areRunning || SetOne();

    private static bool SetOne()
    {
        using var timer = new Timer(static _ => { });
        try
        {
            timer.Change(int.MaxValue, Timeout.Infinite);
            return _areRunning = true;
        }
        catch (Exception error) when (Shortage.IsCauseOf(error))
        {
            return false;
        }
    }
}
