using AsyncDb.Sql;
using AsyncDb.Worker.Drivers;
using AsyncDb.Worker.Requests;

namespace AsyncDb.Worker.Sessions;

/// <summary>Runs the requests whose input arrives in chunks, all or nothing.</summary>
internal sealed class BulkRunner(Driver driver, TransactionRules rules, LastStatement last)
{
    public long ExecuteMany(WorkerRequest request)
    {
        rules.Before(StatementKind.Write);
        var rows = new ArgumentRows(driver.Setup, request);
        if (rows.PeekStyle() is not { } style)
        {
            return 0;
        }

        rows.Script = request.Text.Parse(driver.Dialect, style);
        if (rows.Script.Statements is not [{ Kind: < StatementKind.Begin } statement])
        {
            throw RequestException.Usage("ExecMany takes exactly one statement, and not one that controls the transaction.");
        }

        last.Note(request.Text.Value, rows.Script, statement);
        driver.NoteStatement(statement);
        try
        {
            return AtomicBlock.Run(driver, rules, willWrite: true, () => RunRows(statement, rows));
        }
        catch (RequestException stopped) when (stopped.Error is { IsFatal: false, IsCancellation: false, RowIndex: { } row } error)
        {
            var consequence = driver.MayKeepChanges ? "and rows before it may have been stored" : "so no row was stored";
            throw new RequestException(error with { Message = $"Row {row + 1} (index {row}) failed, {consequence}. {error.Message}" });
        }
    }

    public long CopyIn(WorkerRequest request)
    {
        request.Text.Parse(driver.Dialect, ArgumentStyle.None).RefuseUnboundName();
        rules.Before(StatementKind.Write);

        // Without a savepoint its failure fails the transaction, as any statement's does.
        var runsBare = driver.Transaction == TransactionState.Open && driver.CopyRefusesSavepoint(request.Text.Value);
        return runsBare ? Copy() : AtomicBlock.Run(driver, rules, willWrite: true, Copy);

        long Copy() => driver.CopyIn(request.Text.Value, new ArgumentRows(driver.Setup, request));
    }

    private long RunRows(SqlStatement statement, ArgumentRows rows)
    {
        try
        {
            return driver.ExecuteMany(statement, rows);
        }
        catch (Exception exception) when (Failures.Describe(exception, driver) is { IsFatal: false, IsCancellation: false } error
            && (error.RowIndex ?? rows.Index) is >= 0 and var row)
        {
            throw new RequestException(error with { Outcome = Outcome.Failed, RowIndex = row });
        }
    }
}
