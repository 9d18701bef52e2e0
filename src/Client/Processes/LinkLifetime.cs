using System.Diagnostics;
using AsyncDb.Names;
using AsyncDb.Platform;
using AsyncDb.Requests;

namespace AsyncDb.Processes;

/// <summary>
/// Starts a link's threads, and is the one path by which it ends, whether by a close, a death, a timeout or a protocol
/// error: stop the process, read what it still sent, fail what is left in order, and release everything. That takes no
/// new thread or descriptor.
/// </summary>
internal sealed class LinkLifetime
{
    private static readonly TimeSpan ExitWait = TimeSpan.FromSeconds(1);
    private static readonly TimeSpan DrainWait = TimeSpan.FromSeconds(1);

    private readonly WorkerLink _link;
    private readonly ConnectRequest _connect;
    private readonly ReplyReceiver _receiver;
    private readonly WorkerLauncher _launcher;
    private readonly LinkReader _reader;
    private readonly TaskCompletionSource<AsyncDbException?> _completion = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private readonly long _startedAt = Stopwatch.GetTimestamp();
    private Thread? _readerThread;
    private volatile bool _closedInOrder;

    // Under the link's lock.
    private ErrorInfo? _cause;
    private volatile bool _isEnding;

    public LinkLifetime(WorkerLink link, ConnectRequest connect)
    {
        (_link, _connect) = (link, connect);
        _receiver = new ReplyReceiver(link, this);
        _launcher = new WorkerLauncher(link.Options.Template);
        _reader = new LinkReader(link, this, connect, _launcher, _receiver);
    }

    public int? ProcessId => _launcher.Latest?.Id;

    public DatabaseName? Name => _reader.Name;

    public bool IsEnding => _isEnding;

    public Task<AsyncDbException?> Completion => _completion.Task;

    public void Start(Func<DatabaseName> name)
    {
        try
        {
            // As it is at the call, for relative paths.
            var directory = ConnectSettings.CurrentDirectory(_link.Options);
            Threads.Start("AsyncDb keeper", () => Keep(name, directory), _link.Notifier.Log.Fault);
        }
        catch (Exception error)
        {
            // There is no process, so this waits for nothing.
            End(StartFailure.Of(error));
            Reap();
        }
    }

    /// <summary>Until the greeting it names the command, which may be no worker at all.</summary>
    public string Describe() => _launcher.Latest is not { } process ? "The worker"
        : _receiver.IsGreeted ? $"The worker (process {process.Id})"
        : $"The worker (process {process.Id}, started as '{process.Command}')";

    public void OnConnected()
    {
        _link.Notifier.Log.WorkerStarted(ProcessId!.Value, Name!.ToString());
        _link.Notifier.Recorder.WorkerConnected(_startedAt);
        _link.Options.Template?.Replenish();
    }

    public void OnClosed()
    {
        _closedInOrder = true;
        End(null);
    }

    /// <summary>Begins the end. Without a cause the worker has gone, or is going, by itself.</summary>
    public void End(ErrorInfo? cause)
    {
        lock (_link.Gate)
        {
            // A fatal error that the worker sent may be read after its exit was seen.
            if (cause is not null && _cause is null && !_closedInOrder)
            {
                _cause = cause with { IsFatal = true };
                _link.RefuseAfter(_cause);
            }

            _isEnding = true;
            _link.StopWatching();
        }
    }

    /// <summary>The keeper thread: it starts the others, waits for the link's end, and cleans up.</summary>
    private void Keep(Func<DatabaseName> name, string? directory)
    {
        try
        {
            StartThreads(name, directory);
            End(_link.Watchdog.WaitForTimeout());
        }
        catch (Exception error)
        {
            OnFault(error);
        }

        Reap();
    }

    private void StartThreads(Func<DatabaseName> name, string? directory)
    {
        try
        {
            if (!Timers.TryStart())
            {
                throw new RequestException(Timers.Unavailable);
            }

            Threads.Start("AsyncDb writer", _link.Sender.RunWriter, OnFault);
            _readerThread = Threads.Start("AsyncDb reader", () => _reader.Run(name, directory), OnFault);
        }
        catch (Exception error)
        {
            End(StartFailure.Of(error));
        }
    }

    private void OnFault(Exception error)
    {
        var (kind, why) = error is OutOfMemoryException
            ? (ErrorKind.Limit, "because the app has no memory for its reply. Lower DbOptions.MaxResultBytes.")
            : (ErrorKind.WorkerDied, $"after an unexpected {error.GetType()} in the app. The log has the details.");
        End(new ErrorInfo(kind, Outcome.Unknown, $"{Describe()} was stopped {why}"));
        _link.Notifier.Log.Fault(error);
    }

    private void Reap()
    {
        var process = _launcher.Close();
        AsyncDbException? fatal = null;
        try
        {
            _link.Sender.Dispose();
            fatal = StopAndFailAll(process);
            _link.Notifier.Recorder.WorkerEnded(_link, fatal?.Kind);
            if (fatal is null)
            {
                _link.Notifier.Log.WorkerClosed(process!.Id);
            }
        }
        finally
        {
            process?.Dispose();
            _completion.SetResult(fatal);
        }
    }

    private AsyncDbException? StopAndFailAll(WorkerProcess? process)
    {
        var wasKilled = process is not null && Stop(process);
        var isDrained = process is not null && _readerThread!.Join(DrainWait) && _reader.HasReadToEnd;
        var stderr = process is null || _closedInOrder ? string.Empty : process.ReadStderrTail();

        List<Request> requests;
        ErrorInfo? cause;
        long handedOver;
        lock (_link.Gate)
        {
            cause = _closedInOrder ? null : Explain(_cause, process, wasKilled, stderr);
            if (cause is not null)
            {
                _link.RefuseAfter(cause);
            }

            handedOver = _link.Sender.HandedOver;
            requests = _link.Queue.RemoveAll();
        }

        return cause is null ? null : FailAll(requests, cause, handedOver, isDrained);
    }

    /// <summary>Returns whether it had to be killed.</summary>
    private bool Stop(WorkerProcess process)
    {
        // At the end of its input a worker cancels the query on the server, which a kill would leave running, and exits.
        // The sender may not have been given the pipe yet.
        process.Input.Dispose();
        var mayTakeTime = Volatile.Read(ref _cause) is null or { Kind: ErrorKind.Connect } || Name!.Driver != DriverKind.Sqlite;
        if (process.WaitForExit(mayTakeTime ? ExitWait : TimeSpan.Zero))
        {
            return false;
        }

        process.Kill();
        return true;
    }

    private ErrorInfo Explain(ErrorInfo? cause, WorkerProcess? process, bool wasKilled, string stderr)
    {
        var tail = stderr.Length == 0 ? string.Empty : $" The end of its stderr:{Environment.NewLine}{stderr}{Environment.NewLine}";
        if (cause is not null)
        {
            return cause.Kind == ErrorKind.Protocol ? cause with { Message = cause.Message + tail } : cause;
        }

        var how = wasKilled ? "closed its pipe, and was killed" : ExitCodes.Describe(process!.ExitCode);
        var when = _receiver.EndedMidFrame ? " in the middle of a frame" : !_receiver.IsGreeted ? " before it had greeted as a worker does" : string.Empty;
        return new ErrorInfo(ErrorKind.WorkerDied, Outcome.Unknown, $"{Describe()} {how}{when}.{tail}") { IsFatal = true, IsTransient = true };
    }

    private AsyncDbException FailAll(List<Request> requests, ErrorInfo cause, long handedOver, bool isDrained)
    {
        // A worker sends all earlier replies, or a horizon, before each lasting effect. That tells which requests had none,
        // if all that it sent was read. Behind a command it may be on another host, where neither holds for certain.
        var answer = _receiver.FatalAnswer;
        var isExact = answer is not null || (isDrained && _link.Options.Template?.Command is null);
        var others = requests.Count(request => request is not (CloseRequest or ConnectRequest)) - 1;
        cause = others > 0 && cause.Kind != ErrorKind.Connect ? cause with { Message = $"{cause.Message} {others + 1} requests were queued." } : cause;
        var (unknown, notRun) = (cause with { Outcome = Outcome.Unknown }, cause with { Outcome = Outcome.NotRun });

        ErrorInfo? first = null;
        foreach (var request in requests)
        {
            var mayHaveRun = request != _connect && request.Dispatch.EndOffset is > 0 and var end && end <= handedOver
                && (!isExact || request == requests[0] || request.Dispatch.Id <= _receiver.Horizon);
            var error = request == answer?.Request ? cause with { Outcome = answer.Value.Error.Outcome } : mayHaveRun ? unknown : notRun;
            first ??= error;
            request.Finish(error);
        }

        var fatal = new AsyncDbException(first ?? notRun, requests.Count > 0 ? requests[0].Site : _link.Site);
        _link.Notifier.Log.WorkerFailed(ProcessId, Name?.ToString(), fatal);
        _link.Notifier.ReportFatal(fatal);
        return fatal;
    }
}
