using AsyncDb.Sql;

namespace AsyncDb.Pooling;

/// <summary>
/// Guesses from SQLite's SQL whether a reader can run it. In doubt it says no; and a reader that finds more in a statement than
/// its words show hands it back.
/// </summary>
internal static class SqliteRoutes
{
    public static Route Of(string sql)
    {
        var words = new SqlLexer(sql, SqlDialect.Sqlite, 0, sql.Length);
        if (!words.Next() || StatementClassifier.Classify(words, SqlDialect.Sqlite) != StatementKind.Query)
        {
            return Route.Write;
        }

        var route = Route.Read;
        for (var previous = words; words.Next(); previous = words)
        {
            if (previous.Kind == TokenKind.Semicolon && words.Kind != TokenKind.Semicolon)
            {
                return Route.Write;
            }

            var callsCounter = words.Kind == TokenKind.OpenParenthesis && IsCounter(TextOf(sql, previous));
            var readsPragma = TextOf(sql, words).StartsWith("pragma_", StringComparison.OrdinalIgnoreCase);
            route = callsCounter || readsPragma ? Route.LastWriter : route;
        }

        return route;
    }

    public static Route OfFunction(string name) => name switch
    {
        "backup_to_file" => Route.LongRead,
        "quote" or "quote_identifier" or "describe" or "schema" => Route.Read,
        _ => Route.Write,
    };

    private static ReadOnlySpan<char> TextOf(string sql, SqlLexer token) => sql.AsSpan(token.Start, token.End - token.Start);

    private static bool IsCounter(ReadOnlySpan<char> name) => name.Equals("last_insert_rowid", StringComparison.OrdinalIgnoreCase)
        || name.Equals("changes", StringComparison.OrdinalIgnoreCase)
        || name.Equals("total_changes", StringComparison.OrdinalIgnoreCase);
}
