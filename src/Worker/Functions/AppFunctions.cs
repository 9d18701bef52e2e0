using System.Data;
using System.Data.Common;
using AsyncDb.Functions;
using AsyncDb.Protocol;
using AsyncDb.Sql;
using AsyncDb.Worker.Drivers;
using AsyncDb.Worker.Requests;

namespace AsyncDb.Worker.Functions;

/// <summary>Runs the app's functions in the session, and stands behind their <see cref="WorkerContext"/>.</summary>
internal sealed class AppFunctions(Driver driver, TransactionRules rules) : IFunctionHost
{
    private readonly Interrupter _interrupter = driver.Setup.Interrupter;
    private volatile bool _isRetiring;
    private bool _isInCall;
    private bool _isInSqlFunction;
    private bool _usedConnection;

    public AppValues Values { get; } = new(() => FunctionLoader.CreateSerializer(driver.Setup.Settings.FunctionSerializer));

    public bool IsRetiring => _isRetiring;

    /// <summary>Whether the latest <see cref="Call"/> may have changed the session. Only SQLite can tell that one did not.</summary>
    public bool ChangedSession { get; private set; }

    DbConnection IFunctionHost.Connection
    {
        get
        {
            if (_isInCall && !_usedConnection)
            {
                _usedConnection = true;
                driver.BeforeAppCode();
            }
            else if (_isInSqlFunction && !_isInCall)
            {
                driver.BeforeAppCode();
            }

            return driver.Connection;
        }
    }

    CancellationToken IFunctionHost.CancellationToken => _interrupter.Token;

    void IFunctionHost.Emit(object?[] values) => driver.Setup.Outbox.SendEvent(_interrupter.Current!.Id, values, driver.Setup.Settings.MaxMessageBytes);

    void IFunctionHost.Retire() => _isRetiring = true;

    public object? Call(string name, object?[] values)
    {
        ChangedSession = _usedConnection = false;
        var changedBefore = driver.Marks & SessionStatus.Changed;
        driver.Marks &= ~SessionStatus.Changed;
        try
        {
            return Run(name, values);
        }
        finally
        {
            ChangedSession = _usedConnection && (driver.Dialect != SqlDialect.Sqlite || (driver.Marks & SessionStatus.Changed) != 0);
            driver.Marks |= _usedConnection ? SessionStatus.Changed : changedBefore;
        }
    }

    public object? PackResult(AppFunction function, object? result)
    {
        try
        {
            var options = _interrupter.Current!.Options;
            return (options & RequestOptions.DropsResult) != 0
                ? null
                : Values.Pack(result, function.ResultType, mustKeepType: (options & RequestOptions.WantsDeclaredType) != 0);
        }
        catch (RequestException refusal)
        {
            throw ReplyWriter.CannotSend(refusal);
        }
    }

    public void CreateSqlFunction(string sqlName, string name)
    {
        var function = FunctionLoader.Load(name);
        var context = new WorkerContext(this);
        driver.CreateFunction(new SqlFunction(sqlName, function.ArgumentCount, Evaluate)
        {
            IsDeterministic = function.IsDeterministic,
            TakesContext = function.TakesContext,
        });

        object? Evaluate(object?[] values)
        {
            var arguments = function.Bind(context, values);
            var wasInSqlFunction = _isInSqlFunction;
            _isInSqlFunction = true;
            try
            {
                return function.Invoke(arguments);
            }
            catch (Exception exception)
            {
                throw new RequestException(Describe(function, exception, Outcome.Failed));
            }
            finally
            {
                _isInSqlFunction = wasInSqlFunction;
            }
        }
    }

    private object? Run(string name, object?[] values)
    {
        var function = FunctionLoader.Load(name);
        var arguments = function.Bind(new WorkerContext(this), values, Values);
        rules.Before(StatementKind.Other);
        var (before, mark) = (driver.Transaction, driver.WriteMark);
        object? result = null;
        Exception? failure = null;
        using (_interrupter.Allow())
        {
            _isInCall = true;
            try
            {
                result = function.Invoke(arguments);
            }
            catch (Exception exception)
            {
                failure = exception;
            }

            _isInCall = false;
        }

        if (_usedConnection)
        {
            TakeConnectionBack(function, failure);
        }

        // Even without asking for the connection, it may have used one that it kept.
        ReviewTransaction(before, hasFailed: failure is not null);
        var mayHaveWritten = mark is null ? _usedConnection : mark != driver.WriteMark;
        return failure is null ? PackResult(function, result) : throw new RequestException(Describe(function, failure, mayHaveWritten ? Outcome.Unknown : Outcome.Failed));
    }

    private void TakeConnectionBack(AppFunction function, Exception? failure)
    {
        if (driver.Connection.State is ConnectionState.Closed or ConnectionState.Broken)
        {
            var message = $"The connection was closed or lost during the function {function.Name}. {failure?.Message}";
            throw new RequestException(new ErrorInfo(ErrorKind.ConnectionLost, Outcome.Unknown, message.TrimEnd()) { IsFatal = true });
        }

        driver.AfterAppCode();
    }

    private void ReviewTransaction(TransactionState before, bool hasFailed)
    {
        var breach = driver.FindBreach(hasFailed);
        rules.After(StatementKind.Other, before, hasFailed || breach is not null || driver.MayKeepChanges);
        if (breach is not null)
        {
            throw new RequestException(breach with { Outcome = Outcome.Unknown });
        }

        driver.FunctionMayHaveCommitted |= before != TransactionState.None && driver.Transaction == TransactionState.None;
        if (before == TransactionState.None && hasFailed && _usedConnection)
        {
            // A transaction that the function began and could not end would swallow the app's later writes.
            rules.Rollback();
        }
    }

    public ErrorInfo Describe(AppFunction function, Exception exception, Outcome outcome)
    {
        var fromDatabase = driver.Translate(exception);
        if (_interrupter.IsRequested && (exception is OperationCanceledException || fromDatabase is { IsCancellation: true }))
        {
            return Interrupter.Cancellation(outcome);
        }

        return exception switch
        {
            OutOfMemoryException => Failures.OutOfMemory(outcome),
            RequestException { Error.Kind: ErrorKind.Limit } limit => limit.Error with { Outcome = outcome },
            _ => new ErrorInfo(ErrorKind.Function, outcome, $"The function {function.Name} threw {exception.GetType()}: {exception.Message}")
            {
                SqlState = fromDatabase?.SqlState,
                Code = fromDatabase?.Code ?? 0,
                StackTrace = exception.ToString(),
            },
        };
    }
}
