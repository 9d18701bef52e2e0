using AsyncDb.Protocol;
using AsyncDb.Sql;
using AsyncDb.Worker.Drivers;
using AsyncDb.Worker.Requests;

namespace AsyncDb.Worker.Sessions;

/// <summary>Binds and runs the statements of an exec request.</summary>
internal sealed class ScriptRunner(Driver driver, TransactionRules rules)
{
    private const int MaxRecurringStatements = 16;

    private readonly ReplyWriter _replies = driver.Setup.Replies;
    private readonly Arguments _arguments = new();

    public LastStatement Last { get; } = new();

    /// <summary>Whether the request that ran last was a script that failed after it may have changed the session.</summary>
    public bool LeftSettings { get; private set; }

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
        LeftSettings = false;
        try
        {
            var script = Bind(request);
            Confinement.Check(request, script);
            Run(request.Text, script, request.IsCommand);
        }
        finally
        {
            _arguments.Clear();
        }
    }

    /// <summary>Runs SQL inside a block, with the list of arguments that starts at <paramref name="offset"/>.</summary>
    public void RunInBlock(RequestText text, byte[] arguments, int offset)
    {
        try
        {
            var script = BindInBlock(text, arguments, offset);
            if (script.Statements is not [{ Kind: StatementKind.Query or StatementKind.Write }])
            {
                driver.LeaveSharedCommit();
            }

            Run(text, script, separately: false);
        }
        finally
        {
            _arguments.Clear();
        }
    }

    /// <summary>Offers a step to be sent ahead of its <see cref="RunInBlock"/>.</summary>
    public bool TrySendAhead(IStepSender sender, RequestText text, byte[] arguments, int offset, bool isCounted)
    {
        try
        {
            return !text.PlanEachTime && sender.TryAdd(BindInBlock(text, arguments, offset).Statements[0], _arguments, isCounted);
        }
        finally
        {
            _arguments.Clear();
        }
    }

    /// <summary>Completes a request of a batch, whose statement the driver has sent already.</summary>
    public void RunSent(WorkerRequest request, Action writeResult)
    {
        LeftSettings = false;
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
            RunScript(new RequestText(sql), script, separately: true);
        }
        finally
        {
            _replies.DiscardResults();
            Last.Forget();
        }
    }

    public void CopyOut(WorkerRequest request)
    {
        request.Text.Parse(driver.Dialect, ArgumentStyle.None).RefuseUnboundName();
        rules.Before(StatementKind.Query);
        driver.CopyOut(request.Text.Value);
        Conclude(StatementKind.Query);
    }

    public SqlScript ParseInBlock(RequestText text, byte[] arguments, int offset) => Parse(driver.Setup.Interrupter.Current!, text, arguments, offset);

    private SqlScript Parse(WorkerRequest request, RequestText text, byte[] arguments, int offset) => text.Parse(
        driver.Dialect, request.IsCommand && driver.Dialect == SqlDialect.Sqlite ? ArgumentStyle.Prefixed : Arguments.StyleOf(arguments, offset));

    private SqlScript Parse(WorkerRequest request) => Parse(request, request.Text, request.Payload, 0);

    private SqlScript Bind(WorkerRequest request)
    {
        var script = Parse(request);
        _arguments.Load(request.Payload, 0);
        _arguments.Match(script, (request.Options & RequestOptions.AllowUnusedArguments) != 0);
        return script;
    }

    private SqlScript BindInBlock(RequestText text, byte[] arguments, int offset)
    {
        var script = ParseInBlock(text, arguments, offset);
        _arguments.Load(arguments, offset);
        _arguments.Match(script, allowUnused: driver.Setup.Interrupter.Current is { IsBatchOfCommands: true });
        return script;
    }

    private void Run(RequestText text, SqlScript script, bool separately)
    {
        if (script.Statements is [var sole])
        {
            RunStatement(text, script, sole);
        }
        else
        {
            RunScript(text, script, separately);
        }
    }

    private void RunStatement(RequestText text, SqlScript script, SqlStatement statement)
    {
        Last.Note(text.Value, script, statement);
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
            driver.Execute(statement, _arguments, mayRecur: !text.PlanEachTime && script.Statements.Length <= MaxRecurringStatements);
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
            var consequence = kind == StatementKind.Query ? "A function that the query calls may have written." : "The statement itself ran to its end.";
            throw new RequestException(kind == StatementKind.Query && !driver.FunctionMayHaveWritten
                ? refusal with { Outcome = Outcome.Failed }
                : refusal with { Outcome = Outcome.Unknown, Message = $"{refusal.Message} {consequence}" });
        }
    }

    private void RunScript(RequestText text, SqlScript script, bool separately)
    {
        var run = new ScriptRun(driver, rules, text.Value, script, statement => RunStatement(text, script, statement));
        var hasFailed = true;
        var changedBefore = driver.Marks & SessionStatus.Changed;
        driver.Marks &= ~SessionStatus.Changed;
        try
        {
            run.Run(separately);
            hasFailed = false;
        }
        finally
        {
            // A reset costs earlier requests their temporary tables, so the words' guess yields to what the driver has seen.
            LeftSettings = hasFailed && run.LeftSettings && (driver.Dialect != SqlDialect.Sqlite || (driver.Marks & SessionStatus.Changed) != 0);
            driver.Marks |= changedBefore;
        }
    }
}
