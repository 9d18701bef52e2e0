using AsyncDb.Sql;
using AsyncDb.Worker.Drivers;

namespace AsyncDb.Worker.Sessions;

/// <summary>One run of a script: all or nothing as far as the database allows, and the truth about what a failure leaves behind.</summary>
internal sealed class ScriptRun(Driver driver, TransactionRules rules, string sql, SqlScript script, Action<SqlStatement> execute)
{
    private const string Trial = "asyncdb_trial";

    private readonly SqlStatement[] _statements = script.Statements;
    private readonly StatementEffect[] _effects = Array.ConvertAll(script.Statements, statement => StatementEffects.Of(statement, driver.Dialect));
    private readonly bool _isShared = driver.Setup.Interrupter.Current is { IsShared: true, IsBlock: false };
    private bool _hasTakenEffect;

    /// <summary>Whether a statement that has run may have changed the session in a way that no rollback took back.</summary>
    public bool LeftSettings { get; private set; }

    public void Run(bool separately)
    {
        if (separately || _statements.Length == 0 || Array.Exists(_statements, NeedsScriptAsWritten))
        {
            RunAsWritten(0, _statements.Length);
            return;
        }

        rules.Before(_statements[0].Kind);
        if (driver.Transaction == TransactionState.None)
        {
            RunInOwnTransaction();
        }
        else if (driver.ErrorsFailTransaction)
        {
            // A savepoint would hide the failure from a commit that is already on its way.
            RunAsWritten(0, _statements.Length, failsTransaction: true);
        }
        else
        {
            RunAtomically(0, _statements.Length);
        }
    }

    // The statement may not run in a transaction; it ends the transaction; it uses an enum value that the transaction has added.
    private static bool IsRefusalOfTransaction(ErrorInfo error) => error is { IsFatal: false, SqlState: "25001" or "2D000" or "55P04" };

    // Other providers' servers commit by themselves instead of refusing.
    private bool NeedsScriptAsWritten(SqlStatement statement) => statement.Kind >= StatementKind.Begin
        || (statement.Kind == StatementKind.Standalone && driver.Dialect is SqlDialect.MySql or SqlDialect.Generic);

    private void RunInOwnTransaction()
    {
        var start = CountOpeningPragmas();
        var end = Array.IndexOf(_effects, StatementEffect.NeedsAutoCommit, start) is >= 0 and var found ? found : _statements.Length;
        RunAsWritten(0, start);
        RunAsWritten(start < end ? RunAtomically(start, end) : start, _statements.Length);
    }

    /// <summary>Settings before the first write come before the begin too: it may be what they are for, as with a busy timeout.</summary>
    private int CountOpeningPragmas()
    {
        // A begin locks every file that is attached by then, also one that the script only reads. But SQLite does not wait for
        // the write lock of a file that the transaction has read.
        var locksAttached = driver.Dialect == SqlDialect.Sqlite && Array.Exists(_statements, StatementEffects.WritesAttachedFile);
        var count = 0;
        for (var index = 0; driver.Dialect == SqlDialect.Sqlite && index < _effects.Length && _effects[index] != StatementEffect.Writes; index++)
        {
            var staysInside = _effects[index] == StatementEffect.Reads || (!locksAttached && _statements[index].FirstWord(driver.Dialect).Is("attach"));
            count = staysInside ? count : index + 1;
        }

        return count;
    }

    /// <summary>Returns the index of the first statement that it left to be run: <paramref name="end"/>, unless the database refused one.</summary>
    private int RunAtomically(int start, int end)
    {
        int next;
        try
        {
            next = AtomicBlock.Run(driver, rules, _effects.AsSpan(start..end).Contains(StatementEffect.Writes), () => RunInBlock(start, end));
        }
        catch (Exception exception) when (Failures.Describe(exception, driver) is { } error)
        {
            // A shared session is reset after this.
            var settingsStay = LeftSettings && !_isShared;
            var consequence = driver.MayKeepChanges ? "the database could not roll all of it back"
                : _hasTakenEffect ? $"it was rolled back, except for what precedes statement {start + 1}"
                : settingsStay ? "it was rolled back, except for what it set on the connection"
                : "the whole script was rolled back";
            error = _hasTakenEffect || settingsStay ? error with { Outcome = Outcome.Unknown } : error;
            throw new RequestException(error.StatementIndex is { } index ? InScript(error, index, consequence) : error);
        }

        for (var index = start; index < next; index++)
        {
            NoteLasting(index);
        }

        return next;
    }

    private int RunInBlock(int start, int end)
    {
        // After one such statement any may be refused, since a procedure or block can add an enum value.
        var mayBeRefused = false;
        for (var index = start; index < end; index++)
        {
            var statement = _statements[index];
            try
            {
                mayBeRefused |= driver.Dialect == SqlDialect.Postgres && statement.Kind == StatementKind.Standalone;
                if (!mayBeRefused)
                {
                    Execute(index);
                }
                else if (!TryInTransaction(statement))
                {
                    return index;
                }
            }
            catch (Exception exception) when (Failures.Describe(exception, driver) is { } error)
            {
                throw new RequestException(error with { StatementIndex = index });
            }

            LeftSettings |= _effects[index] == StatementEffect.SetsSession;
        }

        return end;
    }

    /// <summary>False if PostgreSQL will not run it in this transaction, which the savepoint has kept whole: nothing before it runs twice.</summary>
    private bool TryInTransaction(SqlStatement statement)
    {
        var rows = driver.Setup.Replies.RowsWritten;
        driver.Run($"savepoint {Trial}");
        try
        {
            execute(statement);
        }
        catch (RequestException refusal) when (IsRefusalOfTransaction(refusal.Error) && driver.Setup.Replies.RowsWritten == rows)
        {
            driver.Run($"rollback to savepoint {Trial}");
            return false;
        }

        driver.Run($"release savepoint {Trial}");
        return true;
    }

    private void RunAsWritten(int start, int end, bool failsTransaction = false)
    {
        var work = new OpenWork(start);
        for (var index = start; index < end; index++)
        {
            var kind = _statements[index].Kind;
            var wasOpen = driver.Transaction != TransactionState.None;
            try
            {
                Execute(index);
            }
            catch (Exception exception) when (Failures.Describe(exception, driver) is { } error)
            {
                throw new RequestException(StopAt(index, error, work, failsTransaction));
            }

            LeftSettings |= _effects[index] is StatementEffect.SetsSession or StatementEffect.NeedsAutoCommit;
            work.IsOwn |= kind is StatementKind.Begin or StatementKind.Savepoint && !wasOpen;
            var settlesEarlierRequests = kind is > StatementKind.Begin and not StatementKind.Savepoint && wasOpen && !work.IsOwn;
            work.HasChanges |= settlesEarlierRequests || (kind < StatementKind.Begin && _effects[index] != StatementEffect.Reads);
            work.HasSavepointAfterChanges |= kind == StatementKind.Savepoint && work.HasChanges;
            if (driver.Transaction == TransactionState.None || _statements[index].Chains)
            {
                var wasUndone = kind == StatementKind.Rollback && work.IsOwn && !driver.MayKeepChanges;
                for (var done = work.Start; done <= index && work.HasChanges && !wasUndone; done++)
                {
                    NoteLasting(done);
                }

                work = new OpenWork(index + 1) { IsOwn = _statements[index].Chains };
            }
        }
    }

    private void Execute(int index)
    {
        execute(_statements[index]);
        if (_effects[index] == StatementEffect.Reads && driver.FunctionMayHaveWritten)
        {
            _effects[index] = StatementEffect.Writes;
        }
    }

    private ErrorInfo StopAt(int index, ErrorInfo error, OpenWork work, bool failsTransaction)
    {
        // Left open, the script's own transaction would swallow the app's later writes.
        var closer = _statements[work.Start].Kind == StatementKind.Savepoint ? StatementKind.Release : StatementKind.Commit;
        var wouldEndItsOwn = work.IsOwn && Array.FindIndex(_statements, index, later => later.Kind == closer || later.Kind == StatementKind.Commit) >= 0;
        if (!error.IsFatal && (_isShared || wouldEndItsOwn))
        {
            rules.Rollback();
        }

        // The server has not heard of a cancel between two statements, or of an argument that was refused.
        if (failsTransaction && work.HasChanges && !error.IsFatal && driver.Transaction == TransactionState.Open)
        {
            driver.FailTransaction();
        }

        var canBeCommitted = driver.Transaction == TransactionState.Open || (driver.Transaction == TransactionState.Failed && work.HasSavepointAfterChanges);
        var stays = _hasTakenEffect || (work.HasChanges && !error.IsFatal && canBeCommitted);
        var mayStay = stays || (work.HasChanges && driver.MayKeepChanges) || (LeftSettings && !_isShared);
        var outcome = mayStay ? Outcome.Unknown : index > 0 && error.Outcome == Outcome.NotRun ? Outcome.Failed : error.Outcome;
        var consequence = stays ? "statements before it took effect" : mayStay ? "statements before it may have taken effect" : "the rest did not run";
        return InScript(error with { Outcome = outcome }, index, consequence);
    }

    private void NoteLasting(int index)
    {
        _hasTakenEffect |= _effects[index] != StatementEffect.Reads;
        LeftSettings |= _effects[index] != StatementEffect.Reads && _statements[index].MayChangeSession;
    }

    private ErrorInfo InScript(ErrorInfo error, int index, string consequence)
    {
        if (_statements.Length == 1)
        {
            return error;
        }

        // The comments above a statement belong to its text.
        var firstWord = new SqlLexer(sql, driver.Dialect, _statements[index].Offset, sql.Length);
        firstWord.Next();
        var line = sql.AsSpan(0, firstWord.Start).Count('\n') + 1;
        return error with
        {
            StatementIndex = index,
            Message = $"The script stopped at statement {index + 1} of {_statements.Length}, on line {line}; {consequence}. {error.Message}",
        };
    }

    /// <summary>What the script has done since the database last committed or rolled back, from the statement at <paramref name="Start"/> on.</summary>
    private record struct OpenWork(int Start)
    {
        /// <summary>The script began the transaction.</summary>
        public bool IsOwn { get; set; }

        public bool HasChanges { get; set; }

        /// <summary>A rollback to it would save those changes from a failed transaction.</summary>
        public bool HasSavepointAfterChanges { get; set; }
    }
}
