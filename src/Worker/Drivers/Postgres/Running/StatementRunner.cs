using System.Diagnostics;
using AsyncDb.Sql;
using AsyncDb.Worker.Requests;
using Npgsql;

namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>Runs one statement by itself, and decides what its failure means.</summary>
internal sealed class StatementRunner(Backend backend)
{
    private const string StreamSavepoint = "asyncdb_stream";
    private const int MaxDescriptions = 3;

    private readonly Interrupter _interrupter = backend.Setup.Interrupter;
    private readonly ReplyWriter _replies = backend.Setup.Replies;
    private readonly StatementPreparer _preparer = new(backend);
    private bool _hasRun;
    private bool _effectsStay;

    public ResultReader Results { get; } = new(backend);

    /// <summary>The statement that was sent last, if it was prepared.</summary>
    public PreparedStatement? Last { get; set; }

    public void Execute(SqlStatement statement, Arguments arguments, bool mayRecur)
    {
        if (statement.Kind == StatementKind.Other && (StatementWords.CopiesWithClient(statement, "from") || StatementWords.CopiesWithClient(statement, "to")))
        {
            throw RequestException.Usage("This COPY exchanges data with the app. Use CopyInAsync for COPY FROM STDIN, and CopyOutAsync for COPY TO STDOUT.");
        }

        backend.ReadyButForBegin();
        _hasRun = _effectsStay = false;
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
                ReportRefusedRows(statement);
            }
        }
        catch (ServerErrorException failure)
        {
            var error = NoteError(failure.Error, statement);
            var mayHaveCommitted = _hasRun && !wasInTransaction && LastingEffects.MayCommitAsItGoes(backend, statement, failure.Error);
            throw new RequestException(mayHaveCommitted ? error with { Outcome = Outcome.Unknown } : error);
        }
        finally
        {
            backend.Redaction = null;
            NoteEffects(statement);
        }
    }

    /// <summary>Like <see cref="ErrorOf"/>, and forgets what the error shows to be out of date.</summary>
    public ErrorInfo NoteError(ServerError error, SqlStatement statement)
    {
        if (error.SqlState == PostgresErrorCodes.InternalError)
        {
            // This is how the server says that a type's number is no longer in use.
            backend.Types.Clear();
        }

        return ErrorOf(error, statement);
    }

    public ErrorInfo ErrorOf(ServerError error, SqlStatement statement)
    {
        var info = backend.ErrorOf(error, statement);
        if (error.SqlState is PostgresErrorCodes.SyntaxError or PostgresErrorCodes.UndefinedFunction && StatementWords.LacksArguments(statement))
        {
            return info with { Kind = ErrorKind.Usage, Message = $"The SQL has a ? placeholder, and the call gave no argument for it. The server said: {info.Message}" };
        }

        if (error.SqlState == PostgresErrorCodes.InvalidSqlStatementName && error.Message.Contains(PreparedStatements.NameStart, StringComparison.Ordinal))
        {
            return info with
            {
                Message = "The server has lost a statement that was prepared a moment ago. Behind a pooler such as PgBouncer in transaction mode, " +
                    $"set DbOptions.StatementCacheSize to 0. The server said: {info.Message}",
            };
        }

        return info;
    }

    private void ReportRefusedRows(SqlStatement statement)
    {
        if (_replies.RowsRefused is not { } refusal || statement.Kind != StatementKind.Query)
        {
            return;
        }

        if (Last is not null)
        {
            // So that its next run holds the commit back.
            backend.Statements.Evict(Last);
        }

        if (_effectsStay && LastingEffects.MayHaveWritten(backend, statement))
        {
            throw LastingEffects.RanToItsEnd(refusal);
        }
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
                Send(statement, null, arguments, binding, stopAfter: null, isCached: false);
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
        if (keep && backend.Statements.Find(statement.Text, binding.Types) is { } cached)
        {
            var mayFit = cached.TypesToConfirm is null || _preparer.ConfirmLists(cached);
            if (mayFit && Send(statement, cached, arguments, binding, stopAfter, isCached: true))
            {
                return;
            }

            if (cached.IsFor(binding.Types))
            {
                backend.Statements.Evict(cached);
            }

            _interrupter.ThrowIfCancelled();
        }

        var needsDescription = keep || binding.Types.Length > 0 || StatementWords.MayGiveTypedRows(statement);
        for (var descriptions = 1; ; descriptions++)
        {
            var prepared = needsDescription ? _preparer.Prepare(statement, binding.Types, keep) : null;
            _interrupter.ThrowIfCancelled();
            try
            {
                Send(statement, prepared, arguments, binding, stopAfter, isCached: false);
                return;
            }
            catch (ServerErrorException failure) when (prepared is not null && descriptions < MaxDescriptions && WasOvertaken(failure.Error))
            {
                backend.Statements.Evict(prepared);
            }
        }
    }

    // Outside a transaction no lock keeps another session from changing the columns between the description and the run.
    private bool WasOvertaken(ServerError error) =>
        !_hasRun && !backend.InTransaction && error.SqlState is PostgresErrorCodes.FeatureNotSupported or PostgresErrorCodes.ProtocolViolation;

    /// <summary>False if a cached statement did not run, and may work once it is prepared anew.</summary>
    private bool Send(SqlStatement statement, PreparedStatement? prepared, Arguments arguments, Binding binding, long? stopAfter, bool isCached)
    {
        var link = backend.Link;

        // A query may write through a function, so it is committed only once there has been room for every row.
        // That takes a round trip, which a cached query is spared.
        var holdsCommit = statement.Kind == StatementKind.Query && !backend.InTransaction
            && (_replies.IsStream || (!isCached && QueryWords.CallsFunction(statement)));
        Prelude prelude;
        try
        {
            backend.Statements.WriteCloses(link.Output);
            prelude = Prelude.Write(backend, statement, prepared, binding, arguments, isCached);
            link.NoteBeginWritten();
            backend.Statements.NoteClosed();
        }
        catch
        {
            link.Output.Clear();
            throw;
        }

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
        link.StartSending();
        var error = prelude.Read();
        link.FinishSending();
        _hasRun = error is null;
        error = _hasRun ? Results.Read(prepared, stopAfter, holdsCommit) : EndAfter(error!, holdsCommit);
        backend.MayHaveCommitted = false;
        if (prelude.Begins && !_hasRun)
        {
            link.KeepTransaction();
        }

        if (!_hasRun && isCached && prelude.CanRepair(error!))
        {
            prelude.Repair();
            return false;
        }

        var time = Stopwatch.GetElapsedTime(start);
        backend.NoteRoundTrip(time);
        prepared?.WasQuick = error is null && backend.IsQuick(time);
        _effectsStay = error is null && !holdsCommit;
        return error is null ? true : throw new ServerErrorException(error);
    }

    private ServerError EndAfter(ServerError error, bool owesSync)
    {
        backend.MayHaveCommitted = false;
        if (owesSync)
        {
            backend.Link.Output.Sync();
            backend.Link.Send();
        }

        backend.Link.ReadToReady();
        return error;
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
}
