namespace AsyncDb.Worker.Drivers.Sqlite;

/// <summary>
/// Finds the statements that write to a virtual table. Such a table may put its own writes off until the commit, as
/// full-text search does, and in a shared transaction they would count as another request's changes.
/// </summary>
internal sealed unsafe class VirtualTables(SqliteEngine engine)
{
    private HashSet<string>? _names;

    /// <summary>The names hold for one write transaction.</summary>
    public void Forget() => _names = null;

    /// <summary>Looks once at each statement. Call it after a step, since reading before the write lock is held could cost that lock.</summary>
    public void MarkIfWrittenBy(SqliteStatement statement)
    {
        if (statement.UncheckedTargets is { } targets)
        {
            _names ??= ReadNames();
            statement.MustRunAlone |= _names?.Overlaps(targets) ?? true;
            statement.UncheckedTargets = null;
        }
    }

    private HashSet<string>? ReadNames()
    {
        using var query = new SqliteStatement();
        var names = new HashSet<string>(StringComparer.Ordinal);
        var code = query.Prepare(engine.Db, "select name from main.sqlite_schema where type = 'table' and rootpage = 0");
        while (code is NativeSqlite.Ok or NativeSqlite.Row && (code = NativeSqlite.Step(query.Handle)) == NativeSqlite.Row)
        {
            names.Add(NativeSqlite.ToText(NativeSqlite.ValueText(NativeSqlite.ColumnValue(query.Handle, 0))) ?? string.Empty);
        }

        return code == NativeSqlite.Done ? names : null;
    }
}
