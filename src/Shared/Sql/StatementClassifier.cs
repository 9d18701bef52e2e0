namespace AsyncDb.Sql;

/// <summary>Tells from a statement's words what it does. Each method takes a lexer that stands on the first token.</summary>
internal static class StatementClassifier
{
    public static StatementKind Classify(SqlLexer words, SqlDialect dialect)
    {
        while (words.Kind == TokenKind.OpenParenthesis)
        {
            words.Next();
        }

        if (IsQuery(words))
        {
            // "select ... into" makes a table, and gives no rows.
            return dialect == SqlDialect.Sqlite || !Holds(words, "into") ? StatementKind.Query
                : dialect == SqlDialect.Generic ? StatementKind.Standalone
                : StatementKind.Other;
        }

        if (IsWrite(words))
        {
            return StatementKind.Write;
        }

        if (words.Skip("with"))
        {
            return ClassifyWith(words, dialect);
        }

        if (dialect is SqlDialect.Generic or SqlDialect.MySql)
        {
            return ProviderStatements.Classify(words, dialect, ClassifyTransactionControl(words));
        }

        if (dialect == SqlDialect.Postgres ? IsPostgresStandalone(words) : IsSqliteStandalone(words))
        {
            return StatementKind.Standalone;
        }

        return ClassifyTransactionControl(words);
    }

    /// <summary>Whether a commit or rollback ends in <c>and chain</c>.</summary>
    public static bool Chains(SqlLexer words) => Holds(words, "and", "chain");

    /// <summary>Whether the statement defines a trigger or routine, whose body may hold semicolons.</summary>
    public static bool DefinesRoutine(SqlLexer words, SqlDialect dialect)
    {
        if (dialect == SqlDialect.Sqlite)
        {
            _ = words.Skip("explain") && words.Skip("query") && words.Skip("plan");
            if (!words.Skip("create"))
            {
                return false;
            }

            _ = words.Skip("temp") || words.Skip("temporary");
            return words.Is("trigger");
        }

        if (!words.Skip("create"))
        {
            return false;
        }

        _ = words.Skip("or") && (words.Skip("replace") || words.Skip("alter"));
        if (dialect == SqlDialect.Postgres)
        {
            return words.Is("function") || words.Is("procedure");
        }

        words.Skip("aggregate");
        if (words.Is("definer"))
        {
            while (words.Next() && words.Kind != TokenKind.Semicolon && !words.Is("view") && !IsRoutine(words))
            {
            }
        }

        return IsRoutine(words);
    }

    private static bool IsRoutine(SqlLexer words) => words.Is("function") || words.Is("procedure") || words.Is("trigger") || words.Is("event")
        || words.Is("proc") || words.Is("package");

    private static bool IsQuery(SqlLexer words) => words.Is("select") || words.Is("values") || words.Is("table");

    private static bool IsWrite(SqlLexer words) =>
        words.Is("insert") || words.Is("update") || words.Is("delete") || words.Is("replace") || words.Is("merge");

    private static StatementKind ClassifyWith(SqlLexer words, SqlDialect dialect)
    {
        words.Skip("recursive");
        var depth = 0;
        for (var previous = words; words.Next(); previous = words)
        {
            if (words.Kind == TokenKind.OpenParenthesis)
            {
                depth++;
                var body = words;
                if ((previous.Is("as") || previous.Is("materialized")) && body.Next() && IsWrite(body))
                {
                    return StatementKind.Write;
                }
            }
            else if (words.Kind == TokenKind.CloseParenthesis)
            {
                depth--;
            }
            else if (previous.Kind == TokenKind.CloseParenthesis || (depth == 0 && previous.Kind != TokenKind.Comma))
            {
                // After a comma stands the name of the next table, which may be "replace" or "merge".
                if (IsWrite(words))
                {
                    return StatementKind.Write;
                }

                if (depth == 0 && IsQuery(words))
                {
                    return Classify(words, dialect);
                }
            }
        }

        return StatementKind.Query;
    }

    private static StatementKind ClassifyTransactionControl(SqlLexer words)
    {
        if (words.Is("commit") || words.Is("end"))
        {
            return StatementKind.Commit;
        }

        if (words.Is("rollback") || words.Is("abort"))
        {
            return Holds(words, "to") ? StatementKind.RollbackTo : StatementKind.Rollback;
        }

        if (words.Skip("prepare"))
        {
            return words.Skip("transaction") && words.Kind == TokenKind.Quoted ? StatementKind.Commit : StatementKind.Other;
        }

        if (words.Skip("start"))
        {
            return words.Is("transaction") ? StatementKind.Begin : StatementKind.Other;
        }

        return words.Is("begin") ? StatementKind.Begin
            : words.Is("savepoint") ? StatementKind.Savepoint
            : words.Is("release") ? StatementKind.Release
            : StatementKind.Other;
    }

    private static bool IsSqliteStandalone(SqlLexer words) => words.Is("pragma") || words.Is("vacuum") || words.Is("attach") || words.Is("detach");

    private static bool IsPostgresStandalone(SqlLexer words)
    {
        if (words.Skip("create") || words.Skip("drop"))
        {
            words.Skip("unique");
            return words.Is("database") || words.Is("tablespace") || words.Is("subscription") || (words.Skip("index") && words.Is("concurrently"));
        }

        if (words.Skip("alter"))
        {
            return words.Is("system") || words.Is("subscription")
                || (words.Is("database") && Holds(words, "tablespace"))
                || (words.Is("type") && Holds(words, "add", "value"))
                || (words.Is("table") && Holds(words, "concurrently"));
        }

        if (words.Skip("commit") || words.Skip("rollback"))
        {
            return words.Is("prepared");
        }

        if (words.Skip("discard"))
        {
            return words.Is("all");
        }

        // "call" and "do" may commit as they go, but only outside a transaction.
        return words.Is("vacuum") || words.Is("cluster") || words.Is("reindex") || words.Is("call") || words.Is("do");
    }

    private static bool Holds(SqlLexer words, string keyword, string? following = null)
    {
        while (words.Next())
        {
            var ahead = words;
            if (words.Is(keyword) && (following is null || (ahead.Next() && ahead.Is(following))))
            {
                return true;
            }
        }

        return false;
    }
}
