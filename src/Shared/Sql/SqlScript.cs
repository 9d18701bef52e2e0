namespace AsyncDb.Sql;

/// <summary>The SQL of a request, split into statements, with each placeholder tied to an argument.</summary>
internal sealed class SqlScript
{
    // Each ?N makes a table of N entries; this keeps a short script from filling the memory with them.
    private const int MaxSkippedNumbers = 1 << 22;

    private SqlScript(SqlStatement[] statements, SlotTable slots)
    {
        Statements = statements;
        SlotCount = slots.Count;
        SlotNames = slots.Names;
        NumberSpellings = slots.NumberSpellings;
        UnboundName = slots.UnboundName;
    }

    /// <summary>The statements that hold more than comments, without their closing semicolons.</summary>
    public SqlStatement[] Statements { get; }

    /// <summary>How many arguments the whole script takes.</summary>
    public int SlotCount { get; }

    /// <summary>Each slot's name, with a prefix only for <see cref="ArgumentStyle.Prefixed"/>; null unless the placeholders are named.</summary>
    public string[]? SlotNames { get; }

    /// <summary>For <see cref="ArgumentStyle.Prefixed"/>, how each slot's numbered placeholders are written, such as <c>?1</c> or <c>$1</c>.</summary>
    public Dictionary<int, List<string>>? NumberSpellings { get; }

    /// <summary>An <c>@name</c> in PostgreSQL's SQL that no argument can fill, since none is named.</summary>
    public string? UnboundName { get; }

    /// <summary>Scans <paramref name="sql"/>. Faults of syntax are left for the database to report.</summary>
    /// <exception cref="RequestException">The text holds a NUL, or its placeholders cannot be tied to arguments.</exception>
    public static SqlScript Parse(string sql, SqlDialect dialect, ArgumentStyle style)
    {
        if (sql.IndexOf('\0') is >= 0 and var nul)
        {
            throw RequestException.Usage($"The SQL has a NUL at character {nul + 1}, where the database would stop reading. Pass such text as an argument.");
        }

        var statements = new List<SqlStatement>();
        var slots = new SlotTable(sql, keepsPrefixes: style == ArgumentStyle.Prefixed);
        var splitter = new StatementSplitter(sql, dialect);
        var skipped = 0;
        while (splitter.Next())
        {
            var statement = dialect == SqlDialect.Sqlite ? ForSqlite(sql, splitter, slots) : PlaceholderRewriter.Rewrite(sql, splitter, dialect, style, slots);
            statements.Add(statement);
            skipped += Math.Max(0, statement.Slots.Length - splitter.Placeholders.Count);
            if (skipped > MaxSkippedNumbers)
            {
                throw RequestException.Usage("The script's placeholders skip too many numbers. Use ? or names, or send it in parts.");
            }
        }

        if (statements.Count > 1)
        {
            slots.RefuseMixedNumbering();
        }

        return new SqlScript(statements.ToArray(), slots);
    }

    /// <summary>PostgreSQL would read <c>id = @id</c> as <c>id = abs(id)</c>, which holds for nearly every row.</summary>
    public void RefuseUnboundName()
    {
        if (UnboundName is { } name)
        {
            throw RequestException.Usage(
                $"No argument was given for the placeholder '{name}'. Pass a NamedArg for it. If PostgreSQL's operator @ is meant, put a space after it.");
        }
    }

    private static SqlStatement ForSqlite(string sql, StatementSplitter statement, SlotTable slots)
    {
        foreach (var placeholder in statement.Placeholders)
        {
            slots.Assign(placeholder);
        }

        return SqlStatement.Create(sql, statement, SqlDialect.Sqlite, SqliteNumbering.Slots(sql, statement.Placeholders));
    }
}
