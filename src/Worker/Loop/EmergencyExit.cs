using AsyncDb.Platform;
using AsyncDb.Protocol;
using AsyncDb.Worker.Requests;

namespace AsyncDb.Worker.Loop;

/// <summary>Ends the worker from any thread, whatever its sessions are doing.</summary>
internal sealed class EmergencyExit(ReplyPipe replies, Action interruptAll)
{
    private const int Abandoned = 3;
    private const int Failed = 4;
    private static readonly TimeSpan Deadline = TimeSpan.FromSeconds(1);

    private readonly Doorbell _deadlineBegun = new();

    /// <summary>Starts the deadline's thread now, since none may be free when it is needed.</summary>
    public void Start() => new Thread(KeepDeadline) { IsBackground = true, Name = "AsyncDb exit" }.UnsafeStart();

    /// <summary>Makes sure that the process ends soon, even if closing a database hangs.</summary>
    public void StartDeadline() => _deadlineBegun.Ring();

    /// <summary>The client has gone, or has given this worker up.</summary>
    public void Abandon() => Exit(Abandoned, null);

    /// <summary>Tells the client why, and exits.</summary>
    public void Fail(ErrorKind kind, string message, bool isTransient = false)
    {
        try
        {
            Console.Error.WriteLine(message);
        }
        catch (Exception)
        {
            // The console's first use takes a thread and descriptors.
        }

        Exit(Failed, new ErrorInfo(kind, Outcome.Unknown, message) { IsFatal = true, IsTransient = isTransient });
    }

    private void KeepDeadline()
    {
        _deadlineBegun.Wait(seen: 0);
        Thread.Sleep(Deadline);
        ChildProcess.ExitNow(Abandoned);
    }

    private void Exit(int code, ErrorInfo? cause)
    {
        StartDeadline();
        if (replies.Seal() && cause is not null)
        {
            new Outbox(replies, Wire.NoSession).SendFatal(cause);
        }

        // A server goes on with a query whose client has died.
        interruptAll();
        ChildProcess.ExitNow(code);
    }
}
