namespace AsyncDb.Sql;

/// <summary>What words tell in the dialects of other providers. Each method takes a lexer that stands on the first token.</summary>
internal static class ProviderStatements
{
    /// <summary>Classifies what is neither a query nor a write. <paramref name="control"/> is its kind as transaction control.</summary>
    public static StatementKind Classify(SqlLexer words, SqlDialect dialect, StatementKind control)
    {
        if (control != StatementKind.Other && !OpensBlock(words))
        {
            return control;
        }

        // Any other statement may commit, so a script that holds one cannot be all or nothing.
        var leavesTransactionAlone = dialect == SqlDialect.MySql
            && (IsAny(words, "show", "describe", "desc", "explain", "do", "use")
                || (words.Skip("set") && words.Kind == TokenKind.Name && !Mentions(words, "autocommit")));
        return leavesTransactionAlone ? StatementKind.Other : StatementKind.Standalone;
    }

    /// <summary>Whether procedural code starts here. Only the database can tell where that ends, so it gets the rest of the text.</summary>
    public static bool OpensBlock(SqlLexer words) => words.Skip("begin")
        ? words.Kind is not (TokenKind.End or TokenKind.Semicolon)
            && !IsAny(words, "work", "transaction", "tran", "deferred", "immediate", "exclusive", "isolation", "read")
        : IsAny(words, "declare", "if", "while", "loop", "repeat", "for", "case");

    /// <summary>Whether it may stand for many statements, each of which takes effect by itself.</summary>
    public static bool RunsProgram(SqlLexer words) =>
        words.Kind != TokenKind.Word || IsAny(words, "call", "exec", "execute") || OpensBlock(words) || Holds(words, TokenKind.Semicolon);

    public static bool IsAny(SqlLexer words, params ReadOnlySpan<string> keywords)
    {
        foreach (var keyword in keywords)
        {
            if (words.Is(keyword))
            {
                return true;
            }
        }

        return false;
    }

    public static bool Holds(SqlLexer words, TokenKind kind)
    {
        while (words.Next() && words.Kind != kind)
        {
        }

        return words.Kind == kind;
    }

    private static bool Mentions(SqlLexer words, string keyword)
    {
        while (words.Next() && !words.Is(keyword))
        {
        }

        return words.Kind != TokenKind.End;
    }
}
