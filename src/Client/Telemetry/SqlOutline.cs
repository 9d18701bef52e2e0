using System.Text;
using AsyncDb.Sql;

namespace AsyncDb.Telemetry;

/// <summary>What telemetry may show of SQL. Literals and comments can hold anything, so they never appear.</summary>
internal static class SqlOutline
{
    private const int MaxText = 2048;
    private const int MaxKeyword = 16;
    private const int MaxTable = 200;

    /// <summary>The first keyword in capitals, or null.</summary>
    public static string? Operation(string sql, SqlDialect dialect)
    {
        var words = new SqlLexer(sql, dialect, 0, sql.Length);
        while (words.Next() && words.Kind == TokenKind.OpenParenthesis)
        {
        }

        return words.Kind == TokenKind.Word && words.End - words.Start <= MaxKeyword ? sql[words.Start..words.End].ToUpperInvariant() : null;
    }

    /// <summary>The first table that the first statement names outside parentheses, in text that <see cref="Mask"/> gave.</summary>
    public static string? Table(string masked, SqlDialect dialect)
    {
        var depth = 0;
        for (var words = new SqlLexer(masked, dialect, 0, masked.Length); words.Next() && words.Kind != TokenKind.Semicolon;)
        {
            depth += words.Kind == TokenKind.OpenParenthesis ? 1 : words.Kind == TokenKind.CloseParenthesis ? -1 : 0;
            if (depth == 0 && PrecedesTable(words))
            {
                words.Next();
                _ = words.Skip("or") && words.Next();
                _ = words.Skip("if") && (words.Skip("not") | words.Skip("exists"));
                var (start, end) = (words.Start, words.Start);
                for (; words.Start == end && (words.Kind is TokenKind.Word or TokenKind.Quoted || IsDot(masked, words)); words.Next())
                {
                    end = words.End;
                }

                return end - start is > 0 and <= MaxTable ? masked[start..end] : null;
            }
        }

        return null;
    }

    /// <summary>The text with <c>?</c> for each literal and without comments, cut where it gets long or cannot be read for sure.</summary>
    public static string Mask(string sql, SqlDialect dialect)
    {
        var text = new StringBuilder();
        var (words, previous) = (new SqlLexer(sql, dialect, 0, sql.Length), default(SqlLexer));
        for (var inNumber = false; words.Next() && text.Length < MaxText; previous = words)
        {
            var token = sql.AsSpan(words.Start, words.End - words.Start);
            var adjoins = words.Start == previous.End;

            // The lexer ends a number with its first digits: 1.5e10 and 0xFF go on.
            if (inNumber && adjoins && (words.Kind is TokenKind.Word or TokenKind.Number || token is "."))
            {
                continue;
            }

            inNumber = words.Kind == TokenKind.Number;
            var isLiteral = inNumber || (words.Kind == TokenKind.Other && token.Length > 2) || (words.Kind == TokenKind.Quoted && !IsName(sql, dialect, previous, words));
            text.Append(adjoins || text.Length == 0 ? "" : " ").Append(isLiteral ? "?" : token[..Math.Min(token.Length, MaxText)]);

            // Where such a string ends depends on a setting of the server, or is Oracle's q'[...]'.
            if (words.Kind == TokenKind.Quoted && dialect != SqlDialect.Sqlite && (token.Contains(['\\', token[0]], StringComparison.Ordinal) || (adjoins && (previous.Is("q") || previous.Is("nq")))))
            {
                break;
            }
        }

        return words.Kind == TokenKind.End ? text.ToString() : $"{text} ...";
    }

    private static bool PrecedesTable(SqlLexer word) => word.Is("from") || word.Is("into") || word.Is("update") || word.Is("table");

    private static bool IsDot(string sql, SqlLexer token) => token.Kind == TokenKind.Other && sql[token.Start] == '.';

    // Outside PostgreSQL, double quotes may hold a string too.
    private static bool IsName(string sql, SqlDialect dialect, SqlLexer previous, SqlLexer token) => sql[token.Start] switch
    {
        '`' or '[' => true,
        '"' => dialect == SqlDialect.Postgres || IsDot(sql, previous) || sql.AsSpan(token.End).StartsWith('.')
            || PrecedesTable(previous) || previous.Is("join"),
        _ => false,
    };
}
