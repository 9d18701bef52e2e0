using AsyncDb.Sql;
using AsyncDb.Worker.Requests;
using Microsoft.Data.Sqlite;
using SQLitePCL;

namespace AsyncDb.Worker.Drivers.Sqlite;

/// <summary>Lets callers that share a session each have their own <c>last_insert_rowid()</c>, <c>changes()</c> and <c>total_changes()</c>.</summary>
internal sealed class CarriedCounters(SqliteEngine engine, SqliteConnection connection, DriverSetup setup)
{
    private const int Innocuous = 0x200000;

    private static readonly ColumnSet Latest = new([string.Empty, string.Empty], [string.Empty, string.Empty]);

    private long _replyNumber = -1;
    private long? _changes;
    private long _totalAtStart;
    private long _carriedTotal;
    private long _undone;
    private bool _overridesCounts;

    private bool IsCarried => setup.Interrupter.Current is { CarriesCounters: true };

    public void Before(Arguments arguments)
    {
        if (!IsCarried)
        {
            return;
        }

        // Once for each run of the request: a group that was undone runs its members again.
        if (_replyNumber != setup.Replies.Number)
        {
            if (arguments.Length < 3 || !arguments[arguments.Length - 3].TryGetInt64(out var rowId)
                || !arguments[arguments.Length - 2].TryGetInt64(out var changes) || !arguments[arguments.Length - 1].TryGetInt64(out _carriedTotal))
            {
                throw RequestException.Usage("The request lacks the counters that it announced.");
            }

            NativeSqlite.SetLastRowId(engine.Db, rowId);
            (_replyNumber, _changes, _totalAtStart) = (setup.Replies.Number, changes, NativeSqlite.TotalChanges(engine.Db));
        }

        // Any statement may ask for the counts, through a view or trigger.
        OverrideCounts();
    }

    /// <summary>Leaves the changes of a group that was undone out of the total.</summary>
    public void TakeBack(long changes)
    {
        _undone += changes;
        if (_undone > 0)
        {
            OverrideCounts();
        }
    }

    public void After(SqlStatement statement)
    {
        if (IsCarried && statement.Kind == StatementKind.Write)
        {
            _changes = null;

            // A batch compares the last result's count with the step's ExpectedRows.
            var rowsAffected = setup.Replies.RowsAffected;
            setup.Replies.BeginResult(Latest);
            setup.Replies.Cells.WriteInt64(NativeSqlite.LastRowId(engine.Db));
            setup.Replies.Cells.WriteInt64(TotalChanges());
            setup.Replies.EndRow();
            setup.Replies.EndResult(rowsAffected);
        }
    }

    // SQLite has no call that sets them.
    private void OverrideCounts()
    {
        if (!_overridesCounts)
        {
            // It refuses to replace a function while a statement is open.
            engine.ResetStatements();
            _overridesCounts = TryOverride("changes", Changes) && TryOverride("total_changes", TotalChanges);
        }
    }

    private bool TryOverride(string name, Func<long> count) => raw.SQLITE_OK == raw.sqlite3_create_function(
        connection.Handle, name, 0, Innocuous, null, (context, _, _) => raw.sqlite3_result_int64(context, count()));

    private long TotalChanges() => NativeSqlite.TotalChanges(engine.Db) + (IsCarried ? _carriedTotal - _totalAtStart : -_undone);

    private long Changes() => IsCarried && _changes is { } carried && NativeSqlite.TotalChanges(engine.Db) == _totalAtStart ? carried : NativeSqlite.Changes(engine.Db);
}
