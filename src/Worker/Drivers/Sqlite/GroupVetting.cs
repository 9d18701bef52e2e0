using AsyncDb.Sql;

namespace AsyncDb.Worker.Drivers.Sqlite;

/// <summary>Decides from a write's program whether it may share a commit. It reads a program once, unless SQLite replaces it.</summary>
internal sealed class GroupVetting(SqliteEngine engine)
{
    private bool _hasJustRead;

    /// <summary>Asked before the step, because reading a program afterwards would wipe out the count of changes.</summary>
    public bool Admits(SqlStatement statement, SqliteStatement prepared)
    {
        _hasJustRead = !prepared.IsReadOnly && prepared.VettedAt != prepared.TimesPrepared;
        if (!_hasJustRead)
        {
            return true;
        }

        if (ProgramListing.Read(engine, statement.Text, out _) is not { } program)
        {
            return false;
        }

        prepared.VettedAt = prepared.TimesPrepared;
        prepared.MustRunAlone |= program.WritesVirtualTable || program.MayOffsetDeferredKeys;
        return !prepared.MustRunAlone;
    }

    /// <summary>Asked after the step: whether what ran does what was admitted.</summary>
    public bool StillAdmits(SqliteStatement prepared)
    {
        if (prepared.MustRunAlone || prepared.IsReadOnly || prepared.VettedAt == prepared.TimesPrepared)
        {
            return !prepared.MustRunAlone;
        }

        // With the same schema and settings, only its plan can differ.
        var known = prepared.SchemaVersion;
        prepared.SchemaVersion = null;
        engine.ReadRows("pragma schema_version", row => prepared.SchemaVersion = row.Int32(0));
        return _hasJustRead && known is not null && known == prepared.SchemaVersion;
    }
}
