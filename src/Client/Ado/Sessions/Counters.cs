namespace AsyncDb.Ado.Sessions;

/// <summary>What SQLite's <c>last_insert_rowid()</c>, <c>changes()</c> and <c>total_changes()</c> give on a connection.</summary>
internal readonly record struct Counters(long RowId, long Changes, long TotalChanges);
