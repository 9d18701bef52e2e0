namespace AsyncDb.Callbacks;

/// <summary>Work for the thread pool that neither throws at whoever queues it nor ends the app.</summary>
internal static class PoolWork
{
    /// <summary>Queues work for the thread pool, and does not throw.</summary>
    public static void Queue(IThreadPoolWorkItem work)
    {
        try
        {
            ThreadPool.UnsafeQueueUserWorkItem(work, preferLocal: false);
        }
        catch (OutOfMemoryException)
        {
            // The pool could not add a thread. The work is queued by then, for one of those that it has.
        }
    }

    /// <summary>What <paramref name="action"/> throws is lost.</summary>
    public static void Queue(Action action) => Queue(new Guarded(action));

    /// <summary>Runs an action that has nobody to report to.</summary>
    public static void RunGuarded(Action action)
    {
        try
        {
            action();
        }
        catch (Exception)
        {
            // Such as from the Message of an exception of the app's. It would end the process, or hold up later work.
        }
    }

    private sealed class Guarded(Action action) : IThreadPoolWorkItem
    {
        public void Execute() => RunGuarded(action);
    }
}
