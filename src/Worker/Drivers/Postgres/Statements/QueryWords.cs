using AsyncDb.Sql;

namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>What a query's words rule out. Whatever is not on these lists counts as unsafe.</summary>
internal static class QueryWords
{
    private static readonly string[] BeforeParenthesis =
    [
        "select", "from", "join", "on", "using", "where", "and", "or", "not", "in", "any", "all", "exists", "as", "values", "union",
        "when", "then", "else", "coalesce",
    ];

    /// <summary>
    /// Whether it only picks and compares columns and arguments. Any other may differ from what the server has kept of it:
    /// a literal is read once, under the settings and at the time of the parse; a function or a cast's type is not looked up
    /// again when a better one is made; and arithmetic on arguments fails in a plan for their values, but not in a general one.
    /// </summary>
    public static bool IsPlain(SqlStatement statement)
    {
        if (statement.Kind != StatementKind.Query || CallsFunction(statement))
        {
            return false;
        }

        var text = statement.Text;
        var words = new SqlLexer(text, SqlDialect.Postgres, 0, text.Length);
        for (var previous = words; words.Next(); previous = words)
        {
            var isPlain = words.Kind switch
            {
                // What "= null" means is a setting.
                TokenKind.Word => !words.Is("null") || previous.Is("is") || previous.Is("not"),
                TokenKind.Number or TokenKind.DollarNumber or TokenKind.Comma or TokenKind.OpenParenthesis or TokenKind.CloseParenthesis => true,
                TokenKind.Quoted => text[words.Start] == '"',
                TokenKind.Other when text[words.Start] == '*' => previous.Is("select") || text[previous.Start] is '.' or ',' or '(',
                TokenKind.Other => text[words.Start] is '=' or '<' or '>' or '!' or '.',
                _ => false,
            };
            if (!isPlain)
            {
                return false;
            }
        }

        return true;
    }

    /// <summary>Whether it may name a function, other than <c>count(*)</c>.</summary>
    public static bool CallsFunction(SqlStatement statement)
    {
        var words = new SqlLexer(statement.Text, SqlDialect.Postgres, 0, statement.Text.Length);
        for (var previous = words; words.Next(); previous = words)
        {
            var followsName = words.Kind == TokenKind.OpenParenthesis && previous.Kind is TokenKind.Word or TokenKind.Quoted;
            if (followsName && !IsKeyword(previous) && !(previous.Is("count") && statement.Text.AsSpan(words.End).StartsWith('*')))
            {
                return true;
            }
        }

        return false;
    }

    private static bool IsKeyword(SqlLexer word) => Array.Exists(BeforeParenthesis, keyword => word.Is(keyword));
}
