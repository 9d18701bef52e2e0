using AsyncDb.Protocol;
using AsyncDb.Sql;
using AsyncDb.Worker.Sessions;

namespace AsyncDb.Worker.Drivers.Sqlite;

// Runs the app's statements.
internal sealed partial class SqliteDriver
{
    public override void Execute(SqlStatement statement, Arguments arguments, bool mayRecur)
    {
        var touchesBusyTimeout = statement.Kind == StatementKind.Standalone && statement.Text.Contains("busy_timeout", StringComparison.OrdinalIgnoreCase);
        if (touchesBusyTimeout)
        {
            _engine.Busy.StepAside();
        }

        var marks = Marks;

        // Held throughout: cells can then be read directly, and each call's own locking is a mere count.
        NativeSqlite.EnterMutex(_engine.Mutex);
        try
        {
            Step(statement, arguments, mayRecur);
        }
        catch (RequestException stopped) when (stopped.Error.IsCancellation && Setup.Interrupter.Current!.Stop == StopMode.Leave)
        {
            // Only reads are interrupted for a reader that has left, and that is no error.
            Setup.Replies.EndResult(0);
        }
        finally
        {
            NativeSqlite.LeaveMutex(_engine.Mutex);
            if (touchesBusyTimeout)
            {
                _engine.Busy.TimeoutMilliseconds = (int)_engine.Run("pragma busy_timeout");
                _engine.Busy.Install();
            }

            if (statement.Kind == StatementKind.Standalone)
            {
                // A vacuum attaches a database and writes to it, but leaves nothing behind.
                Marks = statement.Text.StartsWith("vacuum", StringComparison.OrdinalIgnoreCase) ? marks : Marks;
                SqliteFiles.NoteJournalMode(_engine, _connection);
            }

            EndReadOnlyTransaction();
        }
    }

    public override long ExecuteMany(SqlStatement statement, ArgumentRows rows)
    {
        using var region = Setup.Interrupter.Allow();
        var prepared = _engine.Rent(statement, mayRecur: true);
        NativeSqlite.EnterMutex(_engine.Mutex);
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

                affected += code == NativeSqlite.Done ? RowsAffected(statement) : throw new RequestException(_engine.LastError());
                _ = NativeSqlite.Reset(prepared.Handle);
            }

            return affected;
        }
        finally
        {
            NativeSqlite.LeaveMutex(_engine.Mutex);
            _engine.Return(prepared);
        }
    }

    private void Step(SqlStatement statement, Arguments arguments, bool mayRecur)
    {
        using var region = Setup.Interrupter.Allow(isRead: statement.Kind == StatementKind.Query);
        FlushIfLasting(statement);
        _counters.Before(statement, arguments);
        var prepared = _engine.Rent(statement, mayRecur);
        try
        {
            if (Setup.Interrupter.Current is { IsOnReader: true } request && (!prepared.IsReadOnly || (prepared.NeedsWriter && !request.CarriesCounters)))
            {
                throw new RequestException(new ErrorInfo(ErrorKind.Usage, Outcome.NotRun, "The statement needs the pool's writer.") { Code = Wire.NeedsWriterCode });
            }

            if (prepared.MustRunAlone && !_batcher.TryLeave())
            {
                throw RequestException.Usage("The statement cannot share a transaction.");
            }

            _engine.Bind(prepared, statement.Slots, arguments);
            var totalBefore = NativeSqlite.TotalChanges(_engine.Db);
            if (WriteRows(prepared) is not (NativeSqlite.Done or NativeSqlite.Row))
            {
                throw new RequestException(DescribeFailedStep(statement, prepared, totalBefore));
            }

            Setup.Replies.EndResult(RowsAffected(statement));
            _batcher.Review(prepared);
            _counters.After(statement);
            _engine.Watcher.KeysAreDeferred &= statement.Kind != StatementKind.Write || !_engine.IsAutoCommit;
        }
        finally
        {
            _engine.Return(prepared);
        }
    }

    /// <summary>Returns the code of the last step.</summary>
    private int WriteRows(SqliteStatement prepared)
    {
        var replies = Setup.Replies;
        var code = NativeSqlite.Step(prepared.Handle);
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

    private ErrorInfo DescribeFailedStep(SqlStatement statement, SqliteStatement prepared, long totalBefore)
    {
        var error = _engine.LastError();
        _ = NativeSqlite.Reset(prepared.Handle);
        return statement.Kind == StatementKind.Write ? FailedWrite.Describe(error, _engine, statement, totalBefore) : error;
    }

    private void FlushIfLasting(SqlStatement statement)
    {
        var isLasting = statement.Kind is StatementKind.Commit or StatementKind.Release or StatementKind.Standalone
            || (statement.Kind != StatementKind.Query && _engine.IsAutoCommit);
        if (isLasting || _batcher.HasForeignCode)
        {
            Setup.Outbox.Flush();
        }
    }

    // SQLite's count is that of the last write, whatever has run since.
    private long RowsAffected(SqlStatement statement) => statement.Kind == StatementKind.Write ? NativeSqlite.Changes(_engine.Db) : 0;
}
