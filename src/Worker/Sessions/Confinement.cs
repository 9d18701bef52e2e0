using AsyncDb.Protocol;
using AsyncDb.Sql;
using AsyncDb.Worker.Drivers;
using AsyncDb.Worker.Requests;

namespace AsyncDb.Worker.Sessions;

/// <summary>
/// Keeps a request from changing the transaction under those behind it: on a shared session none may be left open, and in a
/// scope none may be ended. Those requests are on their way already, so only the worker can see to it.
/// </summary>
internal static class Confinement
{
    private const string UseScopes = "Use BeginScopeAsync or InTransactionAsync, or send the whole transaction as one script.";

    /// <summary>Refuses a script, before any of it runs, whose words show that it would.</summary>
    public static void Check(WorkerRequest request, SqlScript script)
    {
        if (request.IsInScope)
        {
            if (Array.Exists(script.Statements, static statement => statement.Kind is StatementKind.Begin or StatementKind.Commit or StatementKind.Rollback))
            {
                throw RequestException.Usage("SQL in a scope cannot begin, commit or roll back. Use the scope's CommitAsync and RollbackAsync, or a nested scope.");
            }
        }
        else if (request.IsShared && !IsSelfContained(script))
        {
            throw RequestException.Usage($"A pool's callers share its connections, so a transaction cannot span requests. {UseScopes}");
        }
    }

    /// <summary>Refuses what would keep a batch or a function's transaction from being all or nothing.</summary>
    public static void CheckInBlock(SqlStatement statement, SqlDialect dialect, bool allowsSavepoints)
    {
        var isForSavepoint = statement.Kind is StatementKind.Savepoint or StatementKind.Release or StatementKind.RollbackTo;
        if (statement.Kind >= StatementKind.Begin && !(isForSavepoint && allowsSavepoints))
        {
            throw RequestException.Usage(isForSavepoint
                ? "A savepoint's statement cannot be a step of a batch, nor part of a function's script. A function can run it by itself."
                : "The request is one transaction, so its statements cannot begin, commit or roll back.");
        }

        // PostgreSQL says so itself. SQLite would ignore some of these, and MySQL would commit.
        if (statement.Kind == StatementKind.Standalone && dialect != SqlDialect.Postgres && StatementEffects.Of(statement, dialect) > StatementEffect.Writes)
        {
            throw RequestException.Usage("A rollback would not undo this statement, so it cannot be part of a request that is all or nothing. Run it with ExecAsync.");
        }
    }

    /// <summary>Undoes what the words did not show, such as a function's begin.</summary>
    public static void CheckAfter(WorkerRequest request, Driver driver, TransactionRules rules)
    {
        if (request.IsShared && rules.NeedsEnding)
        {
            rules.Rollback();
            var message = $"The request left a transaction open on a connection that the pool's callers share, so that transaction was rolled back. {UseScopes}";
            throw new RequestException(new ErrorInfo(ErrorKind.Usage, Outcome.Unknown, message));
        }

        if (request.IsInScope && request.Type == FrameType.AppFunction && !rules.NeedsEnding)
        {
            rules.After(StatementKind.Other, TransactionState.Open, failed: true);
            throw new RequestException(new ErrorInfo(ErrorKind.Usage, Outcome.Unknown, $"The function ended its scope's {driver.Name} transaction, so the scope can only be rolled back."));
        }
    }

    private static bool IsSelfContained(SqlScript script)
    {
        var (isOpen, isOpenBySavepoint) = (false, false);
        foreach (var statement in script.Statements)
        {
            switch (statement.Kind)
            {
                case StatementKind.Begin: isOpen = true; break;
                case StatementKind.Savepoint when !isOpen: isOpenBySavepoint = true; break;
                case StatementKind.Release: isOpenBySavepoint = false; break;
                case StatementKind.Commit or StatementKind.Rollback when script.Statements.Length == 1: return false;
                case StatementKind.Commit or StatementKind.Rollback: (isOpen, isOpenBySavepoint) = (statement.Chains, false); break;
            }
        }

        return !isOpen && !isOpenBySavepoint;
    }
}
