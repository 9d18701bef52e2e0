using AsyncDb.Platform;

namespace AsyncDb.Timing;

/// <summary>
/// Starts the thread of the alarms, and the one that the runtime keeps for all its timers. Setting a timer throws if that cannot
/// be had, so no request or worker is taken on before both run.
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
            AlarmThread.Start();
            timer.Change(int.MaxValue, Timeout.Infinite);
            return _areRunning = true;
        }
        catch (Exception error) when (Shortage.IsCauseOf(error))
        {
            return false;
        }
    }
}
