using AsyncDb.Sql;

namespace AsyncDb.Worker.Drivers.Sqlite;

/// <summary>
/// Works out the outcome of a write that failed. SQLite undoes most, but not all, so it is <see cref="Outcome.Unknown"/>
/// unless something proves that nothing is left. Make one before the statement's first step.
/// </summary>
internal readonly struct FailedWrite(SqliteEngine engine, SqliteStatement prepared)
{
    private const int ForeignKey = 787;

    // CHECK, FOREIGN KEY, NOT NULL, PRIMARY KEY, a trigger's raise, UNIQUE and ROWID: the errors that obey a conflict clause.
    private static readonly int[] Conflicts = [275, ForeignKey, 1299, 1555, 1811, 2067, 2579];

    private readonly bool _wasInTransaction = !engine.IsAutoCommit;
    private readonly long _totalBefore = NativeSqlite.TotalChanges(engine.Db);
    private readonly long _commitsBefore = engine.IsAutoCommit && !prepared.IsReadOnly ? engine.Schemas.CommitMark : 0;

    /// <summary>It is a write whose transaction has ended, and nothing of it lasts, nor of what its functions wrote.</summary>
    public bool CommittedNothing => !prepared.IsReadOnly && engine.IsAutoCommit && (_wasInTransaction || _commitsBefore == engine.Schemas.CommitMark);

    /// <summary>The statement must have been reset.</summary>
    public ErrorInfo Describe(ErrorInfo error, SqlStatement statement) =>
        WhatMayStay(error, statement) is { } consequence
            ? error with { Outcome = Outcome.Unknown, Message = $"{error.Message} {consequence}" }
            : error;

    /// <summary>On a virtual table SQLite opens no journal for it, though its program looks like one that has.</summary>
    private static bool IsUpdateFrom(SqlStatement statement)
    {
        var (depth, hasSet) = (0, false);
        for (var words = statement.FirstWord(SqlDialect.Sqlite); words.Next();)
        {
            depth += words.Kind == TokenKind.OpenParenthesis ? 1 : words.Kind == TokenKind.CloseParenthesis ? -1 : 0;
            hasSet |= words.Is("set");
            if (hasSet && depth == 0 && words.Is("from"))
            {
                return true;
            }
        }

        return false;
    }

    private string? WhatMayStay(ErrorInfo error, SqlStatement statement)
    {
        var code = error.Kind == ErrorKind.Database ? error.Code : 0;
        var wasRefusedItsLock = (code & 0xFF) is NativeSqlite.Busy or NativeSqlite.Locked or NativeSqlite.ReadOnly;
        if (prepared.IsReadOnly || wasRefusedItsLock)
        {
            return null;
        }

        if (engine.Watcher.JournalIsOff)
        {
            return "With the journal turned off, SQLite cannot undo what it changed before that.";
        }

        // Outside a transaction only a conflict clause commits a part. A change to the schema is always undone.
        var isConstraint = (code & 0xFF) == NativeSqlite.Constraint;
        var wasRolledBack = engine.IsAutoCommit && (_wasInTransaction || !isConstraint);
        if (wasRolledBack || statement.Kind != StatementKind.Write)
        {
            return null;
        }

        if (isConstraint && NativeSqlite.Changes(engine.Db) is > 0 and var kept)
        {
            return $"Its conflict clause kept the {kept} row(s) changed before that.";
        }

        if (CommittedNothing)
        {
            return null;
        }

        if (ProgramListing.Read(engine, statement.Text, out var listingCode) is not { } program)
        {
            // After another session's change to the schema, its step could not compile it either.
            return listingCode == NativeSqlite.Error && code == NativeSqlite.Error ? null : "Rows that it changed before that may stay.";
        }

        // A foreign key aborts, whatever the clause.
        if (isConstraint && code != ForeignKey && program.MayKeepUncountedRows)
        {
            return "Its conflict clause may have kept what triggers changed before that.";
        }

        // The total counts what a virtual table has written on its own.
        var lacksJournal = program.TargetsVirtualTable && IsUpdateFrom(statement);
        var wroteNothing = (program.WritesLast || lacksJournal) && NativeSqlite.TotalChanges(engine.Db) == _totalBefore;
        var wasUndone = engine.IsAutoCommit || (!lacksJournal && (program.HasJournal || Conflicts.Contains(code)));
        return wroteNothing || wasUndone ? null : "Any rows that it changed before that stay in the transaction.";
    }
}
