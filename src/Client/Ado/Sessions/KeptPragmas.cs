using AsyncDb.Sql;

namespace AsyncDb.Ado.Sessions;

/// <summary>
/// The settings that pragmas have made on one connection object, for its next open. Dapper closes a connection after each call, and
/// code such as <c>pragma foreign_keys = off</c> before a table's rebuild counts on the driver's pool handing the same one back.
/// </summary>
/// <param name="nameSetsForeignKeys">The connection string sets them at each open.</param>
internal sealed class KeptPragmas(bool nameSetsForeignKeys)
{
    private readonly OrderedDictionary<string, string> _byName = [];

    /// <summary>Null if there are none.</summary>
    public string? Script => _byName.Count == 0 ? null : string.Join("\n;", _byName.Values);

    /// <summary>Takes the statements of a command that have run, and whether a transaction was open before them.</summary>
    public void Note(IEnumerable<SqlStatement> statements, bool inTransaction)
    {
        foreach (var statement in statements)
        {
            inTransaction = statement.Kind is StatementKind.Begin or StatementKind.Savepoint
                || (inTransaction && statement.Kind is not (StatementKind.Commit or StatementKind.Rollback or StatementKind.Release));
            if (NameOf(statement) is { } name && IsKept(name, StatementEffects.Of(statement, SqlDialect.Sqlite), inTransaction))
            {
                _byName[name] = statement.Text;
            }
        }
    }

    /// <summary>Null unless it is a pragma for the main database.</summary>
    private static string? NameOf(SqlStatement statement)
    {
        var words = statement.FirstWord(SqlDialect.Sqlite);
        if (!words.Skip("pragma") || (words.Skip("main") && !words.Next()))
        {
            return null;
        }

        var name = statement.Text[words.Start..words.End].Trim('"', '\'', '`', '[', ']').ToUpperInvariant();
        return words.Next() && statement.Text[words.Start] != '.' ? name : null;
    }

    private bool IsKept(string name, StatementEffect effect, bool inTransaction) => effect == StatementEffect.SetsSession
        || (!inTransaction && (name is "SYNCHRONOUS" or "TEMP_STORE" || (name == "FOREIGN_KEYS" && !nameSetsForeignKeys)));
}
