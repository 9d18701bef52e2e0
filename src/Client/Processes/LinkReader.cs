using AsyncDb.Names;
using AsyncDb.Platform;
using AsyncDb.Protocol;
using AsyncDb.Requests;

namespace AsyncDb.Processes;

/// <summary>
/// The work of a link's reader thread: it starts the worker, and reads it to its end. The start is made here so that the
/// keeper thread is free to time it out.
/// </summary>
internal sealed class LinkReader(
    WorkerLink link, LinkLifetime lifetime, ConnectRequest connect, WorkerLauncher launcher, ReplyReceiver receiver)
{
    private const int MaxLaunches = 3;

    private static readonly TimeSpan ExitWait = TimeSpan.FromSeconds(1);

    private volatile bool _hasReadToEnd;

    public DatabaseName? Name { get; private set; }

    /// <summary>Whether all that the worker sent has been handled.</summary>
    public bool HasReadToEnd => _hasReadToEnd;

    public void Run(Func<DatabaseName> name, string? directory)
    {
        try
        {
            var process = Launch(() => Prepare(name, directory));
            for (var launches = 1; process is not null; launches++)
            {
                receiver.Run(process.Output);
                if (launches == MaxLaunches || !WasHitWhileStarting(process))
                {
                    _hasReadToEnd = true;
                    lifetime.End(null);
                    break;
                }

                process = Launch(null);
            }
        }
        catch (Exception error) when (ProtocolException.IsMalformedData(error))
        {
            var message = $"{link.Describe()} was stopped because it sent {ProtocolException.Describe(error)}.";
            lifetime.End(new ErrorInfo(ErrorKind.Protocol, Outcome.Unknown, message));
        }
        finally
        {
            receiver.Frames.Release();
        }
    }

    /// <summary>Until its own code runs, a worker cannot ignore the signals that stop the app. It has been sent no request by then.</summary>
    private bool WasHitWhileStarting(WorkerProcess process)
    {
        var sentNothing = !receiver.IsGreeted && !receiver.EndedMidFrame;
        return sentNothing && !lifetime.IsEnding && process.WaitForExit(ExitWait) && ExitCodes.IsStopSignal(process.ExitCode);
    }

    private WorkerProcess? Launch(Action? prepare)
    {
        try
        {
            prepare?.Invoke();
            if (launcher.Launch(Name!.Driver.ToString(), ConnectSettings.StartFolder(link.Options)) is not { } process)
            {
                return null;
            }

            // A child of a wrapper command may keep the pipe open after the worker has died.
            process.WhenExited(exitCode => OnExited(process, exitCode));
            lock (link.Gate)
            {
                link.Sender.Attach(process.Input);
            }

            link.Notifier.Recorder.WorkerLaunched(link);
            return process;
        }
        catch (Exception error)
        {
            lifetime.End(StartFailure.Of(error));
            return null;
        }
    }

    private void Prepare(Func<DatabaseName> name, string? directory)
    {
        Name = name();
        link.Notifier.Recorder.SetDatabase(Name);

        // The options' collections are the app's code. If one hangs, the link ends without this thread.
        var payload = ConnectSettings.Encode(Name, link.Options, directory);
        lock (link.Gate)
        {
            if (link.Queue.Unsent.Contains(connect))
            {
                // Taken out meanwhile, since the list has counted its size.
                link.Queue.Unsent.Remove(connect);
                connect.Payload = payload;
                link.Queue.Unsent.AddFirst(connect);
            }
        }
    }

    private void OnExited(WorkerProcess process, int exitCode)
    {
        var isLeftToReader = !receiver.IsGreeted && ExitCodes.IsStopSignal(exitCode);
        if (!isLeftToReader && process == launcher.Latest)
        {
            lifetime.End(null);
        }
    }
}
