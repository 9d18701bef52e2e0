namespace AsyncDb.Callbacks;

internal static class Threads
{
    private const int StackBytes = 512 << 10;

    /// <summary>
    /// Starts a thread that keeps neither the app nor the caller's async-local values alive, and runs no callback.
    /// What <paramref name="body"/> throws goes to <paramref name="onFault"/>, and never ends the app.
    /// </summary>
    /// <exception cref="OutOfMemoryException">No thread is to be had.</exception>
    public static Thread Start(string name, Action body, Action<Exception>? onFault = null)
    {
        var thread = new Thread(() => Run(body, onFault), StackBytes) { IsBackground = true, Name = name };
        thread.UnsafeStart();
        return thread;
    }

    private static void Run(Action body, Action<Exception>? onFault)
    {
        try
        {
            CallbackRunner.BarThisThread();
            body();
        }
        catch (Exception error)
        {
            if (onFault is not null)
            {
                Run(() => onFault(error), null);
            }
        }
    }
}
