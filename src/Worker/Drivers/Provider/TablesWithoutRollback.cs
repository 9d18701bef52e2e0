using AsyncDb.Sql;

namespace AsyncDb.Worker.Drivers.Provider;

/// <summary>
/// Knows MySQL's tables in engines such as MyISAM and Aria, since the server does not always warn of a write that it could
/// not take back. It is asked only after a failure or a rollback.
/// </summary>
internal sealed class TablesWithoutRollback(Func<string, List<object>> ask)
{
    private const int MaxWrites = 256;
    private const int FreshMilliseconds = 60_000;

    // A table of another database is known by the name of that database, which a statement would have to give.
    private const string Query = """
        select distinct if(t.table_schema = database(), t.table_name, t.table_schema)
        from information_schema.tables t join information_schema.engines e on e.engine = t.engine
        where e.transactions <> 'YES' and t.table_schema not in ('information_schema', 'performance_schema', 'mysql', 'sys')
        """;

    private readonly HashSet<SqlStatement> _writes = [];
    private HashSet<string>? _names;
    private long _staleAt;

    /// <summary>Whether the transaction has run anything that may write.</summary>
    public bool HasWrites => _writes.Count > 0;

    /// <summary>Whether one of its writes names such a table. Past the limit, whether there is any such table.</summary>
    public bool AreInTransaction => _writes.Count == MaxWrites ? Names.Count > 0 : _writes.Any(AreNamedIn);

    private HashSet<string> Names
    {
        get
        {
            if (_names is null || Environment.TickCount64 > _staleAt)
            {
                _names = ask(Query).OfType<string>().ToHashSet(StringComparer.OrdinalIgnoreCase);
                _staleAt = Environment.TickCount64 + FreshMilliseconds;
            }

            return _names;
        }
    }

    public void BeginTransaction() => _writes.Clear();

    public void NoteWrite(SqlStatement statement)
    {
        if (_writes.Count < MaxWrites)
        {
            _writes.Add(statement);
        }
    }

    /// <summary>Called when tables, or the current database, may have changed.</summary>
    public void Forget() => _names = null;

    public bool AreNamedIn(SqlStatement statement)
    {
        var names = Names;
        for (var words = new SqlLexer(statement.Text, SqlDialect.MySql, 0, statement.Text.Length); names.Count > 0 && words.Next();)
        {
            if (names.Contains(statement.Text[words.Start..words.End].Trim('`', '"')))
            {
                return true;
            }
        }

        return false;
    }
}
