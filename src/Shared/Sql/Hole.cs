namespace AsyncDb.Sql;

internal enum HoleKind
{
    Value,

    /// <summary>One value that is itself a collection, as PostgreSQL's arrays are.</summary>
    Collection,

    /// <summary>Values in parentheses.</summary>
    List,

    Name,
}

/// <summary>A hole of interpolated SQL.</summary>
/// <param name="Before">The SQL between the hole before and this one.</param>
/// <param name="Kind">What it holds.</param>
/// <param name="Values">How many arguments it takes.</param>
/// <param name="Name">The name of a table or the like, not quoted yet.</param>
internal readonly record struct Hole(string Before, HoleKind Kind, int Values, string? Name = null);
