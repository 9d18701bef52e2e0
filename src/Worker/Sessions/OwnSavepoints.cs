using AsyncDb.Sql;

namespace AsyncDb.Worker.Sessions;

/// <summary>
/// The savepoints that a function has set. Releasing an older one, or rolling back to it, would take along the savepoint that
/// makes the function all or nothing.
/// </summary>
internal sealed class OwnSavepoints(string[] names)
{
    public static OwnSavepoints None { get; } = new([]);

    /// <summary>Those that there will be once the statement has succeeded. Throws if it may not run.</summary>
    public OwnSavepoints After(SqlStatement statement, SqlDialect dialect)
    {
        var name = NameIn(statement, dialect);
        if (statement.Kind == StatementKind.Savepoint)
        {
            return name.Contains("asyncdb_", StringComparison.OrdinalIgnoreCase)
                ? throw RequestException.Usage("Savepoints whose names start with asyncdb_ are the library's. Choose another name.")
                : new([.. names, name]);
        }

        var index = Array.LastIndexOf(names, name);
        return index < 0
            ? throw RequestException.Usage("A function can release, or roll back to, only a savepoint that it has set, under the same spelling.")
            : new(names[..(statement.Kind == StatementKind.Release ? index : index + 1)]);
    }

    private static string NameIn(SqlStatement statement, SqlDialect dialect)
    {
        var last = statement.FirstWord(dialect);
        for (var words = last; words.Next();)
        {
            last = words;
        }

        return statement.Text[last.Start..last.End];
    }
}
