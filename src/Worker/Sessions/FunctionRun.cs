using System.Diagnostics;
using AsyncDb.Functions;
using AsyncDb.Names;
using AsyncDb.Protocol;
using AsyncDb.Sql;
using AsyncDb.Worker.Drivers;
using AsyncDb.Worker.Functions;
using AsyncDb.Worker.Requests;

namespace AsyncDb.Worker.Sessions;

/// <summary>
/// One call of a function inside its transaction. Between statements the session is in a region of the interrupter that touches no
/// statement, so another thread can cancel the token, or commit the requests that a slow function is holding back.
/// </summary>
[System.Diagnostics.CodeAnalysis.SuppressMessage("Design", "CA1001", Justification = "The token source has no timer.")]
internal sealed class FunctionRun(Driver driver, ScriptRunner scripts, TextCache texts) : ITransactionHost
{
    private readonly Interrupter _interrupter = driver.Setup.Interrupter;
    private readonly CancellationTokenSource _stop = new();

    // _gate guards the fields below and the session, since the function may go on on other threads.
    private readonly Lock _gate = new();
    private Interrupter.Region _betweenStatements;
    private bool _isRunning;
    private bool _isInStatement;
    private OwnSavepoints _savepoints = OwnSavepoints.None;

    // An error that stands even if the function catches it.
    private ErrorInfo? _verdict;

    DriverKind ITransactionHost.Driver => driver.Setup.Settings.Driver;

    SqlDialect ITransactionHost.Dialect => driver.Dialect;

    CancellationToken ITransactionHost.CancellationToken => _stop.Token;

    private bool IsInTransaction => driver.SharesCommit || driver.Transaction != TransactionState.None;

    /// <summary>Gives its result, packed. The serializer is the app's code too, and may be as slow.</summary>
    public object? Call(AppFunctions functions, AppFunction function, object?[] values)
    {
        _interrupter.ThrowIfCancelled();
        _isRunning = true;
        _betweenStatements = _interrupter.AllowInstead(OnInterrupt);
        try
        {
            return functions.PackResult(function, Invoke(functions, function, function.Bind(this, values, functions.Values)));
        }
        finally
        {
            StopStatements();
            _betweenStatements.Dispose();
        }
    }

    void ITransactionHost.Exec(string sql, byte[] arguments, TimeSpan? timeout, bool planEachTime, IRowSink rows)
    {
        lock (_gate)
        {
            if (!_isRunning || _isInStatement)
            {
                throw RequestException.Usage(_isRunning
                    ? "A SQL function cannot use the WorkerTransaction whose statement has called it."
                    : "The function that was given this WorkerTransaction has returned, so its transaction is over.");
            }

            _isInStatement = true;
            _betweenStatements.Dispose();
            try
            {
                Run(texts.Get(sql).With(planEachTime), arguments, timeout, rows);
            }
            catch (Exception exception) when (Failures.Describe(exception, driver) is { } error)
            {
                _verdict ??= error is { IsFatal: true } or { IsCancellation: true } or { Code: Wire.NeedsWriterCode } || !IsInTransaction ? error : null;
                throw new RequestException(error);
            }
            finally
            {
                _isInStatement = false;
                _betweenStatements = _interrupter.AllowInstead(OnInterrupt);
            }
        }
    }

    private object? Invoke(AppFunctions functions, AppFunction function, object?[] arguments)
    {
        object? result = null;
        Exception? failure = null;
        try
        {
            result = function.Invoke(arguments);
        }
        catch (Exception exception)
        {
            failure = exception;
        }

        StopStatements();

        // The error of a statement that the function let through is reported as that of any statement is.
        var error = _verdict
            ?? (failure is IHasErrorInfo { Info: { IsFatal: false } info } ? info : null)
            ?? (failure is null ? null : functions.Describe(function, failure, Outcome.Failed));
        return error is null ? result : throw new RequestException(error with { Outcome = error.IsFatal ? error.Outcome : Outcome.Failed });
    }

    /// <summary>Waits for one that the function has left running on another thread.</summary>
    private void StopStatements()
    {
        lock (_gate)
        {
            _isRunning = false;
        }
    }

    private void Run(RequestText text, byte[] arguments, TimeSpan? timeout, IRowSink rows)
    {
        // Once its transaction has ended, a statement would commit by itself.
        if (_verdict is not null || !IsInTransaction)
        {
            throw _verdict is null ? Failures.CannotShare() : new RequestException(_verdict);
        }

        var statements = scripts.ParseInBlock(text, arguments, 0).Statements;
        foreach (var statement in statements)
        {
            Confinement.CheckInBlock(statement, driver.Dialect, allowsSavepoints: statements.Length == 1);
        }

        var savepoints = statements is [{ Kind: >= StatementKind.Savepoint } sole] ? _savepoints.After(sole, driver.Dialect) : _savepoints;
        driver.Setup.Replies.Divert(rows);
        var isComplete = false;
        try
        {
            RunWithin(timeout, text, arguments);
            isComplete = true;
            _savepoints = savepoints;
        }
        finally
        {
            driver.Setup.Replies.EndDiversion(isComplete);
        }
    }

    private void RunWithin(TimeSpan? timeout, RequestText text, byte[] arguments)
    {
        if (timeout is null)
        {
            scripts.RunInBlock(text, arguments, 0);
            return;
        }

        // A shared commit has a deadline of its own.
        driver.LeaveSharedCommit();
        _interrupter.Limit = Stopwatch.GetTimestamp() + (long)(timeout.Value.TotalSeconds * Stopwatch.Frequency);
        try
        {
            scripts.RunInBlock(text, arguments, 0);
        }
        catch (Exception exception) when (Failures.Describe(exception, driver) is { IsFatal: false } error && _interrupter.IsPastLimit)
        {
            throw new RequestException(error.IsCancellation
                ? new ErrorInfo(ErrorKind.Timeout, error.Outcome, "The statement was stopped at its Statement.Timeout.") { IsTransient = true }
                : error);
        }
        finally
        {
            _interrupter.Limit = 0;
        }
    }

    private void OnInterrupt()
    {
        // The token's callbacks are the app's code, and must not hold up this thread.
        _ = _stop.CancelAsync();
        driver.CommitEarlierRequests();
    }
}
