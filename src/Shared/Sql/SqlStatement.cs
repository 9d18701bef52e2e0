namespace AsyncDb.Sql;

/// <summary>One statement of a script, ready for a driver.</summary>
internal sealed class SqlStatement
{
    private static readonly string[] SessionWords = ["set_config", "advisory_lock", "dblink_connect", "get_lock", ":=", "into @"];

    private bool? _mayChangeSession;

    /// <summary>What the driver prepares: as written for SQLite, with placeholders turned into <c>$n</c> for PostgreSQL.</summary>
    public required string Text { get; init; }

    /// <summary>Where the statement starts in the script, in UTF-16 units.</summary>
    public required int Offset { get; init; }

    public required StatementKind Kind { get; init; }

    /// <summary>For each of the database's parameters, in its order, the script's slot that fills it; -1 for a number that is skipped.</summary>
    public required int[] Slots { get; init; }

    /// <summary>A commit or rollback <c>and chain</c>, which starts the next transaction at once.</summary>
    public bool Chains { get; init; }

    /// <summary>How much of the start of <see cref="Text"/> is a comment that the app did not write.</summary>
    public int CommentLength { get; private init; }

    /// <summary>Whether its words suggest that it leaves something in a server's session: a setting, a lock, a temporary table.</summary>
    public bool MayChangeSession => _mayChangeSession ??=
        Kind is StatementKind.Other or StatementKind.Standalone || Array.Exists(SessionWords, word => Text.Contains(word, StringComparison.OrdinalIgnoreCase));

    // Pairs of an offset in Text and the offset in the script that it came from, in rising order.
    private int[] Anchors { get; init; } = [];

    public static SqlStatement Create(string sql, StatementSplitter found, SqlDialect dialect, int[] slots, string? rewritten = null, int[]? anchors = null)
    {
        var words = new SqlLexer(sql, dialect, found.Start, found.End);
        words.Next();
        var kind = StatementClassifier.Classify(words, dialect);
        return new SqlStatement
        {
            Text = rewritten ?? sql[found.Start..found.End],
            Offset = found.Start,
            Kind = kind,
            Slots = slots,
            Chains = kind is StatementKind.Commit or StatementKind.Rollback && StatementClassifier.Chains(words),
            Anchors = anchors ?? [],
        };
    }

    /// <summary>A lexer that stands on the first token.</summary>
    public SqlLexer FirstWord(SqlDialect dialect)
    {
        var words = new SqlLexer(Text, dialect, 0, Text.Length);
        words.Next();
        return words;
    }

    /// <summary>Puts a comment before a query or write. A server may store the text of any other, and reads a hint only from the first comment.</summary>
    public SqlStatement WithComment(string comment) =>
        Kind is not (StatementKind.Query or StatementKind.Write) || Text.StartsWith("/*+", StringComparison.Ordinal)
            ? this
            : new() { Text = comment + Text, Offset = Offset, Kind = Kind, Slots = Slots, Anchors = Anchors, CommentLength = comment.Length };

    /// <summary>Where the character at <paramref name="textOffset"/> of <see cref="Text"/> stands in the script, both counted from 0.</summary>
    public int OffsetInScript(int textOffset)
    {
        textOffset = Math.Max(0, textOffset - CommentLength);
        var shift = Offset;
        for (var i = 0; i < Anchors.Length && Anchors[i] <= textOffset; i += 2)
        {
            shift = Anchors[i + 1] - Anchors[i];
        }

        return textOffset + shift;
    }
}
