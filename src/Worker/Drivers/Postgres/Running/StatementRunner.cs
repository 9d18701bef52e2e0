using System.Diagnostics;
using AsyncDb.Sql;
using AsyncDb.Worker.Loop;
using Npgsql;

namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>Runs one statement by itself, and decides what its failure means.</summary>
internal sealed class StatementRunner(Backend backend)
{
    private const string StreamSavepoint = "asyncdb_stream";

    private readonly Interrupter _interrupter = backend.Setup.Interrupter;
    private readonly ReplyWriter _replies = backend.Setup.Replies;
    private readonly StatementPreparer _preparer = new(backend);
    private bool _wasStale;
    private bool _hasRun;

    public ResultReader Results { get; } = new(backend);

    /// <summary>The statement that was sent last, if it was prepared.</summary>
    public PreparedStatement? Last { get; set; }

    public void Execute(SqlStatement statement, Arguments arguments, bool mayRecur)
    {
        if (statement.Kind == StatementKind.Other && (StatementWords.CopiesWithClient(statement, "from") || StatementWords.CopiesWithClient(statement, "to")))
        {
            throw RequestException.Usage("This COPY exchanges data with the app. Use CopyInAsync for COPY FROM STDIN, and CopyOutAsync for COPY TO STDOUT.");
        }

        backend.Ready();
        (_wasStale, _hasRun) = (false, false);
        var wasInTransaction = backend.InTransaction;
        try
        {
            var binding = Binding.Of(statement, arguments, backend.Types, mayAsk: true)!;
            backend.Redaction = binding.CreateRedactor;
            if (wasInTransaction && _replies.MayBeLeft && IsStoppable(statement))
            {
                StreamInTransaction(statement, arguments, binding, mayRecur);
            }
            else
            {
                Run(statement, arguments, binding, mayRecur, mayStop: !wasInTransaction);
            }
        }
        catch (ServerErrorException failure)
        {
            if (failure.Error.SqlState == PostgresErrorCodes.InternalError)
            {
                // This is how the server says that a type's number is no longer in use.
                backend.Types.Clear();
            }

            var error = ErrorOf(failure.Error, statement, _wasStale);
            throw new RequestException(_hasRun && !wasInTransaction && MayCommitAsItGoes(statement) ? error with { Outcome = Outcome.Unknown } : error);
        }
        finally
        {
            backend.Redaction = null;
            NoteEffects(statement);
        }
    }

    public ErrorInfo ErrorOf(ServerError error, SqlStatement statement, bool wasStale)
    {
        var info = backend.ErrorOf(error, statement);
        if (error.SqlState is PostgresErrorCodes.SyntaxError or PostgresErrorCodes.UndefinedFunction && StatementWords.LacksArguments(statement))
        {
            return info with { Kind = ErrorKind.Usage, Message = $"The SQL has a ? placeholder, and the call gave no argument for it. The server said: {info.Message}" };
        }

        if (!wasStale && error.SqlState == PostgresErrorCodes.InvalidSqlStatementName && error.Message.Contains(PreparedStatements.NameStart, StringComparison.Ordinal))
        {
            return info with
            {
                Message = "The server has lost a statement that was prepared a moment ago. Behind a pooler such as PgBouncer in transaction mode, " +
                    $"set DbOptions.StatementCacheSize to 0. The server said: {info.Message}",
            };
        }

        return !wasStale ? info : info with
        {
            IsTransient = true,
            Hint = error.SqlState == PostgresErrorCodes.InvalidSqlStatementName
                ? "Run the transaction again. Behind a pooler such as PgBouncer in transaction mode, set DbOptions.StatementCacheSize to 0."
                : "Another session changed the schema. Run the transaction again.",
        };
    }

    // Going back to a savepoint would also let go of the rows that a "for update" has locked and the app has seen.
    private bool IsStoppable(SqlStatement statement) =>
        statement.Kind == StatementKind.Query && !(_replies.MayBeLeft && backend.InTransaction && StatementWords.LocksRows(statement));

    // Stopping a query fails its transaction, unless there is a savepoint to go back to.
    private void StreamInTransaction(SqlStatement statement, Arguments arguments, Binding binding, bool mayRecur)
    {
        backend.Run("savepoint " + StreamSavepoint);
        var hasOwnError = false;
        try
        {
            Run(statement, arguments, binding, mayRecur, mayStop: true);
        }
        catch (ServerErrorException failure) when (failure.Error.SqlState != PostgresErrorCodes.QueryCanceled || !_interrupter.IsCancelled)
        {
            hasOwnError = true;
            throw;
        }
        catch (Exception failure) when (failure is LinkLostException or RequestException { Error.IsFatal: true })
        {
            hasOwnError = true;
            throw;
        }
        finally
        {
            if (!hasOwnError)
            {
                backend.Run($"{(backend.Link.Status == 'E' || _replies.RowsRefused is not null ? $"rollback to {StreamSavepoint}; " : "")}release {StreamSavepoint}");
            }
        }
    }

    private void Run(SqlStatement statement, Arguments arguments, Binding binding, bool mayRecur, bool mayStop)
    {
        var isQuery = IsStoppable(statement);

        // Where stopping would fail the transaction, a result past the limit gets a second to end by itself.
        long? stopAfter = !isQuery ? null : mayStop ? 0 : Stopwatch.Frequency;
        var cancels = backend.Cancels;
        try
        {
            if (statement.Kind is >= StatementKind.Begin and not StatementKind.Commit)
            {
                // These never wait, and a cancel would only leave the transaction in doubt.
                Send(statement, null, arguments, binding, null);
            }
            else
            {
                using var region = _interrupter.Allow(isQuery);
                PrepareAndSend(statement, arguments, binding, mayRecur, stopAfter);
            }

            _replies.EndResult(Results.RowsAffected);
        }
        catch (ServerErrorException failure) when (failure.Error.SqlState == PostgresErrorCodes.QueryCanceled && backend.Cancels != cancels
            && isQuery && (_replies.IsStream || (_hasRun && Results.WasLeft)) && !_interrupter.IsCancelled)
        {
            // Stopped because no more rows were wanted.
            if (!_hasRun || !Results.GaveRows)
            {
                _replies.BeginResult(ColumnSet.None);
            }

            _replies.EndResult(0);
        }
    }

    private void PrepareAndSend(SqlStatement statement, Arguments arguments, Binding binding, bool mayRecur, long? stopAfter)
    {
        var keep = mayRecur && statement.Kind is StatementKind.Query or StatementKind.Write && backend.Statements.Accepts(statement.Text);
        if (keep && backend.Statements.Find(statement.Text, binding.Types) is { } cached && TrySendCached(statement, cached, arguments, binding, stopAfter))
        {
            return;
        }

        PreparedStatement? prepared = null;
        if (keep || binding.Types.Length > 0 || StatementWords.MayGiveTypedRows(statement))
        {
            prepared = _preparer.Prepare(statement.Text, binding.Types, keep);
            _interrupter.ThrowIfCancelled();
        }

        Send(statement, prepared, arguments, binding, stopAfter);
    }

    /// <summary>False if the statement did not run, and may work once it is prepared anew.</summary>
    private bool TrySendCached(SqlStatement statement, PreparedStatement cached, Arguments arguments, Binding binding, long? stopAfter)
    {
        try
        {
            Send(statement, cached, arguments, binding, stopAfter);
            return true;
        }
        catch (ServerErrorException failure) when (Results.IsStale(failure.Error) || (!Results.WasBound && failure.Error.IsInClass("22")))
        {
            // An argument that cannot be read may be meeting the type that its column used to have.
            backend.Statements.Evict(cached);
            if (Results.IsStale(failure.Error))
            {
                backend.NoteSchemaChange();
                _wasStale = backend.InTransaction;
            }

            if (backend.InTransaction)
            {
                throw;
            }

            return false;
        }
    }

    private void Send(SqlStatement statement, PreparedStatement? prepared, Arguments arguments, Binding binding, long? stopAfter)
    {
        var link = backend.Link;

        // A query may write through a function, so it is committed only once its reader has had room for every row.
        var holdsCommit = _replies.IsStream && statement.Kind == StatementKind.Query && !backend.InTransaction;
        Write(link.Output, statement, prepared, arguments, binding);
        if (holdsCommit)
        {
            link.Output.Flush();
        }
        else
        {
            link.Output.Sync();
        }

        Last = prepared;
        backend.MayHaveCommitted = statement.Kind == StatementKind.Commit || (!backend.InTransaction && statement.Kind < StatementKind.Begin);
        var start = Stopwatch.GetTimestamp();
        link.Send();
        var error = Results.Read(prepared, stopAfter, holdsCommit);
        (backend.MayHaveCommitted, _hasRun) = (false, Results.WasBound);
        var time = Stopwatch.GetElapsedTime(start);
        backend.NoteRoundTrip(time);
        prepared?.WasQuick = backend.IsQuick(time);
        if (error is not null)
        {
            throw new ServerErrorException(error);
        }
    }

    private static void Write(MessageWriter output, SqlStatement statement, PreparedStatement? prepared, Arguments arguments, Binding binding)
    {
        var isNamed = prepared is { Name.Length: > 0 };
        try
        {
            if (!isNamed)
            {
                output.Parse("", statement.Text, prepared?.DeclaredTypes);
            }

            if (prepared is null)
            {
                output.BindNothing();
            }
            else
            {
                binding.Write(output, prepared, statement, arguments);
            }

            if (!isNamed)
            {
                // The server holds a named statement to its description; this one was parsed anew.
                output.DescribePortal();
            }

            output.Execute();
        }
        catch
        {
            output.Clear();
            throw;
        }
    }

    private void NoteEffects(SqlStatement statement)
    {
        if (statement.Kind is StatementKind.Other or StatementKind.Standalone)
        {
            if (StatementWords.MayChangeSchema(statement))
            {
                backend.NoteSchemaChange();
            }

            if (StatementWords.StartsWith(statement, "reset", "discard"))
            {
                backend.NoteSettingsReset();
            }
        }
        else if (statement.Kind is StatementKind.Rollback or StatementKind.RollbackTo or StatementKind.Commit)
        {
            // A commit that fails is a rollback too.
            backend.NoteRollback();
        }
    }

    // The server does not say whether a procedure committed before it failed, but most databases have none that could.
    private bool MayCommitAsItGoes(SqlStatement statement)
    {
        if (statement.Kind != StatementKind.Standalone)
        {
            return false;
        }

        var isBlock = StatementWords.StartsWith(statement, "do");
        if (!isBlock && !StatementWords.StartsWith(statement, "call"))
        {
            return StatementWords.Mentions(statement, "concurrently");
        }

        if (isBlock && (StatementWords.Mentions(statement, "commit") || !StatementWords.Mentions(statement, "call")))
        {
            return StatementWords.Mentions(statement, "commit");
        }

        const string CommittingProcedure = "select from pg_catalog.pg_proc where prokind = 'p' and (prosrc ~* 'commit' or probin is not null) limit 1";
        List<string?[]> found = [];
        backend.MayHaveCommitted = true;
        return backend.Link.Query(CommittingProcedure, found) is not null || found.Count > 0;
    }
}
