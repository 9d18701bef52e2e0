using AsyncDb.Platform;

namespace AsyncDb.Worker.Loop;

/// <summary>Ends the worker from any thread, whatever the executor is doing.</summary>
internal sealed class EmergencyExit(Outbox outbox, Interrupter interrupter)
{
    private const int Abandoned = 3;
    private const int Failed = 4;
    private static readonly TimeSpan Deadline = TimeSpan.FromSeconds(1);

    /// <summary>Makes sure that the process ends soon, even if closing the database hangs.</summary>
    public static void StartDeadline()
    {
        var thread = new Thread(static () =>
        {
            Thread.Sleep(Deadline);
            ChildProcess.ExitNow(Abandoned);
        });
        thread.IsBackground = true;
        thread.UnsafeStart();
    }

    /// <summary>The client has gone, or has given this worker up.</summary>
    public void Abandon() => Exit(Abandoned, null);

    /// <summary>Tells the client why, and exits.</summary>
    public void Fail(ErrorKind kind, string message)
    {
        Console.Error.WriteLine(message);
        Exit(Failed, new ErrorInfo(kind, Outcome.Unknown, message) { IsFatal = true });
    }

    private void Exit(int code, ErrorInfo? cause)
    {
        StartDeadline();
        if (outbox.Seal() && cause is not null)
        {
            outbox.SendFatal(cause);
        }

        // A server goes on with a query whose client has died.
        interrupter.InterruptNow();
        ChildProcess.ExitNow(code);
    }
}
