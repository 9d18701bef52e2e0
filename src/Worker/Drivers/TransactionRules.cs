using AsyncDb.Protocol;
using AsyncDb.Sql;
using AsyncDb.Worker.Requests;

namespace AsyncDb.Worker.Drivers;

/// <summary>
/// Keeps the app's idea of the transaction and the database's together. Requests are on their way before the app learns
/// of a failure, so only the worker can stop the rest of a broken transaction from running outside it.
/// </summary>
internal sealed class TransactionRules(Driver driver)
{
    // The database rolled the transaction back by itself, and the app has not ended it yet.
    private bool _isLost;

    private bool _hasSavepoint;

    // A commit of a failed transaction was refused. The next statement may still save it by a rollback to a savepoint.
    private bool _commitWasRefused;

    // The id of a request that failed to begin a transaction, until the app knows or ends that transaction.
    private long _failedBegin;
    private long _requestId;

    public bool AutoCommit { get; private set; } = true;

    /// <summary>The <c>InTransaction</c> attribute.</summary>
    public bool InTransaction => !AutoCommit || (NeedsEnding && !_commitWasRefused);

    public bool NeedsEnding => _isLost || driver.Transaction != TransactionState.None;

    private bool IsAborted => _isLost || _failedBegin != 0 || driver.Transaction == TransactionState.Failed;

    /// <summary>Called first for every request.</summary>
    public void Admit(WorkerRequest request)
    {
        _requestId = request.Id;
        driver.FunctionMayHaveCommitted &= _isLost;
        _failedBegin = request.OldestUnanswered > _failedBegin ? 0 : _failedBegin;
    }

    public bool AllowsBatch(WorkerRequest request) =>
        !_isLost && request.OldestUnanswered > _failedBegin
        && driver.Transaction is var state && (state == TransactionState.Open || (state == TransactionState.None && AutoCommit));

    public void SetAutoCommit(bool value)
    {
        var commits = value && !AutoCommit;
        AutoCommit = value;
        if (commits && NeedsEnding)
        {
            Commit();
        }
    }

    public void Begin(TransactionMode mode)
    {
        SettleRefusedCommit();
        if (InTransaction)
        {
            throw RequestException.Usage(AutoCommit
                ? "A transaction is open already. Commit it or roll it back first."
                : "With AutoCommit off a transaction is always open, so none can be begun.");
        }

        _failedBegin = _requestId;
        driver.Begin(mode);
        (_failedBegin, _hasSavepoint) = (0, false);
    }

    /// <summary>A commit that the database refuses ends the transaction, on every database.</summary>
    public void Commit()
    {
        RefuseCommitIfAborted();
        if (driver.Transaction == TransactionState.None)
        {
            if (AutoCommit)
            {
                throw RequestException.Usage("There is no transaction to commit. Call BeginWork first, or turn AutoCommit off.");
            }

            return;
        }

        try
        {
            driver.Commit();
        }
        catch (Exception exception) when (Failures.Describe(exception, driver) is { IsFatal: false } error)
        {
            if (error.IsCancellation)
            {
                _isLost = driver.Transaction == TransactionState.None;
            }
            else
            {
                Rollback();
            }

            throw;
        }
    }

    public void Rollback()
    {
        (_isLost, _commitWasRefused, _hasSavepoint, _failedBegin) = (false, false, false, 0);
        if (driver.Transaction != TransactionState.None)
        {
            driver.Rollback();
        }
    }

    /// <summary>Throws if the statement may not run. Returns false if what it asks for has happened already.</summary>
    public bool Before(StatementKind kind)
    {
        if (kind is StatementKind.Rollback or StatementKind.RollbackTo)
        {
            _commitWasRefused = false;
        }

        SettleRefusedCommit();
        if (kind == StatementKind.Begin)
        {
            _failedBegin = 0;
        }

        if (!IsAborted)
        {
            if (driver.Transaction == TransactionState.None)
            {
                _hasSavepoint = false;
                if (!AutoCommit && kind != StatementKind.Begin)
                {
                    // Begun only now, so that an idle session holds nothing on the server.
                    driver.Begin(TransactionMode.Plain(willWrite: false));
                }
            }

            return true;
        }

        var isStillOpen = driver.Transaction != TransactionState.None;
        switch (kind)
        {
            case StatementKind.Rollback:
                (_isLost, _failedBegin) = (false, 0);
                return isStillOpen;
            case StatementKind.RollbackTo when isStillOpen:
                return true;
            case StatementKind.Commit:
                RefuseCommitIfAborted();
                return true;
            default:
                throw Aborted(Outcome.NotRun, "so this statement was not run. Roll back to go on");
        }
    }

    /// <summary>Notes what a statement did to the transaction, which was in state <paramref name="before"/>.</summary>
    public void After(StatementKind kind, TransactionState before, bool failed)
    {
        _hasSavepoint |= kind == StatementKind.Savepoint && !failed;
        if (failed && driver.Transaction == TransactionState.None)
        {
            _isLost |= before != TransactionState.None && kind is not (StatementKind.Commit or StatementKind.Rollback);
            _failedBegin = kind == StatementKind.Begin ? _requestId : _failedBegin;
        }
    }

    private void SettleRefusedCommit()
    {
        if (_commitWasRefused)
        {
            Rollback();
        }
    }

    private void RefuseCommitIfAborted()
    {
        if (!IsAborted)
        {
            return;
        }

        var refusal = driver.MayKeepChanges && _failedBegin == 0
            ? Aborted(Outcome.Unknown, "so this commit was not run. A part of the transaction may have taken effect")
            : Aborted(Outcome.Failed, "so nothing of it was committed");
        if (_hasSavepoint && driver.Transaction == TransactionState.Failed)
        {
            _commitWasRefused = true;
        }
        else
        {
            Rollback();
        }

        throw refusal;
    }

    private RequestException Aborted(Outcome outcome, string consequence)
    {
        var cause = _failedBegin != 0 ? "The transaction could not be begun"
            : _isLost && driver.FunctionMayHaveCommitted ? "A function ended the transaction"
            : _isLost && driver.MayKeepChanges ? "The database ended the transaction by itself"
            : _isLost ? "The database rolled the transaction back after an earlier error"
            : "An earlier error failed the transaction";
        return new RequestException(new ErrorInfo(ErrorKind.TransactionAborted, outcome, $"{cause}, {consequence}.")
        {
            SqlState = driver.ErrorsFailTransaction ? "25P02" : null,
        });
    }
}
