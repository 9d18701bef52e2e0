namespace AsyncDb.Sql;

/// <summary>Follows tokens to tell where a term of <c>order by</c> starts. The default value is outside such a clause.</summary>
/// <param name="Depth">1 in the clause itself, more inside its parentheses, and 0 outside it.</param>
/// <param name="IsAtTerm">Whether the next token starts a term.</param>
internal readonly record struct SortClause(int Depth, bool IsAtTerm = false)
{
    public SortClause After(in SqlLexer previous, in SqlLexer token) => token.Kind switch
    {
        TokenKind.Word when token.Is("by") && previous.Is("order") => new(Math.Max(Depth, 1), IsAtTerm: true),
        _ when Depth == 0 => default,
        TokenKind.OpenParenthesis or TokenKind.OpenBracket => new(Depth + 1),
        TokenKind.CloseParenthesis or TokenKind.CloseBracket => new(Depth - 1),
        _ when Depth == 1 && EndsClause(token) => default,
        _ => new(Depth, Depth == 1 && token.Kind == TokenKind.Comma),
    };

    /// <summary>Whether a term is complete when <paramref name="rest"/> follows it.</summary>
    public static bool EndsTerm(string rest, SqlDialect dialect)
    {
        var token = new SqlLexer(rest, dialect, 0, rest.Length);
        var hasMore = token.Next();
        var isCollated = hasMore && token.Is("collate");

        // The collation's name may have a schema.
        while (isCollated && hasMore && (token.Is("collate") || rest[token.Start..token.End] == "."))
        {
            hasMore = token.Next() && token.Next();
        }

        return !hasMore || token.Kind is TokenKind.Comma or TokenKind.CloseParenthesis || EndsClause(token)
            || token.Is("asc") || token.Is("desc") || token.Is("nulls");
    }

    // Some databases need no semicolon before the next statement.
    private static bool EndsClause(in SqlLexer token) =>
        token.Kind == TokenKind.Semicolon || token.Is("limit") || token.Is("offset") || token.Is("fetch") || token.Is("for")
        || token.Is("returning") || token.Is("select") || token.Is("exec") || token.Is("execute");
}
