using AsyncDb.Sql;
using AsyncDb.Worker.Drivers;

namespace AsyncDb.Worker.Sessions;

/// <summary>Makes several statements all or nothing: a transaction of its own, or a savepoint in the app's or in a shared commit.</summary>
internal static class AtomicBlock
{
    // A function may run a script, and on MySQL a savepoint replaces an earlier one of the same name.
    private const string InnerSavepoint = "asyncdb_statements";

    /// <summary>Runs the statements of a script, or rows. The rules must have admitted them.</summary>
    public static T Run<T>(Driver driver, TransactionRules rules, bool willWrite, Func<T> body) =>
        Run(driver, rules, TransactionMode.Plain(willWrite), InnerSavepoint, body, sender: null);

    /// <summary>Runs a batch or a function. The rules must have admitted it. With a <paramref name="sender"/>, the bounds may travel with the steps.</summary>
    public static T Run<T>(Driver driver, TransactionRules rules, TransactionMode mode, Func<T> body, IStepSender? sender) =>
        Run(driver, rules, mode, Driver.BlockSavepoint, body, sender);

    private static void RollBackTo(Driver driver, string savepoint)
    {
        try
        {
            driver.Run($"rollback to savepoint {savepoint}");
            driver.Run($"release savepoint {savepoint}");
        }
        catch (Exception exception) when (Failures.Describe(exception, driver) is { IsFatal: false })
        {
            // A function has released it, or it was never set. Nothing less than the whole transaction undoes the block then.
            if (driver.SharesCommit || driver.Transaction != TransactionState.None)
            {
                driver.Rollback();
            }
        }
    }

    private static T Run<T>(Driver driver, TransactionRules rules, TransactionMode mode, string savepoint, Func<T> body, IStepSender? sender)
    {
        var before = driver.Transaction;
        var sharesCommit = driver.SharesCommit;
        var isNested = sharesCommit || before != TransactionState.None;
        sender?.Open(isNested);
        if (!isNested)
        {
            driver.Begin(mode);
        }
        else if (sender is null)
        {
            driver.Run($"savepoint {savepoint}");
        }

        try
        {
            using var guard = driver.Guard();
            var result = body();
            if (driver.FindBreach(hasFailed: false) is { } breach)
            {
                throw new RequestException(breach);
            }

            if (sender is { HasSentEnd: true })
            {
                return result;
            }

            if (sharesCommit && !driver.SharesCommit)
            {
                throw Failures.CannotShare();
            }

            if (isNested)
            {
                driver.Run($"release savepoint {savepoint}");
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
            else if (driver.SharesCommit || driver.Transaction != TransactionState.None)
            {
                RollBackTo(driver, savepoint);
            }

            rules.After(StatementKind.Write, before, failed: true);
            var outcome = driver.MayKeepChanges ? Outcome.Unknown
                : error.Outcome == Outcome.NotRun && error.StatementIndex is null or 0 ? Outcome.NotRun
                : Outcome.Failed;
            throw new RequestException(error with { Outcome = outcome });
        }
    }
}
