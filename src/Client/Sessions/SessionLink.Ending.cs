using AsyncDb.Processes;
using AsyncDb.Protocol;
using AsyncDb.Requests;
using AsyncDb.Timing;

namespace AsyncDb.Sessions;

// How a session ends: with its worker if it is the only one that the worker is for, and else alone.
internal sealed partial class SessionLink
{
    private readonly TaskCompletionSource<AsyncDbException?> _completion = new(TaskCreationOptions.RunContinuationsAsynchronously);

    // _gate guards these too.
    private volatile ErrorInfo? _cause;
    private volatile bool _hasFailedAll;
    private bool _isClosed;
    private AsyncDbException? _fatal;

    /// <summary>Gives the fatal error, or null, once the session's connection is closed and every request is finished.</summary>
    public Task<AsyncDbException?> Completion => _completion.Task;

    public bool HasFailed => _cause is not null;

    private bool EndsWorker => !Worker.IsShared && Worker.Channels.Sessions.Length <= 1;

    public void Kill() => Fail(new ErrorInfo(ErrorKind.WorkerDied, Outcome.Unknown, $"{Describe()} was killed by a call to Kill."));

    /// <summary>The one way that a session fails. Safe to enter again, and the first cause counts.</summary>
    public void Fail(ErrorInfo cause)
    {
        var endsWorker = EndsWorker;
        lock (_gate)
        {
            if (_cause is not null || _isClosed || _hasFailedAll)
            {
                return;
            }

            RefuseAfter(_cause = cause with { IsFatal = true });
            _queue.SendableId = 0;
            if (!endsWorker)
            {
                Worker.Sender.AppendControl(FrameType.Abort, 0, Number);
                _watchdog.ExpectEnd();
            }
        }

        if (endsWorker)
        {
            Worker.Fail(cause);
        }
        else
        {
            Worker.Sender.Flush();
        }
    }

    void IWorkerChannel.OnWorkerEnded(WorkerEnd end)
    {
        FailAll(end.Cause ?? Disposed with { Message = "The worker had been closed.", IsTransient = true }, end.IsExact);
        Complete();
    }

    private void RefuseAfter(ErrorInfo cause) =>
        _refusal ??= Disposed with { Message = $"The handle was closed by an earlier error: {cause.Message}" };

    private void CheckDeadlines()
    {
        string? timeout;
        bool isStuck;
        lock (_gate)
        {
            var now = Clock.Now;
            isStuck = _watchdog.HasOutstayedEnd(now) && !Worker.IsEnding;
            timeout = _cause is null && !Worker.IsEnding ? _watchdog.FindTimeout(now) : null;
        }

        if (isStuck)
        {
            Worker.GiveUp();
        }
        else if (timeout is not null)
        {
            Fail(new ErrorInfo(ErrorKind.Timeout, Outcome.Unknown, $"{Describe()} {timeout}") { IsTransient = true });
        }
    }

    /// <summary>The worker has closed the session's connection.</summary>
    private void OnEnded()
    {
        // It is then on its way out, and the app should hear of the end only when the process is gone.
        if (!Worker.IsShared && Worker.IsEnding)
        {
            return;
        }

        FailAll(workerCause: null, isExact: true);
        Worker.Remove(this);
        Complete();
    }

    private void Complete()
    {
        lock (_gate)
        {
            _watchdog.Dispose();
        }

        _completion.TrySetResult(_fatal);
    }

    /// <summary>Finishes what is left, once the session can have no further effect. Only the first call counts.</summary>
    private void FailAll(ErrorInfo? workerCause, bool isExact)
    {
        List<Request> requests;
        ErrorInfo cause;
        lock (_gate)
        {
            if (_hasFailedAll || _isClosed)
            {
                _stalls.Dispose();
                return;
            }

            cause = _cause ??= workerCause ?? throw new ProtocolException("the end of a session that had neither failed nor been closed");
            _hasFailedAll = true;
            RefuseAfter(cause);
            _stalls.Dispose();
            requests = _queue.RemoveAll();
        }

        _fatal = new AsyncDbException(FinishAll(requests, cause, isExact), requests.Count > 0 ? requests[0].Site : Site);
        Notifier.Log.WorkerFailed(ProcessId, Name?.ToString(), _fatal);
        Notifier.ReportFatal(_fatal);
    }

    /// <summary>Gives the error of the first.</summary>
    private ErrorInfo FinishAll(List<Request> requests, ErrorInfo cause, bool isExact)
    {
        var count = requests.Count(request => request is not (CloseRequest or ConnectRequest or { LeadsWay: true }));
        cause = count > 1 && cause.Kind != ErrorKind.Connect ? cause with { Message = $"{cause.Message} {count} requests were queued." } : cause;
        var unknown = cause with { Outcome = Outcome.Unknown };
        var notRun = cause with { Outcome = Outcome.NotRun };

        // A session sends all earlier replies, or a horizon, before each lasting effect, and starts nothing after a fatal answer.
        var answer = _receiver.FatalAnswer;
        ErrorInfo? first = null;
        foreach (var request in requests)
        {
            var wasReached = (!isExact && answer is null) || request == requests[0] || request.Dispatch.Id <= _receiver.Horizon;
            var mayHaveRun = wasReached && request != _connect && Worker.Sender.HasHandedOver(request);
            var error = request == answer?.Request ? cause with { Outcome = answer.Value.Error.Outcome } : mayHaveRun ? unknown : notRun;
            first ??= error;
            request.Finish(error);
        }

        return first ?? notRun;
    }
}
