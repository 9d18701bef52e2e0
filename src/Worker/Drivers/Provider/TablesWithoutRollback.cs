using System.Text;
using AsyncDb.Sql;

namespace AsyncDb.Worker.Drivers.Provider;

/// <summary>
/// Asks MySQL's catalog whether statements can reach a table in an engine such as MyISAM or Aria, since the server does not always
/// warn of a write that it could not take back. It asks anew after each failure or rollback: another session may have changed a table.
/// </summary>
internal sealed class TablesWithoutRollback(Func<string, List<object>> ask)
{
    private const int MaxWrites = 256;
    private const int MaxNames = 1000;

    private const string Tables = """
        select 1 from information_schema.tables t join information_schema.engines e on e.engine = t.engine
        where e.transactions <> 'YES' and t.table_schema not in ('information_schema', 'performance_schema', 'mysql', 'sys')
        """;

    private readonly HashSet<SqlStatement> _writes = [];

    /// <summary>Whether the transaction has run anything that may write, as even a query may.</summary>
    public bool HasWrites => _writes.Count > 0;

    /// <summary>Whether the transaction may have written to such a table. Past the limit, whether there is any such table.</summary>
    public bool AreInTransaction => _writes.Count == MaxWrites ? Finds(Tables) : AreReachedBy(_writes);

    public void BeginTransaction() => _writes.Clear();

    public void NoteWrite(SqlStatement statement)
    {
        if (_writes.Count < MaxWrites)
        {
            _writes.Add(statement);
        }
    }

    /// <summary>Whether a write names such a table, or a statement names a view, routine or table with triggers while there is one.</summary>
    public bool AreReachedBy(IReadOnlyCollection<SqlStatement> statements)
    {
        var writes = statements.Where(statement => statement.Kind != StatementKind.Query).ToList();
        var isReachedDirectly = writes.Count > 0 && Finds($"{Tables} and {Names(writes, "t.table_schema", "t.table_name")}");
        var mayBeReachedIndirectly = !isReachedDirectly && (MayRunStoredCode(statements) || (writes.Count > 0
            && Finds($"select 1 from information_schema.triggers where {Names(writes, "event_object_schema", "event_object_table")}")));
        return isReachedDirectly || (mayBeReachedIndirectly && Finds(Tables));
    }

    /// <summary>Whether they name a view or a routine, which is how a query comes to write.</summary>
    public bool MayRunStoredCode(IReadOnlyCollection<SqlStatement> statements) => Finds($"""
        select 1 from information_schema.views where {Names(statements, "table_schema", "table_name")}
        union all select 1 from information_schema.routines where {Names(statements, "routine_schema", "routine_name")}
        """);

    /// <summary>A condition that holds for an object which the statements may name.</summary>
    private static string Names(IEnumerable<SqlStatement> statements, string schema, string name)
    {
        var words = statements.SelectMany(WordsOf).Distinct().Take(MaxNames + 1).ToList();
        if (words.Count > MaxNames)
        {
            return "true";
        }

        // Hexadecimal needs no escapes, whatever the SQL mode.
        var list = string.Join(", ", words.Select(word => $"_utf8mb4 X'{Convert.ToHexString(Encoding.UTF8.GetBytes(word))}'").Prepend("''"));
        return $"{IsIn(name)} and ({schema} = database() or {IsIn(schema)})";

        string IsIn(string column) => $"convert({column} using utf8mb4) collate utf8mb4_general_ci in ({list})";
    }

    private static IEnumerable<string> WordsOf(SqlStatement statement)
    {
        var text = statement.Text;
        var previous = default(SqlLexer);
        for (var words = statement.FirstWord(SqlDialect.MySql); words.Kind != TokenKind.End; previous = words, words.Next())
        {
            if (words.Kind == TokenKind.Word)
            {
                // A name may start with digits.
                yield return text[(previous.Kind == TokenKind.Number && previous.End == words.Start ? previous.Start : words.Start)..words.End];
            }
            else if (words.Kind == TokenKind.Quoted && text[words.Start] is ('`' or '"') and var quote)
            {
                yield return text[words.Start..words.End].Trim(quote).Replace($"{quote}{quote}", $"{quote}", StringComparison.Ordinal);
            }
        }
    }

    private bool Finds(string query) => ask($"{query} limit 1").Count > 0;
}
