using System.Diagnostics;
using AsyncDb.Names;
using AsyncDb.Platform;
using AsyncDb.Protocol;
using AsyncDb.Requests;

namespace AsyncDb.Processes;

/// <summary>
/// Starts a link's worker, and is the one path by which it ends, whether by a close, a death, a timeout or a protocol
/// error: stop the process, read what it still sent, fail what is left in order, and release everything.
/// </summary>
internal sealed class LinkLifetime
{
    private static readonly TimeSpan ExitWait = TimeSpan.FromSeconds(1);
    private static readonly TimeSpan DrainWait = TimeSpan.FromSeconds(1);

    private readonly WorkerLink _link;
    private readonly ConnectRequest _connect;
    private readonly ReplyReceiver _receiver;
    private readonly TaskCompletionSource<WorkerProcess?> _started = new();
    private readonly TaskCompletionSource<AsyncDbException?> _completion = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private readonly long _startedAt = Stopwatch.GetTimestamp();
    private Thread? _reader;
    private volatile bool _readToEnd;
    private volatile bool _closedInOrder;

    // Under the link's lock.
    private ErrorInfo? _cause;
    private volatile bool _isEnding;

    public LinkLifetime(WorkerLink link, ConnectRequest connect)
    {
        (_link, _connect) = (link, connect);
        _receiver = new ReplyReceiver(link, this);
    }

    public int? ProcessId => _started.Task.IsCompleted ? _started.Task.Result?.Id : null;

    public DatabaseName? Name { get; private set; }

    public bool IsEnding => _isEnding;

    public Task<AsyncDbException?> Completion => _completion.Task;

    public void Start(Func<DatabaseName> name)
    {
        // As it is at the call, for relative paths.
        var directory = ConnectSettings.CurrentDirectory(_link.Options);
        _reader = Threads.Start("AsyncDb reader", () => Run(name, directory));
    }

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

            if (!_isEnding)
            {
                _isEnding = true;
                _link.Watchdog.Dispose();
                Threads.Start("AsyncDb reaper", Reap);
            }
        }
    }

    private void Run(Func<DatabaseName> name, string? directory)
    {
        var process = Launch(name, directory);
        _link.Notifier.Recorder.WorkerLaunched(_link);
        _started.SetResult(process);
        if (process is null)
        {
            return;
        }

        // A child of a wrapper command may keep the pipe open after the worker has died.
        process.WhenExited(() => End(null));
        lock (_link.Gate)
        {
            _link.Sender.Attach(process.Input);
        }

        _link.Sender.Flush();
        try
        {
            _receiver.Run(process.Output);
            _readToEnd = true;
            End(null);
        }
        catch (Exception error) when (ProtocolException.IsMalformedData(error))
        {
            End(new ErrorInfo(ErrorKind.Protocol, Outcome.Unknown, $"{_link.Describe()} was stopped because it sent {ProtocolException.Describe(error)}."));
        }
        catch (OutOfMemoryException)
        {
            End(new ErrorInfo(ErrorKind.Limit, Outcome.Unknown, $"{_link.Describe()} was stopped because the app has no memory for its reply. Lower DbOptions.MaxResultBytes."));
        }
    }

    private WorkerProcess? Launch(Func<DatabaseName> name, string? directory)
    {
        try
        {
            Name = name();
            _link.Notifier.Recorder.SetDatabase(Name);
            var payload = ConnectSettings.Encode(Name, _link.Options, directory);
            lock (_link.Gate)
            {
                // Taken out meanwhile, since the list has counted its size.
                _link.Queue.Unsent.Remove(_connect);
                _connect.Payload = payload;
                _link.Queue.Unsent.AddFirst(_connect);
            }

            return _link.Options.Template?.TakeSpare() ?? WorkerProcess.Start(_link.Options.Template, Name.Driver.ToString());
        }
        catch (Exception exception)
        {
            // The options' collections are the app's code, and an exception on this thread would end the app.
            var error = (exception as RequestException)?.Error
                ?? new ErrorInfo(ErrorKind.Connect, Outcome.NotRun, $"The worker could not be started. {exception.GetType()}: {exception.Message}");
            End(error with { Kind = ErrorKind.Connect, Outcome = Outcome.NotRun });
            return null;
        }
    }

    private void Reap()
    {
        var process = _started.Task.Result;
        var wasKilled = process is not null && Stop(process);
        _link.Sender.Dispose();
        var isDrained = _reader!.Join(DrainWait) && _readToEnd;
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

        var fatal = cause is null ? null : FailAll(requests, cause, handedOver, isDrained);
        process?.Dispose();
        if (fatal is null)
        {
            _link.Notifier.Log.WorkerClosed(process!.Id);
        }

        _link.Notifier.Recorder.WorkerEnded(_link, fatal?.Kind);
        _completion.SetResult(fatal);
    }

    /// <summary>Returns whether it had to be killed.</summary>
    private bool Stop(WorkerProcess process)
    {
        // At the end of its input a worker cancels the query on the server, which a kill would leave running, and exits.
        // The sender may not have been given the pipe yet.
        _link.Sender.Dispose();
        process.Input.Dispose();
        var mayTakeTime = Volatile.Read(ref _cause) is null or { Kind: ErrorKind.Connect } || Name!.Driver != DriverKind.Sqlite;
        if (process.WaitForExit(mayTakeTime ? ExitWait : TimeSpan.Zero))
        {
            return false;
        }

        process.Kill();
        process.WaitForExit(ExitWait);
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
        var when = _receiver.EndedMidFrame ? " in the middle of a frame" : _link.Queue.SendableId == 0 ? " before it had greeted as a worker does" : string.Empty;
        return new ErrorInfo(ErrorKind.WorkerDied, Outcome.Unknown, $"{_link.Describe()} {how}{when}.{tail}") { IsFatal = true, IsTransient = true };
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
