using AsyncDb.Callbacks;

namespace AsyncDb.Processes;

internal static class Threads
{
    private const int StackBytes = 512 << 10;

    /// <summary>Starts a thread that keeps neither the app nor the caller's async-local values alive, and runs none of the app's code.</summary>
    public static Thread Start(string name, Action body)
    {
        var thread = new Thread(
            () =>
            {
                CallbackRunner.BarThisThread();
                body();
            },
            StackBytes)
        {
            IsBackground = true,
            Name = name,
        };
        thread.UnsafeStart();
        return thread;
    }
}
