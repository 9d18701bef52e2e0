namespace AsyncDb.Sql;

/// <summary>A token that may stand for an argument. A class, because lists of classes need no compiling at start-up.</summary>
internal sealed class Placeholder(TokenKind kind, int start, int end)
{
    public TokenKind Kind { get; } = kind;

    public int Start { get; } = start;

    public int End { get; } = end;

    /// <summary>It is <c>@name</c>, and the <c>@</c> is not the end of an operator such as <c>&lt;@</c>.</summary>
    public bool StartsWithLoneAt { get; init; }

    /// <summary>The script's slot that fills it; -1 where it turned out to be no placeholder.</summary>
    public int Slot { get; set; } = -1;
}
