using System.Diagnostics;
using AsyncDb.Protocol;
using AsyncDb.Sql;

namespace AsyncDb.Worker.Drivers.Sqlite;

// Runs the app's statements.
internal sealed partial class SqliteDriver
{
    // Set when an SQL function of the running statement takes the connection, with the WriteMark of that moment.
    private bool _functionTookConnection;
    private long? _markBeforeFunction;

    // Set where functions can write without taking it.
    private long? _changesBeforeForeignCode;
    private int _dataVersion;

    public override bool FunctionMayHaveWritten => (_functionTookConnection && (_markBeforeFunction is null || _markBeforeFunction != WriteMark))
        || (_changesBeforeForeignCode is { } before && before != Changes);

    private long Changes => NativeSqlite.TotalChanges(_engine.Db) + _engine.Watcher.SchemaChanges;

    public override void Execute(SqlStatement statement, Arguments arguments, bool mayRecur)
    {
        var touchesBusyTimeout = statement.Kind == StatementKind.Standalone && statement.Text.Contains("busy_timeout", StringComparison.OrdinalIgnoreCase);
        if (touchesBusyTimeout)
        {
            _engine.Busy.StepAside();
        }

        var before = Transaction;

        // Held throughout: cells can then be read directly, and each call's own locking is a mere count.
        NativeSqlite.EnterMutex(_engine.Mutex);
        try
        {
            StepInSnapshot(statement, arguments, mayRecur);
        }
        catch (RequestException stopped) when (_snapshot.WasTooSlow(stopped.Error))
        {
            throw new RequestException(stopped.Error with { Code = Wire.NeedsOwnSnapshotCode });
        }
        catch (RequestException stopped) when (ReaderHasLeft(stopped.Error) && Transaction == before)
        {
            // That is no error, unless it hit a write that a full-text index had put off, and so ended the transaction.
            Setup.Replies.EndResult(0);
        }
        catch (RequestException failure)
        {
            _batcher.NoteFailure(failure.Error);
            throw;
        }
        finally
        {
            NativeSqlite.LeaveMutex(_engine.Mutex);
            if (touchesBusyTimeout)
            {
                _engine.Busy.TimeoutMilliseconds = (int)_engine.Run("pragma busy_timeout");
                _engine.Busy.Install();
            }

            if (statement.Kind == StatementKind.Standalone || (statement.Kind == StatementKind.Query && MayHaveNewLog()))
            {
                SqliteFiles.NoteJournalMode(_engine, _connection);
            }

            ReviewSession();
        }
    }

    public override long ExecuteMany(SqlStatement statement, ArgumentRows rows)
    {
        try
        {
            return StepForEach(statement, rows);
        }
        catch (RequestException failure)
        {
            throw new RequestException(FindBreach(hasFailed: true) ?? failure.Error);
        }
        finally
        {
            // Past the region, so that no interrupt hits it.
            _engine.ReleaseIdleLock();
        }
    }

    private long StepForEach(SqlStatement statement, ArgumentRows rows)
    {
        using var region = Setup.Interrupter.Allow();
        var prepared = _engine.Rent(statement, mayRecur: !rows.PlanEachTime);
        NativeSqlite.EnterMutex(_engine.Mutex);
        _engine.IsStepping = true;
        try
        {
            long affected = 0;
            while (rows.MoveNext())
            {
                _engine.Bind(prepared, statement.Slots, rows.Current);
                int code;
                do
                {
                    code = NativeSqlite.Step(prepared.Handle);
                }
                while (code == NativeSqlite.Row);

                affected += code == NativeSqlite.Done ? RowsAffected(statement, prepared)
                    : throw new RequestException(_engine.LastError(statement, rows.Current));
                _ = NativeSqlite.Reset(prepared.Handle);
            }

            return affected;
        }
        finally
        {
            _engine.IsStepping = false;
            NativeSqlite.LeaveMutex(_engine.Mutex);
            _engine.Return(prepared);
        }
    }

    /// <summary>Another program can give the file a write-ahead log at any time, but not take it away while this connection is open.</summary>
    private bool MayHaveNewLog()
    {
        if (!_engine.IsPooled || (_engine.Watcher.Marks & SessionStatus.WriteAheadLog) != 0)
        {
            return false;
        }

        var before = _dataVersion;
        return (_dataVersion = _engine.Schemas.DataVersion) != before;
    }

    private bool ReaderHasLeft(ErrorInfo error) => error.IsCancellation && Setup.Interrupter.Current!.Stop == StopMode.Leave;

    private void StepInSnapshot(SqlStatement statement, Arguments arguments, bool mayRecur)
    {
        _snapshot.BeforeStatement();
        try
        {
            Step(statement, arguments, mayRecur);
        }
        finally
        {
            _snapshot.AfterStatement();
        }
    }

    private void Step(SqlStatement statement, Arguments arguments, bool mayRecur)
    {
        var prepared = Prepare(statement, arguments, mayRecur);
        try
        {
            Admit(statement, prepared);
            _engine.Bind(prepared, statement.Slots, arguments);
            if (!_batcher.Admits(statement, prepared))
            {
                throw Failures.CannotShare();
            }

            // In a transaction that is not guarded, a function is free to commit.
            var isInsideTransaction = statement.Kind < StatementKind.Begin && !_engine.IsAutoCommit;
            var commits = _guard.Commits;
            var failedWrite = new FailedWrite(_engine, prepared);
            var error = RunToEnd(statement, prepared, arguments);

            // Past the region, so that no interrupt hits these.
            error = error is null ? null : WithFunctionsWrites(failedWrite.Describe(error, statement), failedWrite);
            error = FindBreach(hasFailed: error is not null) ?? error;
            FunctionMayHaveCommitted |= isInsideTransaction && _guard.Commits != commits;
            _batcher.Review(prepared);
            if (error is not null)
            {
                throw new RequestException(error);
            }

            Setup.Replies.EndResult(RowsAffected(statement, prepared));
            _counters.After(statement);
            _engine.Watcher.KeysAreDeferred &= !ChangesRows(statement, prepared) || !_engine.IsAutoCommit;
        }
        finally
        {
            _engine.Return(prepared);
        }
    }

    private SqliteStatement Prepare(SqlStatement statement, Arguments arguments, bool mayRecur)
    {
        // Reading the schema may wait for a lock, and a pragma may act now.
        using var region = Setup.Interrupter.Allow(isRead: statement.Kind == StatementKind.Query);
        if (statement.Kind is StatementKind.Commit or StatementKind.Release or StatementKind.Standalone || _batcher.HasForeignCode)
        {
            Setup.Outbox.Flush();
        }

        if (Transaction == TransactionState.None)
        {
            _files.CheckBeforeRead();
        }

        _counters.Before(arguments);
        return _engine.Rent(statement, mayRecur);
    }

    /// <summary>Throws if the statement may not run here and now.</summary>
    private void Admit(SqlStatement statement, SqliteStatement prepared)
    {
        if (Setup.Interrupter.Current is { IsOnReader: true } request && (!prepared.IsReadOnly || (prepared.NeedsWriter && !request.CarriesCounters)))
        {
            throw new RequestException(new ErrorInfo(ErrorKind.Usage, Outcome.NotRun, "The statement needs the pool's writer.") { Code = Wire.NeedsWriterCode });
        }

        var writesUnannounced = statement.Kind == StatementKind.Query && !prepared.IsReadOnly;
        if ((prepared.MustRunAlone || writesUnannounced) && !_batcher.TryLeave())
        {
            throw Failures.CannotShare();
        }

        if (_engine.IsAutoCommit && (!prepared.IsReadOnly || prepared.MustRunAlone))
        {
            Setup.Outbox.Flush();
        }

        var mayCommit = _engine.IsAutoCommit
            ? !prepared.IsReadOnly
            : statement.Kind is StatementKind.Commit or StatementKind.Release && _engine.Schemas.IsWriting;
        if (mayCommit)
        {
            _files.CheckBeforeCommit();
        }
    }

    /// <summary>Returns the statement's error, if it has one.</summary>
    private ErrorInfo? RunToEnd(SqlStatement statement, SqliteStatement prepared, Arguments arguments)
    {
        using var region = Setup.Interrupter.Allow(isRead: statement.Kind == StatementKind.Query && prepared.IsReadOnly);
        _functionTookConnection = false;
        _changesBeforeForeignCode = _batcher.HasForeignCode ? Changes : null;
        _engine.IsStepping = true;
        try
        {
            var code = statement.Kind == StatementKind.Standalone ? StepWhileLocked(prepared) : NativeSqlite.Step(prepared.Handle);
            if (code == NativeSqlite.Row)
            {
                _snapshot.OnFirstRow();
            }

            if (WriteRows(prepared, code) is NativeSqlite.Done or NativeSqlite.Row)
            {
                return null;
            }

            var error = _engine.LastError(statement, arguments);
            _ = NativeSqlite.Reset(prepared.Handle);
            return error;
        }
        finally
        {
            _engine.IsStepping = false;
        }
    }

    /// <summary>SQLite does not wait for a write lock while it holds a read lock, as it does in a change of the journal mode.</summary>
    private int StepWhileLocked(SqliteStatement prepared)
    {
        var start = Stopwatch.GetTimestamp();
        for (var attempt = 0; ; attempt++)
        {
            var code = NativeSqlite.Step(prepared.Handle);
            if ((code & 0xFF) != NativeSqlite.Busy || !_engine.IsAutoCommit)
            {
                return code;
            }

            _ = NativeSqlite.Reset(prepared.Handle);
            if (!_engine.Busy.Pause(start, attempt))
            {
                return code;
            }
        }
    }

    /// <summary>Takes the code of the first step, and returns that of the last.</summary>
    private int WriteRows(SqliteStatement prepared, int code)
    {
        var replies = Setup.Replies;
        var columns = prepared.Columns;
        replies.BeginResult(columns);
        for (var isWanted = true; code == NativeSqlite.Row; code = NativeSqlite.Step(prepared.Handle))
        {
            if (isWanted && !prepared.WriteRow(replies.Cells, columns.Count, ChopBlanks))
            {
                throw new RequestException(Failures.OutOfMemory(prepared.IsReadOnly ? Outcome.Failed : Outcome.Unknown));
            }

            // A write goes on without its rows: only its last step tells whether it was committed.
            isWanted = isWanted && replies.EndRow();
            if (!isWanted && prepared.IsReadOnly)
            {
                break;
            }
        }

        return code;
    }

    private void NoteFunctionTakesConnection()
    {
        _markBeforeFunction = _functionTookConnection ? _markBeforeFunction : WriteMark;
        _functionTookConnection = true;
    }

    private ErrorInfo WithFunctionsWrites(ErrorInfo error, FailedWrite write) =>
        FunctionMayHaveWritten && !write.CommittedNothing ? error with { Outcome = Outcome.Unknown } : error;

    private static bool ChangesRows(SqlStatement statement, SqliteStatement prepared) => statement.Kind == StatementKind.Write && !prepared.IsReadOnly;

    // SQLite's count is that of the last write, whatever has run since.
    private long RowsAffected(SqlStatement statement, SqliteStatement prepared) => ChangesRows(statement, prepared) ? NativeSqlite.Changes(_engine.Db) : 0;
}
