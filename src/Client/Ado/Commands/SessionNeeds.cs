using AsyncDb.Sql;

namespace AsyncDb.Ado.Commands;

/// <summary>Tells from a statement's words whether its connection could do without the session afterwards. In doubt it cannot.</summary>
internal static class SessionNeeds
{
    private static readonly Words FilePragmas = new("""
        application_id foreign_key_check foreign_key_list incremental_vacuum index_info index_list index_xinfo integrity_check optimize
        quick_check table_info table_list table_xinfo user_version wal_checkpoint
        """);

    private static readonly Words SessionFunctions = new("load_extension");

    private static readonly Words ConditionWords = new("exists");

    private static readonly Words SessionlessCommands = new("alter analyze cluster comment create drop grant lock notify refresh reindex revoke show truncate vacuum");

    private static readonly Words LockingWords = new("immediate exclusive");

    private static readonly Words TemporaryWords = new("temp temporary pg_temp");

    private static readonly Words SequenceFunctions = new("currval lastval nextval setval");

    // Before a name and a parenthesis, these show that it is a table or an alias with its columns.
    private static readonly Words BeforeColumnLists = new("as into with recursive");

    // Keywords, types and built-in functions that stand before a parenthesis and leave nothing in the session.
    private static readonly Words HarmlessCalls = new("""
        all and any array as between by case conflict cube distinct else except exists filter from group grouping having ilike in insert intersect
        is join lateral like limit materialized not offset on or over returning rollup row select set sets some then union using values when where zone
        bit char character decimal float interval numeric time timestamp timestamptz varchar varying
        abs age array_agg array_append array_cat array_length array_position array_remove array_to_string avg bool_and bool_or btrim cardinality
        cast ceil ceiling char_length chr clock_timestamp coalesce concat concat_ws count current_database current_schema current_setting date
        date_bin date_part date_trunc decode dense_rank encode every exp extract first_value floor format gen_random_uuid generate_series
        greatest initcap json_agg json_array_elements json_build_array json_build_object json_each json_object_agg jsonb_agg jsonb_array_elements
        jsonb_array_elements_text jsonb_array_length jsonb_build_array jsonb_build_object jsonb_each jsonb_each_text jsonb_object_agg
        jsonb_path_exists jsonb_path_query jsonb_set jsonb_typeof lag last_value lead least left length ln log lower lpad ltrim make_date
        make_interval max md5 min mod now ntile nullif octet_length percentile_cont percentile_disc pg_advisory_xact_lock pg_notify pg_sleep
        pg_try_advisory_xact_lock pg_typeof plainto_tsquery position power random rank regexp_match regexp_matches regexp_replace repeat replace
        reverse right round row_number row_to_json rpad rtrim sha256 sign split_part sqrt starts_with stddev string_agg string_to_array strpos
        substr substring sum timezone to_char to_date to_json to_jsonb to_timestamp to_tsquery to_tsvector translate trim trunc ts_rank unnest
        upper uuidv4 uuidv7 variance version websearch_to_tsquery
        """);

    public static SessionNeed Of(SqlStatement statement, SqlDialect dialect)
    {
        var words = new SqlLexer(statement.Text, dialect, 0, statement.Text.Length);
        words.Next();
        return dialect == SqlDialect.Generic ? SessionNeed.Lasting
            : statement.Kind == StatementKind.Begin && LockingWords.AppearIn(statement.Text, words) ? SessionNeed.Transaction | SessionNeed.WriteLock
            : statement.Kind >= StatementKind.Begin ? SessionNeed.Transaction
            : dialect == SqlDialect.Sqlite ? OnSqlite(statement, words)
            : OnPostgres(statement, words);
    }

    private static SessionNeed OnSqlite(SqlStatement statement, SqlLexer words) => statement.Kind switch
    {
        StatementKind.Standalone => LastingIf(words.Skip("pragma") ? IsSessionPragma(statement.Text, words) : !words.Is("vacuum")),
        StatementKind.Other when TemporaryWords.AppearIn(statement.Text, words) => SessionNeed.Trial,
        StatementKind.Other => ConditionWords.AppearIn(statement.Text, words) ? SessionNeed.Conditional : SessionNeed.None,
        _ => LastingIf(SessionFunctions.AppearIn(statement.Text, words)),
    };

    private static bool IsSessionPragma(string sql, SqlLexer words)
    {
        var name = words;
        if (words.Next() && sql[words.Start] == '.' && words.Next())
        {
            name = words;
            words.Next();
        }

        var hasValue = words.Next();
        var asksForWal = Is(sql, name, "journal_mode") && hasValue && Is(sql, words, "wal");
        return Is(sql, name, "data_version") || (hasValue && !asksForWal && !FilePragmas.Hold(sql, name));
    }

    private static SessionNeed OnPostgres(SqlStatement statement, SqlLexer words)
    {
        if (statement.Kind is StatementKind.Query or StatementKind.Write)
        {
            return OfCalls(statement.Text, words) | (statement.Kind == StatementKind.Write ? SessionNeed.Writes : SessionNeed.None);
        }

        var endsWithTransaction = words is var setting && setting.Skip("set") && (setting.Is("local") || setting.Is("transaction") || setting.Is("constraints"));
        return SessionNeed.Writes | LastingIf(!endsWithTransaction && (!SessionlessCommands.Hold(statement.Text, words) || TemporaryWords.AppearIn(statement.Text, words)));
    }

    private static SessionNeed OfCalls(string sql, SqlLexer words)
    {
        var need = SessionNeed.None;
        SqlLexer beforeName = default, schema = default;
        for (var previous = words; words.Next(); previous = words)
        {
            if (words.Kind == TokenKind.OpenParenthesis && previous.Kind is TokenKind.Word or TokenKind.Quoted && !BeforeColumnLists.Hold(sql, beforeName))
            {
                var isBuiltIn = schema.Kind == TokenKind.End || Is(sql, schema, "pg_catalog");
                need |= isBuiltIn && HarmlessCalls.Hold(sql, previous) ? SessionNeed.None
                    : isBuiltIn && SequenceFunctions.Hold(sql, previous) ? SessionNeed.Writes
                    : SessionNeed.Lasting;
            }

            if (sql[words.Start] == '.')
            {
                schema = previous;
            }
            else if (sql[previous.Start] != '.')
            {
                (beforeName, schema) = (previous, default);
            }
        }

        return need;
    }

    private static bool Is(string sql, SqlLexer token, string name) => Unquoted(sql, token).Equals(name, StringComparison.OrdinalIgnoreCase);

    private static ReadOnlySpan<char> Unquoted(string sql, SqlLexer token) => sql.AsSpan(token.Start..token.End).Trim("\"'`[]");

    private static SessionNeed LastingIf(bool condition) => condition ? SessionNeed.Lasting : SessionNeed.None;

    private sealed class Words(string list)
    {
        private readonly HashSet<string>.AlternateLookup<ReadOnlySpan<char>> _words = list
            .Split((char[]?)null, StringSplitOptions.RemoveEmptyEntries)
            .ToHashSet(StringComparer.OrdinalIgnoreCase)
            .GetAlternateLookup<ReadOnlySpan<char>>();

        public bool Hold(string sql, SqlLexer token) => token.Kind == TokenKind.Word && _words.Contains(Unquoted(sql, token));

        public bool AppearIn(string sql, SqlLexer rest)
        {
            while (rest.Next())
            {
                if (_words.Contains(Unquoted(sql, rest)))
                {
                    return true;
                }
            }

            return false;
        }
    }
}
