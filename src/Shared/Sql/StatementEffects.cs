namespace AsyncDb.Sql;

/// <summary>
/// Finds a statement's <see cref="StatementEffect"/>. PostgreSQL says so when it cannot run a statement in a transaction. SQLite
/// ignores some pragmas there instead, so only those that are listed here are trusted to work.
/// </summary>
internal static class StatementEffects
{
    private static readonly string[] ReadingPragmas =
    [
        "collation_list", "compile_options", "data_version", "database_list", "foreign_key_check", "foreign_key_list", "freelist_count",
        "function_list", "index_info", "index_list", "index_xinfo", "integrity_check", "module_list", "page_count", "pragma_list",
        "quick_check", "table_info", "table_list", "table_xinfo",
    ];

    private static readonly string[] ActingPragmas = ["incremental_vacuum", "optimize"];

    // These and the next two lists only read when they are given no value.
    private static readonly string[] UndoneSettings = ["application_id", "defer_foreign_keys", "schema_version", "user_version"];

    private static readonly string[] SessionSettings =
    [
        "analysis_limit", "automatic_index", "busy_timeout", "cache_size", "case_sensitive_like", "cell_size_check",
        "ignore_check_constraints", "journal_size_limit", "legacy_alter_table", "max_page_count", "mmap_size", "query_only",
        "read_uncommitted", "recursive_triggers", "reverse_unordered_selects", "secure_delete", "threads", "trusted_schema",
        "wal_autocheckpoint", "writable_schema",
    ];

    private static readonly string[] AutoCommitSettings =
        ["auto_vacuum", "encoding", "foreign_keys", "journal_mode", "locking_mode", "page_size", "synchronous", "temp_store"];

    private static readonly string[] SessionCalls = ["advisory_lock", "dblink_connect", "get_lock"];

    public static StatementEffect Of(SqlStatement statement, SqlDialect dialect)
    {
        var words = statement.FirstWord(dialect);
        if (dialect == SqlDialect.Sqlite)
        {
            return OnSqlite(statement, words);
        }

        // On a server, a query can write through a function.
        return statement.Kind == StatementKind.Standalone && dialect != SqlDialect.Postgres ? StatementEffect.NeedsAutoCommit
            : OutlastsRollback(statement, words) ? StatementEffect.SetsSession
            : StatementEffect.Writes;
    }

    /// <summary>Whether SQLite's statement names an attached database in its target. It is a guess, good only for choosing locks.</summary>
    public static bool WritesAttachedFile(SqlStatement statement)
    {
        var words = statement.FirstWord(SqlDialect.Sqlite);
        for (var previous = words; statement.Kind is StatementKind.Write or StatementKind.Other && words.Next(); previous = words)
        {
            if (words.Kind == TokenKind.OpenParenthesis || ProviderStatements.IsAny(words, "select", "set", "where", "begin"))
            {
                return false;
            }

            if (statement.Text[words.Start] == '.')
            {
                return !ProviderStatements.IsAny(previous, "main", "temp");
            }
        }

        return false;
    }

    private static bool OutlastsRollback(SqlStatement statement, SqlLexer words)
    {
        if (ProviderStatements.IsAny(words, "prepare", "deallocate", "load", "use"))
        {
            return true;
        }

        return (statement.Kind is StatementKind.Query or StatementKind.Write || words.Is("do"))
            && Array.Exists(SessionCalls, call => statement.Text.Contains(call, StringComparison.OrdinalIgnoreCase));
    }

    private static StatementEffect OnSqlite(SqlStatement statement, SqlLexer words) => statement.Kind switch
    {
        StatementKind.Query => StatementEffect.Reads,
        not StatementKind.Standalone => StatementEffect.Writes,
        _ when words.Is("attach") => StatementEffect.SetsSession,
        _ when words.Skip("pragma") => OfPragma(statement.Text, words),
        _ => StatementEffect.NeedsAutoCommit,
    };

    private static StatementEffect OfPragma(string sql, SqlLexer words)
    {
        var token = words;
        if (words.Next() && sql[words.Start] == '.' && words.Next())
        {
            token = words;
            words.Next();
        }

        var name = sql[token.Start..token.End].Trim('"', '\'', '`', '[', ']').ToLowerInvariant();
        var hasValue = words.Kind != TokenKind.End;
        return ReadingPragmas.Contains(name) ? StatementEffect.Reads
            : ActingPragmas.Contains(name) ? StatementEffect.Writes
            : UndoneSettings.Contains(name) ? (hasValue ? StatementEffect.Writes : StatementEffect.Reads)
            : SessionSettings.Contains(name) ? (hasValue ? StatementEffect.SetsSession : StatementEffect.Reads)
            : AutoCommitSettings.Contains(name) && !hasValue ? StatementEffect.Reads
            : StatementEffect.NeedsAutoCommit;
    }
}
