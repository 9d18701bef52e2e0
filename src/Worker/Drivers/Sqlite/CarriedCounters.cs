using AsyncDb.Sql;
using AsyncDb.Worker.Requests;
using Microsoft.Data.Sqlite;
using SQLitePCL;

namespace AsyncDb.Worker.Drivers.Sqlite;

/// <summary>Lets callers that share a session each have their own <c>last_insert_rowid()</c> and <c>changes()</c>.</summary>
internal sealed class CarriedCounters(SqliteEngine engine, SqliteConnection connection, DriverSetup setup)
{
    private const int Innocuous = 0x200000;

    private static readonly ColumnSet RowId = new([string.Empty], [string.Empty]);

    private long _replyNumber = -1;
    private long? _changes;
    private long _totalAtStart;
    private bool _overridesChanges;

    private bool IsCarried => setup.Interrupter.Current is { CarriesCounters: true };

    public void Before(SqlStatement statement, Arguments arguments)
    {
        if (!IsCarried)
        {
            return;
        }

        // Once for each run of the request: a group that was undone runs its members again.
        if (_replyNumber != setup.Replies.Number)
        {
            if (arguments.Length < 2 || !arguments[arguments.Length - 2].TryGetInt64(out var rowId) || !arguments[arguments.Length - 1].TryGetInt64(out var changes))
            {
                throw RequestException.Usage("The request lacks the counters that it announced.");
            }

            NativeSqlite.SetLastRowId(engine.Db, rowId);
            (_replyNumber, _changes, _totalAtStart) = (setup.Replies.Number, changes, NativeSqlite.TotalChanges(engine.Db));
        }

        // SQLite has no call that sets the count of changes.
        if (!_overridesChanges && statement.Text.Contains("changes", StringComparison.OrdinalIgnoreCase))
        {
            // It refuses to replace a function while a statement is open.
            engine.ResetStatements();
            _overridesChanges = raw.SQLITE_OK == raw.sqlite3_create_function(
                connection.Handle, "changes", 0, Innocuous, null, (context, _, _) => raw.sqlite3_result_int64(context, Changes()));
        }
    }

    public void After(SqlStatement statement)
    {
        if (IsCarried && statement.Kind == StatementKind.Write)
        {
            _changes = null;
            setup.Replies.BeginResult(RowId);
            setup.Replies.Cells.WriteInt64(NativeSqlite.LastRowId(engine.Db));
            setup.Replies.EndRow();
            setup.Replies.EndResult(0);
        }
    }

    private long Changes() => IsCarried && _changes is { } carried && NativeSqlite.TotalChanges(engine.Db) == _totalAtStart ? carried : NativeSqlite.Changes(engine.Db);
}
