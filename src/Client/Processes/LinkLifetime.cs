using AsyncDb.Callbacks;
using AsyncDb.Names;
using AsyncDb.Platform;
using AsyncDb.Requests;
using AsyncDb.Timing;

namespace AsyncDb.Processes;

/// <summary>
/// Starts a worker's threads, and is the one path by which it ends, whether by a close, a death, a timeout or a protocol
/// error: stop the process, read what it still sent, release everything, and have its channels fail what is left. That takes no
/// new thread or descriptor.
/// </summary>
[System.Diagnostics.CodeAnalysis.SuppressMessage("Design", "CA1001", Justification = "End disposes the alarm, and the event holds no handle.")]
internal sealed class LinkLifetime
{
    /// <summary>How long a worker, or one of its sessions, may take to end once it is told to.</summary>
    public static readonly TimeSpan ExitWait = TimeSpan.FromSeconds(1);

    private static readonly TimeSpan DrainWait = TimeSpan.FromSeconds(1);
    private static readonly TimeSpan LeastTimeToFinish = TimeSpan.FromSeconds(5);

    private readonly WorkerLink _link;
    private readonly Notifier _notifier;
    private readonly WorkerLauncher _launcher;
    private readonly LinkReader _reader;
    private readonly ManualResetEventSlim _ending = new(false, spinCount: 0);
    private readonly TaskCompletionSource _completion = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private Thread? _readerThread;
    private bool _hasConnected;

    // _gate guards the fields below.
    private readonly Lock _gate = new();
    private readonly Alarm _alarm;
    private ErrorInfo? _cause;
    private TimeSpan _killAt = Clock.Never;
    private bool _hasKeeper;
    private bool _isClosed;
    private volatile bool _isEnding;

    public LinkLifetime(WorkerLink link)
    {
        _link = link;
        _notifier = link.Notifier;
        _launcher = new WorkerLauncher(_notifier.Options.Template);
        _reader = new LinkReader(link, this, _launcher);
        _alarm = new Alarm(StopIfNothingIsLeft, judgesWorker: true);
    }

    public int? ProcessId => _launcher.Latest?.Id;

    public bool IsEnding => _isEnding;

    public Task Completion => _completion.Task;

    public void Start(Func<LaunchPlan> plan)
    {
        if (!TryBecomeKeeper())
        {
            return;
        }

        try
        {
            Threads.Start("AsyncDb keeper", () => Keep(plan), _notifier.Log.Fault);
        }
        catch (Exception error)
        {
            // There is no process, so this waits for nothing.
            End(StartFailure.Of(error));
            Reap();
        }
    }

    /// <summary>Until the greeting it names the command, which may be no worker at all.</summary>
    public string Describe() =>
        _launcher.Latest is not { } process ? "The worker"
        : _reader.IsGreeted ? $"The worker (process {process.Id})"
        : $"The worker (process {process.Id}, started as '{process.Command}')";

    /// <summary>For the pipe reader, when a session has connected.</summary>
    public void NoteConnected()
    {
        if (!_hasConnected)
        {
            _hasConnected = true;
            _notifier.Recorder.WorkerStarted();
            _notifier.Options.Template?.Replenish();
        }
    }

    public void Close()
    {
        lock (_gate)
        {
            _isClosed |= _cause is null;
        }

        End(null);
    }

    /// <summary>Begins the end. Without a cause the worker has gone, or is going, by itself.</summary>
    public void End(ErrorInfo? cause)
    {
        lock (_gate)
        {
            // A fatal error that the worker sent may be read after its exit was seen.
            _cause ??= _isClosed || cause is null ? null : cause with { IsFatal = true };
            _isEnding = true;
            _alarm.Dispose();
        }

        _ending.Set();
        if (TryBecomeKeeper())
        {
            Reap();
        }
    }

    public void GiveUp()
    {
        lock (_gate)
        {
            var timeToFinish = Clock.Later(OptionChecks.Finite(_notifier.Options.CancelGrace) ?? TimeSpan.Zero, LeastTimeToFinish);
            _killAt = Clock.Earlier(_killAt, Clock.Now + timeToFinish);
        }

        _link.GivenUp?.Invoke();
        StopIfNothingIsLeft();
    }

    /// <summary>Stops a worker that was given up, unless sessions are still using their time to finish.</summary>
    public void StopIfNothingIsLeft()
    {
        lock (_gate)
        {
            _alarm.Clear();
            var isInUse = Array.Exists(_link.Channels.Sessions, static session => !session.HasFailed);
            if (_killAt == Clock.Never || (isInUse && !_alarm.HasPassed(_killAt, Clock.Now)))
            {
                return;
            }
        }

        var message = $"{Describe()} was killed, because one of its sessions could not be stopped.";
        End(new ErrorInfo(ErrorKind.WorkerDied, Outcome.Unknown, message) { IsTransient = true });
    }

    /// <summary>Whoever gets true has to reap.</summary>
    private bool TryBecomeKeeper() => !Interlocked.Exchange(ref _hasKeeper, true);

    /// <summary>The keeper thread: it starts the others, waits for the link's end, and cleans up.</summary>
    private void Keep(Func<LaunchPlan> plan)
    {
        var hasAlarms = AlarmThread.Hold();
        try
        {
            if (!hasAlarms || !Timers.TryStart())
            {
                throw new RequestException(Timers.Unavailable);
            }

            Threads.Start("AsyncDb writer", _link.Sender.RunWriter, OnFault);
            _readerThread = Threads.Start("AsyncDb reader", () => _reader.Run(plan), OnFault);
        }
        catch (Exception error)
        {
            End(StartFailure.Of(error));
        }

        _ending.Wait();
        AlarmThread.Release();
        Reap();
    }

    private void OnFault(Exception error)
    {
        var (kind, why) = error is OutOfMemoryException
            ? (ErrorKind.Limit, "because the app has no memory for its reply. Lower DbOptions.MaxResultBytes.")
            : (ErrorKind.WorkerDied, $"after an unexpected {error.GetType()} in the app. The log has the details.");
        End(new ErrorInfo(kind, Outcome.Unknown, $"{Describe()} was stopped {why}"));
        _notifier.Log.Fault(error);
    }

    private void Reap()
    {
        var process = _launcher.Close();
        var end = new WorkerEnd(new ErrorInfo(ErrorKind.WorkerDied, Outcome.Unknown, $"{Describe()} could not be stopped.") { IsFatal = true }, false);
        try
        {
            using (process)
            {
                _link.Sender.Dispose();
                end = Stop(process);
            }

            _notifier.Recorder.WorkerEnded(_link, end.Cause?.Kind);
            if (end.Cause is null && process is not null)
            {
                _notifier.Log.WorkerClosed(process.Id);
            }
        }
        finally
        {
            _link.Channels.EndAll(end);
            _completion.SetResult();
        }
    }

    private WorkerEnd Stop(WorkerProcess? process)
    {
        var wasKilled = process is not null && StopProcess(process);

        // Behind a command it may be on another host, with frames lost on the way.
        var isExact = process is null || (_readerThread!.Join(DrainWait) && _reader.HasReadToEnd && _notifier.Options.Template?.Command is null);
        ErrorInfo? cause;
        lock (_gate)
        {
            if (_isClosed)
            {
                return new WorkerEnd(null, isExact);
            }

            cause = _cause;
        }

        return new WorkerEnd(Explain(cause, process, wasKilled), isExact);
    }

    /// <summary>Returns whether it had to be killed.</summary>
    private bool StopProcess(WorkerProcess process)
    {
        // At the end of its input a worker cancels the query on the server, which a kill would leave running, and exits.
        // The sender may not have been given the pipe yet.
        process.Input.Dispose();
        var mayTakeTime = Volatile.Read(ref _cause) is null or { Kind: ErrorKind.Connect } || _reader.Plan!.Driver != DriverKind.Sqlite;
        if (process.WaitForExit(mayTakeTime ? ExitWait : TimeSpan.Zero))
        {
            return false;
        }

        process.Kill();
        return true;
    }

    private ErrorInfo Explain(ErrorInfo? cause, WorkerProcess? process, bool wasKilled)
    {
        var stderr = process?.ReadStderrTail();
        var tail = string.IsNullOrEmpty(stderr) ? string.Empty : $" The end of its stderr:{Environment.NewLine}{stderr}{Environment.NewLine}";
        if (cause is not null)
        {
            return cause.Kind == ErrorKind.Protocol ? cause with { Message = cause.Message + tail } : cause;
        }

        var how = wasKilled ? "closed its pipe, and was killed" : ExitCodes.Describe(process!.ExitCode);
        var when = _reader.Frames.IsMidFrame ? " in the middle of a frame" : !_reader.IsGreeted ? " before it had greeted as a worker does" : string.Empty;
        return new ErrorInfo(ErrorKind.WorkerDied, Outcome.Unknown, $"{Describe()} {how}{when}.{tail}") { IsFatal = true, IsTransient = true };
    }
}
