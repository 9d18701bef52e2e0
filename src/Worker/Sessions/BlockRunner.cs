using System.Data;
using System.Diagnostics;
using AsyncDb.Protocol;
using AsyncDb.Sql;
using AsyncDb.Values;
using AsyncDb.Worker.Drivers;
using AsyncDb.Worker.Functions;
using AsyncDb.Worker.Requests;

namespace AsyncDb.Worker.Sessions;

/// <summary>Runs the requests that are a whole transaction, and runs them again after a conflict as often as they allow.</summary>
internal sealed class BlockRunner(Driver driver, TransactionRules rules, ScriptRunner scripts)
{
    private const int LongestPauseMilliseconds = 250;

    private readonly ReplyWriter _replies = driver.Setup.Replies;
    private readonly Interrupter _interrupter = driver.Setup.Interrupter;
    private readonly TextCache _texts = new();

    /// <summary>Whether it may share a commit with other requests.</summary>
    public static bool MayJoinGroup(WorkerRequest request)
    {
        try
        {
            var arguments = new ValueCursor(request.Payload);
            return !BlockHeader.Read(ref arguments).ReadOnly;
        }
        catch (RequestException)
        {
            // Reported when the request runs alone.
            return false;
        }
    }

    /// <summary>Leaves its results in the reply.</summary>
    public void RunBatch(WorkerRequest request)
    {
        var arguments = new ValueCursor(request.Payload);
        var header = BlockHeader.Read(ref arguments);
        var batch = new BatchRun(driver, scripts, request.Text, arguments);
        try
        {
            Run(request, header, batch.Run, batch.Sender);
        }
        catch (RequestException failure) when (failure.Error.StatementIndex is not null)
        {
            throw batch.AtStep(failure.Error);
        }
    }

    /// <summary>Leaves its value in the reply.</summary>
    public void RunFunction(WorkerRequest request, AppFunctions functions)
    {
        var arguments = new ValueCursor(request.Payload);
        var header = BlockHeader.Read(ref arguments);
        var function = FunctionLoader.Load(request.Text.Value);
        if (!driver.SharesCommit)
        {
            // The function may end the process, which must not leave earlier requests in doubt.
            driver.Setup.Outbox.Flush();
        }

        Run(request, header, () =>
        {
            // Decoded for each try, since the function may change what it is given.
            var rest = arguments;
            var result = new FunctionRun(driver, scripts, _texts).Call(functions, function, rest.DecodeRest());

            // Before the commit, so that a result which cannot be sent undoes it.
            _replies.WriteValue(result);
        });
    }

    /// <summary>A serialization failure or a deadlock; on SQLite, a lock that could not be had.</summary>
    private static bool IsConflict(ErrorInfo error) =>
        error is { IsFatal: false, Outcome: not Outcome.Unknown }
        && error is { SqlState: "40001" or "40P01" } or { SqlState: null, Kind: ErrorKind.Database, IsTransient: true };

    private void Run(WorkerRequest request, BlockHeader header, Action body, IStepSender? sender = null)
    {
        rules.Before(StatementKind.Write);
        var isOwn = driver.Transaction == TransactionState.None;
        if (!isOwn && (header.ReadOnly || header.Isolation != IsolationLevel.Unspecified))
        {
            throw RequestException.Usage("Inside a transaction this request is a savepoint, so it cannot have an isolation level or be read-only by itself.");
        }

        var mode = new TransactionMode(header.Isolation, header.ReadOnly, WillWrite: !header.ReadOnly) { MayBeDeferred = true };
        for (var retries = 0; isOwn && !driver.SharesCommit && retries < header.MaxRetries; retries++)
        {
            if (TryRunHeld(mode, body, sender))
            {
                return;
            }

            Pause(retries);
            _replies.Begin(request);
        }

        RunOnce(mode, body, sender);
    }

    /// <summary>False after a conflict, of which the client then hears nothing.</summary>
    private bool TryRunHeld(TransactionMode mode, Action body, IStepSender? sender)
    {
        _replies.Hold();
        try
        {
            RunOnce(mode, body, sender);
        }
        catch (Exception exception) when (Failures.Describe(exception, driver) is { } error)
        {
            _replies.DiscardResults();
            return IsConflict(error) ? false : throw new RequestException(error);
        }

        _replies.ReleaseHeld();
        return true;
    }

    private void RunOnce(TransactionMode mode, Action body, IStepSender? sender) => AtomicBlock.Run(driver, rules, mode, () =>
    {
        body();
        if (sender is { HasSentEnd: true })
        {
            return true;
        }

        if (_interrupter.IsCancelled)
        {
            throw new RequestException(Interrupter.Cancellation(Outcome.Failed));
        }

        // A function may have caught the error that failed its transaction, whose commit would then pass for a success.
        return driver.SharesCommit || driver.Transaction == TransactionState.Open ? true : throw new RequestException(new ErrorInfo(
            ErrorKind.TransactionAborted, Outcome.Failed, "The function went on after an error that had failed its transaction, so nothing of it was committed."));
    }, sender);

    /// <summary>With jitter, so that those who failed together do not return together.</summary>
    private void Pause(int retries)
    {
        var milliseconds = Math.Min(4 << Math.Min(retries, 8), LongestPauseMilliseconds) * (1 - (Random.Shared.NextDouble() / 2));
        for (var start = Stopwatch.GetTimestamp(); Stopwatch.GetElapsedTime(start).TotalMilliseconds < milliseconds; Thread.Sleep(1))
        {
            _interrupter.ThrowIfCancelled();
        }
    }
}
