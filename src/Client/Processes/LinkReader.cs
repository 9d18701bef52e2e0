using AsyncDb.Names;
using AsyncDb.Platform;
using AsyncDb.Protocol;
using MessagePack;

namespace AsyncDb.Processes;

/// <summary>
/// The work of a worker's reader thread: it starts the process, and hands each frame to its channel. It never waits for the app.
/// The start is made here so that the keeper thread is free to end one that hangs.
/// </summary>
internal sealed class LinkReader
{
    private const int MaxLaunches = 3;

    private readonly WorkerLink _link;
    private readonly LinkLifetime _lifetime;
    private readonly WorkerLauncher _launcher;
    private volatile bool _hasReadToEnd;
    private volatile bool _isGreeted;

    public LinkReader(WorkerLink link, LinkLifetime lifetime, WorkerLauncher launcher)
    {
        _link = link;
        _lifetime = lifetime;
        _launcher = launcher;
        Frames = new FrameReader(OnFrame);
    }

    public FrameReader Frames { get; }

    /// <summary>Known once the process is being started.</summary>
    public LaunchPlan? Plan { get; private set; }

    public bool IsGreeted => _isGreeted;

    /// <summary>Whether all that the worker sent has been handled.</summary>
    public bool HasReadToEnd => _hasReadToEnd;

    public void Run(Func<LaunchPlan> plan)
    {
        try
        {
            for (var launches = 1; Launch(plan) is { } process; launches++)
            {
                ReadToEnd(process.Output);
                if (launches == MaxLaunches || !WasHitWhileStarting(process))
                {
                    _hasReadToEnd = true;
                    _lifetime.End(null);
                    break;
                }
            }
        }
        catch (Exception error) when (ProtocolException.IsMalformedData(error))
        {
            var message = $"{_link.Describe()} was stopped because it sent {ProtocolException.Describe(error)}.";
            _lifetime.End(new ErrorInfo(ErrorKind.Protocol, Outcome.Unknown, message));
        }
        finally
        {
            Frames.Release();
        }
    }

    /// <summary>Until its own code runs, a worker cannot ignore the signals that stop the app. It has been sent no request by then.</summary>
    private bool WasHitWhileStarting(WorkerProcess process)
    {
        var sentNothing = !_isGreeted && !Frames.IsMidFrame;
        return sentNothing && !_lifetime.IsEnding && process.WaitForExit(LinkLifetime.ExitWait) && ExitCodes.IsStopSignal(process.ExitCode);
    }

    private WorkerProcess? Launch(Func<LaunchPlan> plan)
    {
        try
        {
            Plan ??= plan();
            if (_launcher.Launch(Plan.Driver.ToString(), Plan.Folder) is not { } process)
            {
                return null;
            }

            // A child of a wrapper command may keep the pipe open after the worker has died.
            process.WhenExited(exitCode => OnExited(process, exitCode));
            _link.Notifier.Recorder.WorkerLaunched(_link, () => _link.Channels.Unanswered);
            return process;
        }
        catch (Exception error)
        {
            _lifetime.End(StartFailure.Of(error));
            return null;
        }
    }

    private void OnExited(WorkerProcess process, int exitCode)
    {
        var isLeftToReader = !_isGreeted && ExitCodes.IsStopSignal(exitCode);
        if (!isLeftToReader && process == _launcher.Latest)
        {
            _lifetime.End(null);
        }
    }

    private void ReadToEnd(PipeEnd pipe)
    {
        // While no reply is owed, a look into the pipe would only keep the core from the caller.
        var poller = new AdaptivePoller(() => _link.Channels.Unanswered > 0 && pipe.IsReadable());
        while (true)
        {
            // A server that is running several queries has better use for the core.
            if (!_link.IsShared || Plan!.Driver == DriverKind.Sqlite || _link.Channels.Unanswered <= Environment.ProcessorCount)
            {
                poller.Poll();
            }

            var count = pipe.Read(Frames.GetSpace());
            if (count == 0)
            {
                return;
            }

            Frames.Accept(count);

            // Half a frame does not say whose it is.
            if (Frames.IsMidFrame && !_link.IsShared)
            {
                NoteActivityOfAll();
            }

            _link.Sender.Flush();
        }
    }

    private void NoteActivityOfAll() => Array.ForEach(_link.Channels.All, static channel => channel.NoteActivity());

    private void OnFrame(FrameType type, long number, ref MessagePackReader reader)
    {
        if (!_isGreeted)
        {
            OnHello(type, number, ref reader);
            return;
        }

        var session = reader.ReadInt32();
        if (session == Wire.NoSession && type == FrameType.Error)
        {
            _ = reader.ReadByte();
            _lifetime.End(ErrorCodec.Read(ref reader));
        }
        else if (_link.Channels.Find(session) is { } channel)
        {
            channel.OnFrame(type, number, ref reader);
        }
        else if (session == Wire.NoSession || !_link.Channels.WasIssued(session))
        {
            throw new ProtocolException($"a frame for session {session}, which was never opened");
        }
    }

    private void OnHello(FrameType type, long version, ref MessagePackReader reader)
    {
        Wire.CheckHello(FrameType.WorkerHello, type, version, ref reader);
        _isGreeted = true;
        Frames.MaxFrameBytes = (int)_link.Notifier.Options.MaxMessageBytes + Wire.FrameSlack;
        NoteActivityOfAll();

        // Only now, so that a command that is no worker never sees the password.
        _link.Sender.Attach(_launcher.Latest?.Input);
    }
}
