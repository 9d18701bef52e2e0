using AsyncDb.Sql;

namespace AsyncDb.Worker.Drivers.Sqlite;

/// <summary>Works out the outcome of a write that failed: SQLite undoes most, but not all.</summary>
internal static unsafe class FailedWrite
{
    private const int TooBig = 18;
    private const int Mismatch = 20;

    // What a program does when it halts on a conflict, as its listing shows it.
    private const int OnConflictAbort = 2;
    private const int OnConflictFail = 3;
    private const int OpcodeColumn = 1;
    private const int ActionColumn = 3;

    /// <summary>The statement must have been reset. <paramref name="totalBefore"/> is the total of changes before its first step.</summary>
    public static ErrorInfo Describe(ErrorInfo error, SqliteEngine engine, SqlStatement statement, long totalBefore)
    {
        var consequence = (error.Code & 0xFF) switch
        {
            NativeSqlite.Constraint when NativeSqlite.Changes(engine.Db) is > 0 and var kept =>
                $"Its conflict clause kept the {kept} row(s) changed before that.",

            // A trigger's changes are counted even when they are undone.
            NativeSqlite.Constraint when NativeSqlite.TotalChanges(engine.Db) != totalBefore && CanHalt(engine, statement, OnConflictFail) =>
                "Its conflict clause may have kept what triggers changed before that.",

            // Only a statement that can abort on a conflict has a journal of its own to be undone from.
            TooBig or Mismatch when !engine.IsAutoCommit && !CanHalt(engine, statement, OnConflictAbort) =>
                "Rows that it changed before that stay in the transaction.",
            _ => null,
        };
        return consequence is null ? error : error with { Outcome = Outcome.Unknown, Message = $"{error.Message} {consequence}" };
    }

    private static bool CanHalt(SqliteEngine engine, SqlStatement statement, int action)
    {
        using var listing = new SqliteStatement();
        var isPrepared = listing.Prepare(engine.Db, $"explain {statement.Text}") == NativeSqlite.Ok;
        while (isPrepared && NativeSqlite.Step(listing.Handle) == NativeSqlite.Row)
        {
            if (NativeSqlite.ValueInt64(NativeSqlite.ColumnValue(listing.Handle, ActionColumn)) == action
                && NativeSqlite.ToText(NativeSqlite.ValueText(NativeSqlite.ColumnValue(listing.Handle, OpcodeColumn))) is "Halt" or "HaltIfNull")
            {
                return true;
            }
        }

        return false;
    }
}
