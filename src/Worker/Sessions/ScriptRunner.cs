using AsyncDb.Protocol;
using AsyncDb.Sql;
using AsyncDb.Worker.Drivers;
using AsyncDb.Worker.Loop;

namespace AsyncDb.Worker.Sessions;

/// <summary>Runs the statements of an exec request, and works out what a failure leaves behind.</summary>
internal sealed class ScriptRunner(Driver driver, TransactionRules rules)
{
    private const int MaxRecurringStatements = 16;

    private readonly ReplyWriter _replies = driver.Setup.Replies;
    private readonly Arguments _arguments = new();

    public LastStatement Last { get; } = new();

    public SqlStatement? SoleStatement(WorkerRequest request)
    {
        try
        {
            return Parse(request).Statements is [{ Kind: StatementKind.Query or StatementKind.Write } sole] ? sole : null;
        }
        catch (RequestException)
        {
            // Reported when the request runs alone.
            return null;
        }
    }

    public Arguments ArgumentsOf(WorkerRequest request)
    {
        Bind(request);
        return _arguments;
    }

    public void Run(WorkerRequest request)
    {
        try
        {
            var script = Bind(request);
            Confinement.Check(request, script);
            if (script.Statements is [var sole])
            {
                RunStatement(request.Text.Value, script, sole);
            }
            else
            {
                RunScript(request.Text.Value, script, (request.Options & RequestOptions.SeparateStatements) != 0);
            }
        }
        finally
        {
            _arguments.Clear();
        }
    }

    /// <summary>Completes a request of a batch, whose statement the driver has sent already.</summary>
    public void RunSent(WorkerRequest request, Action writeResult)
    {
        var script = Parse(request);
        var statement = script.Statements[0];
        Last.Note(request.Text.Value, script, statement);
        driver.NoteStatement(statement);
        writeResult();
        Conclude(statement.Kind);
    }

    /// <summary>Runs SQL whose results nobody sees.</summary>
    public void RunUnseen(WorkerRequest request, string sql)
    {
        _replies.Begin(request);
        _replies.Hold();
        try
        {
            var script = SqlScript.Parse(sql, driver.Dialect, ArgumentStyle.None);
            _arguments.Load([0], 0);
            _arguments.Match(script, allowUnused: false);
            RunScript(sql, script, separately: true);
        }
        finally
        {
            _replies.DiscardResults();
            Last.Forget();
        }
    }

    public void CopyOut(WorkerRequest request)
    {
        rules.Before(StatementKind.Query);
        driver.CopyOut(request.Text.Value);
        Conclude(StatementKind.Query);
    }

    private SqlScript Parse(WorkerRequest request) => request.Text.Parse(driver.Dialect, Arguments.StyleOf(request.Payload, 0));

    private SqlScript Bind(WorkerRequest request)
    {
        var script = Parse(request);
        _arguments.Load(request.Payload, 0);
        _arguments.Match(script, (request.Options & RequestOptions.AllowUnusedArguments) != 0);
        return script;
    }

    private void RunStatement(string sql, SqlScript script, SqlStatement statement)
    {
        Last.Note(sql, script, statement);
        if (!rules.Before(statement.Kind))
        {
            _replies.BeginResult(ColumnSet.None);
            _replies.EndResult(0);
            return;
        }

        driver.NoteStatement(statement);
        var before = driver.Transaction;
        var failed = true;
        try
        {
            driver.Execute(statement, _arguments, script.Statements.Length <= MaxRecurringStatements);
            failed = false;
        }
        catch (Exception exception) when (statement.Kind == StatementKind.Commit && Failures.Describe(exception, driver) is { IsFatal: false, IsCancellation: false })
        {
            // SQLite would leave the transaction open, to swallow the writes that are queued behind its commit.
            rules.Rollback();
            throw;
        }
        finally
        {
            rules.After(statement.Kind, before, failed);
        }

        Conclude(statement.Kind);
    }

    private void Conclude(StatementKind kind)
    {
        Last.Columns = _replies.Columns;
        if (_replies.RowsRefused is { } refusal)
        {
            throw new RequestException(kind == StatementKind.Query
                ? refusal with { Outcome = Outcome.Failed }
                : refusal with { Outcome = Outcome.Unknown, Message = $"{refusal.Message} The statement itself ran to its end." });
        }
    }

    private void RunScript(string sql, SqlScript script, bool separately)
    {
        var statements = script.Statements;
        if (statements.Length == 0 || separately || Array.Exists(statements, statement => statement.Kind >= StatementKind.Standalone))
        {
            RunSeparately(sql, script);
            return;
        }

        rules.Before(statements[0].Kind);
        if (driver.ErrorsFailTransaction && driver.Transaction != TransactionState.None)
        {
            // A savepoint would hide the failure from a commit that is already on its way.
            RunSeparately(sql, script, isAllOrNothing: true);
            return;
        }

        try
        {
            AtomicBlock.Run(driver, rules, Array.Exists(statements, statement => statement.Kind != StatementKind.Query), () => RunInBlock(sql, script));
        }
        catch (RequestException stopped) when (stopped.Error.StatementIndex is { } index)
        {
            var consequence = driver.MayKeepChanges ? "the database could not roll all of it back" : "the whole script was rolled back";
            throw new RequestException(InScript(stopped.Error, sql, script, index, consequence));
        }
    }

    private bool RunInBlock(string sql, SqlScript script)
    {
        for (var index = 0; index < script.Statements.Length; index++)
        {
            try
            {
                RunStatement(sql, script, script.Statements[index]);
            }
            catch (Exception exception) when (Failures.Describe(exception, driver) is { } error)
            {
                throw new RequestException(error with { StatementIndex = index });
            }
        }

        return true;
    }

    private void RunSeparately(string sql, SqlScript script, bool isAllOrNothing = false)
    {
        var statements = script.Statements;
        var (committed, pending, beganHere) = (false, false, false);
        for (var index = 0; index < statements.Length; index++)
        {
            var kind = statements[index].Kind;
            try
            {
                RunStatement(sql, script, statements[index]);
            }
            catch (Exception exception) when (Failures.Describe(exception, driver) is { } error)
            {
                // Left open, the script's own transaction would swallow the app's later writes.
                if (!error.IsFatal && (driver.Setup.Interrupter.Current!.IsShared
                    || (beganHere && Array.FindIndex(statements, index, later => later.Kind == StatementKind.Commit) >= 0)))
                {
                    rules.Rollback();
                }

                // The server has not heard of a cancel between two statements, or of an argument that was refused.
                if (isAllOrNothing && pending && !error.IsFatal && driver.Transaction == TransactionState.Open)
                {
                    driver.FailTransaction();
                }

                var stays = committed || (pending && !error.IsFatal && driver.Transaction == TransactionState.Open);
                var mayStay = stays || (pending && driver.MayKeepChanges);
                var outcome = mayStay ? Outcome.Unknown : index > 0 && error.Outcome == Outcome.NotRun ? Outcome.Failed : error.Outcome;
                var consequence = stays ? "statements before it took effect" : mayStay ? "statements before it may have taken effect" : "the rest did not run";
                throw new RequestException(InScript(error with { Outcome = outcome }, sql, script, index, consequence));
            }

            pending = (kind != StatementKind.Rollback || driver.MayKeepChanges)
                && (pending || kind is StatementKind.Write or StatementKind.Other or StatementKind.Standalone
                    || (kind == StatementKind.Query && driver.Dialect != SqlDialect.Sqlite));
            beganHere |= kind == StatementKind.Begin;
            if (driver.Transaction == TransactionState.None)
            {
                (committed, pending, beganHere) = (committed || pending, false, false);
            }
        }
    }

    private static ErrorInfo InScript(ErrorInfo error, string sql, SqlScript script, int index, string consequence)
    {
        if (script.Statements.Length == 1)
        {
            return error;
        }

        var line = sql.AsSpan(0, script.Statements[index].Offset).Count('\n') + 1;
        return error with
        {
            StatementIndex = index,
            Message = $"The script stopped at statement {index + 1} of {script.Statements.Length}, on line {line}; {consequence}. {error.Message}",
        };
    }
}
