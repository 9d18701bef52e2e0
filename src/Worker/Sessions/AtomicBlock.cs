using AsyncDb.Sql;
using AsyncDb.Worker.Drivers;

namespace AsyncDb.Worker.Sessions;

/// <summary>Makes several statements all or nothing: a transaction of its own, or a savepoint in the app's.</summary>
internal static class AtomicBlock
{
    private const string Savepoint = "asyncdb_block";

    /// <summary>Runs <paramref name="body"/>. The rules must have admitted its statements.</summary>
    public static T Run<T>(Driver driver, TransactionRules rules, bool willWrite, Func<T> body)
    {
        var before = driver.Transaction;
        var isNested = before != TransactionState.None;
        if (isNested)
        {
            driver.Run($"savepoint {Savepoint}");
        }
        else
        {
            driver.Begin(TransactionMode.Plain(willWrite));
        }

        try
        {
            var result = body();
            if (isNested)
            {
                driver.Run($"release savepoint {Savepoint}");
            }
            else
            {
                driver.Setup.Outbox.Flush();
                driver.Commit();
            }

            return result;
        }
        catch (Exception exception) when (Failures.Describe(exception, driver) is { IsFatal: false } error)
        {
            if (!isNested)
            {
                rules.Rollback();
            }
            else if (driver.Transaction != TransactionState.None)
            {
                driver.Run($"rollback to savepoint {Savepoint}");
                driver.Run($"release savepoint {Savepoint}");
            }

            rules.After(StatementKind.Write, before, failed: true);
            var outcome = driver.MayKeepChanges ? Outcome.Unknown
                : error.Outcome == Outcome.NotRun && error.StatementIndex is null or 0 ? Outcome.NotRun
                : Outcome.Failed;
            throw new RequestException(error with { Outcome = outcome });
        }
    }
}
