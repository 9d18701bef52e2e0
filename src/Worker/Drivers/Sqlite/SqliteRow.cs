namespace AsyncDb.Worker.Drivers.Sqlite;

/// <summary>The current row of one of the driver's own queries.</summary>
internal readonly unsafe struct SqliteRow(nint statement)
{
    public int Int32(int column) => (int)NativeSqlite.ValueInt64(NativeSqlite.ColumnValue(statement, column));

    public string Text(int column) => NativeSqlite.ToText(NativeSqlite.ValueText(NativeSqlite.ColumnValue(statement, column))) ?? string.Empty;
}
