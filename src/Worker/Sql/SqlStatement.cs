namespace AsyncDb.Worker.Sql;

/// <summary>One statement of a script, ready for a driver.</summary>
internal sealed class SqlStatement
{
    /// <summary>What the driver prepares: as written for SQLite, with placeholders turned into <c>$n</c> for PostgreSQL.</summary>
    public required string Text { get; init; }

    /// <summary>Where the statement starts in the script, in UTF-16 units.</summary>
    public required int Offset { get; init; }

    public required StatementKind Kind { get; init; }

    /// <summary>For each of the database's parameters, in its order, the script's slot that fills it; -1 for a number that is skipped.</summary>
    public required int[] Slots { get; init; }
}
