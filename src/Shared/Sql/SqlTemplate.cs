using System.Text;

namespace AsyncDb.Sql;

/// <summary>Interpolated SQL without its values. It becomes text once the database is known, whose rules say what is a quote.</summary>
internal sealed class SqlTemplate
{
    // Put behind a piece of SQL, it is read as a word unless a quote or comment is still open.
    private const string Probe = " x";

    private readonly Hole[] _holes;
    private readonly string _end;
    private readonly bool _hasValues;

    public SqlTemplate(Hole[] holes, string end)
    {
        _holes = holes;
        _end = end;
        _hasValues = Array.Exists(holes, static hole => hole.Values > 0);
        var text = new StringBuilder();
        foreach (var hole in holes)
        {
            // Should this text reach MySQL after all, a backslash must not end the quotes.
            var name = hole.Name?.Replace(@"\", @"\\", StringComparison.Ordinal);
            AppendHole(text.Append(Spaced(text, hole.Before)), name is null ? Marks(hole) : Quote(name, '"'));
        }

        NeutralText = text.Append(Spaced(text, end)).ToString();
    }

    /// <summary>In standard SQL, for an executor of the app's to look at.</summary>
    public string NeutralText { get; }

    /// <summary>Gives <paramref name="sql"/>, which is the neutral text or has it inside, as the database needs it.</summary>
    /// <exception cref="RequestException">A hole stands where it cannot.</exception>
    public string Rewrite(string sql, SqlDialect dialect)
    {
        var text = Render(dialect);
        return text == NeutralText ? sql
            : sql.Contains(NeutralText, StringComparison.Ordinal) ? sql.Replace(NeutralText, text, StringComparison.Ordinal)
            : throw RequestException.Usage("The text of a BoundSql's Statement was changed. Add text only before or behind it, or make a new BoundSql.");
    }

    private string Render(SqlDialect dialect)
    {
        var text = new StringBuilder(NeutralText.Length);
        var sort = default(SortClause);
        for (var index = 0; index < _holes.Length; index++)
        {
            var hole = _holes[index];
            var tail = AppendSql(text, hole.Before, dialect, ref sort);
            Check(index, tail, sort.IsAtTerm && SortClause.EndsTerm(After(index), dialect));
            sort = sort with { IsAtTerm = false };
            AppendHole(text, hole switch
            {
                { Name: { } name } => QuoteName(name, dialect),
                { Kind: HoleKind.List, Values: 0 } when tail.Last.Is("in") => EmptyList(text, hole.Before, tail, dialect),
                _ => Marks(hole),
            });
        }

        AppendSql(text, _end, dialect, ref sort);
        return text.ToString();
    }

    private Tail AppendSql(StringBuilder text, string piece, SqlDialect dialect, ref SortClause sort)
    {
        text.Append(NeedsSpace(text, piece) ? " " : "");
        var tokens = new SqlLexer(piece + Probe, dialect, 0, piece.Length + Probe.Length);
        var tail = default(Tail);
        var copied = 0;
        while (tokens.Next() && tokens.Start < piece.Length)
        {
            sort = sort.After(tail.Last, tokens);
            tail = new Tail(tokens, tail.Last, tail.Second);
            var isQuestion = tokens.Kind is TokenKind.Question or TokenKind.QuestionNumber or TokenKind.DoubleQuestion;
            if (_hasValues && isQuestion && dialect == SqlDialect.Postgres)
            {
                // Beside placeholders, the operator is written twice.
                text.Append(piece, copied, tokens.Start - copied).Append(tokens.Kind == TokenKind.DoubleQuestion ? "??" : "?");
                copied = tokens.Start;
            }
            else if (_hasValues && IsPlaceholder(tokens.Kind, dialect))
            {
                throw RequestException.Usage("The SQL has a placeholder beside its holes, and no argument can fill it. Put that value in a hole too.");
            }
        }

        text.Append(piece, copied, piece.Length - copied);
        return tail with { IsOpen = tokens.Kind != TokenKind.Word };
    }

    private void Check(int index, Tail tail, bool isSortTerm)
    {
        var hole = _holes[index];
        var followsIn = tail.Last.Is("in");
        var isFirstItem = tail.Last.Kind == TokenKind.OpenParenthesis && tail.Second.Is("in");

        // In "(a, b) in ((1, 2))" a list is rightly an item.
        var mayBeRow = tail.Third.Kind == TokenKind.CloseParenthesis || (tail.Third.Is("not") && hole.Before.Contains(')'));
        var fault = hole.Kind switch
        {
            _ when tail.IsOpen =>
                "is inside quotes or a comment, where it would not be bound. Leave the quotes out, and build the whole value in the hole: " +
                "name = {name}, or name like {\"%\" + part + \"%\"}.",
            HoleKind.Collection when followsIn || isFirstItem => "is a collection, which is one value. Write: id in {BoundSql.List(ids)}.",
            HoleKind.List when isFirstItem && !mayBeRow => "is a list, which brings its own parentheses. Write: id in {BoundSql.List(ids)}.",
            HoleKind.Value or HoleKind.Collection when isSortTerm =>
                "is a value, the same for every row, so it would sort nothing. Write: order by {BoundSql.Name(column)}.",
            HoleKind.Name when TouchesWord(index) => "is a name that touches a word. Build the whole name in the hole: {BoundSql.Name(\"log_\" + year)}.",
            _ => null,
        };
        if (fault is not null)
        {
            throw RequestException.Usage($"Hole {index + 1} of the SQL {fault}");
        }
    }

    private string After(int index) => index == _holes.Length - 1 ? _end : _holes[index + 1].Before;

    private bool TouchesWord(int index)
    {
        var isLast = index == _holes.Length - 1;
        return (_holes[index].Before is [.., var before] && SqlLexer.IsWordPart(before))
            || (After(index) is [var next, ..] ? SqlLexer.IsWordPart(next) : !isLast && _holes[index + 1].Kind == HoleKind.Name);
    }

    private static bool IsPlaceholder(TokenKind kind, SqlDialect dialect) =>
        kind is TokenKind.Question or TokenKind.QuestionNumber or TokenKind.DollarNumber || (kind == TokenKind.Name && dialect == SqlDialect.Sqlite);

    private static string EmptyList(StringBuilder text, string before, Tail tail, SqlDialect dialect)
    {
        if (dialect != SqlDialect.Postgres)
        {
            return dialect switch
            {
                SqlDialect.Sqlite => "()",
                SqlDialect.MySql => "(select null from dual where false)",
                _ => "(select null where 1 = 0)",
            };
        }

        // An empty subquery would need the left side's type, while '{}' takes it. Unlike a bare "=", operator() binds as tightly as "in".
        var isNegated = tail.Second.Is("not");
        text.Length -= before.Length - (isNegated ? tail.Second : tail.Last).Start;
        return isNegated ? "operator(<>) all('{}')" : "operator(=) any('{}')";
    }

    private static string QuoteName(string name, SqlDialect dialect) => dialect switch
    {
        // In double quotes SQLite reads an unknown name as a string, and MySQL every name.
        SqlDialect.Sqlite or SqlDialect.MySql => Quote(name, '`'),
        SqlDialect.Generic when name.Contains('\\') => throw RequestException.Usage("A name has a backslash, and it is not known how this provider quotes one."),
        _ => Quote(name, '"'),
    };

    private static string Quote(string name, char quote) => $"{quote}{name.Replace($"{quote}", $"{quote}{quote}", StringComparison.Ordinal)}{quote}";

    private static string Marks(Hole hole) => hole.Kind == HoleKind.List ? $"({string.Join(", ", Enumerable.Repeat('?', hole.Values))})" : "?";

    // Spaces keep a hole from joining its neighbours into another token, as in "?1" or "??".
    private static void AppendHole(StringBuilder text, string hole) => text.Append(text.Length == 0 || text[^1] is ' ' or '(' or '.' ? "" : " ").Append(hole);

    private static bool NeedsSpace(StringBuilder text, string piece) => text.Length > 0 && piece is [not (' ' or ')' or ',' or '.' or ';'), ..];

    private static string Spaced(StringBuilder text, string piece) => NeedsSpace(text, piece) ? " " + piece : piece;

    /// <summary>The last three tokens before a hole.</summary>
    private readonly record struct Tail(SqlLexer Last, SqlLexer Second, SqlLexer Third, bool IsOpen = false);
}
