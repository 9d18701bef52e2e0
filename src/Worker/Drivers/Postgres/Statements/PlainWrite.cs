using AsyncDb.Sql;

namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>
/// An insert of one row, an update or a delete, in which each argument goes straight into a column or is compared with one.
/// What it means then hangs only on the types of those columns. Its witness is a query of them that is prepared with it and
/// never run: the server refuses to describe that once a type has changed.
/// </summary>
internal sealed class PlainWrite
{
    private readonly string _sql;
    private readonly List<string> _columns = [];

    // The parameters that go into the first of the witness's columns, counted from 0.
    private readonly List<int> _assigned = [];
    private SqlLexer _words;
    private string _table = "";

    private PlainWrite(SqlStatement statement) => (_sql, _words) = (statement.Text, statement.FirstWord(SqlDialect.Postgres));

    public string WitnessSql => $"select {(_columns.Count == 0 ? "*" : string.Join(", ", _columns))} from {_table}";

    private ReadOnlySpan<char> Token => _words.Kind == TokenKind.End ? "" : _sql.AsSpan(_words.Start, _words.End - _words.Start);

    public static PlainWrite? Of(SqlStatement statement) => statement.Kind == StatementKind.Write && new PlainWrite(statement) is var write && write.Read() ? write : null;

    /// <summary>
    /// Whether no argument needs a conversion that can fail. In a plan for its value that fails at once; in a general plan
    /// only for a row, and after a sequence has moved.
    /// </summary>
    public bool Fits(uint[] parameters, Field[] columns) =>
        Array.TrueForAll(columns, static column => column.Table != 0)
        && _assigned.Zip(columns).All(pair => pair.Second.Modifier < 0
            && (parameters[pair.First] == pair.Second.Type || (parameters[pair.First], pair.Second.Type) is (Oid.Int4, Oid.Int8)));

    private bool Read()
    {
        var isPlain = _words.Skip("insert") ? _words.Skip("into") && Table() && Row()
            : _words.Skip("update") ? Table() && _words.Skip("set") && List(() => Column() && Skip("=") && Argument(isAssigned: true)) && Condition()
            : _words.Skip("delete") && _words.Skip("from") && Table() && Condition();
        return isPlain && (!_words.Skip("returning") || List(() => Skip("*") || Name())) && _words.Kind == TokenKind.End;
    }

    private bool Row() => (!Skip("(") || (List(Column) && Skip(")"))) && _words.Skip("values") && Skip("(") && List(() => Argument(isAssigned: true)) && Skip(")");

    private bool Condition()
    {
        var isPlain = _words.Skip("where");
        do
        {
            isPlain = isPlain && Column() && Skip("=") && Argument(isAssigned: false);
        }
        while (isPlain && _words.Skip("and"));

        return isPlain;
    }

    private bool List(Func<bool> item)
    {
        while (item())
        {
            if (!Skip(","))
            {
                return true;
            }
        }

        return false;
    }

    private bool Table()
    {
        _table = Token.ToString();
        var isName = Name();
        if (isName && Skip("."))
        {
            _table += $".{Token}";
            return Name();
        }

        return isName;
    }

    private bool Column()
    {
        _columns.Add(Token.ToString());
        return Name();
    }

    private bool Argument(bool isAssigned)
    {
        if (_words.Kind != TokenKind.DollarNumber || !int.TryParse(Token[1..], out var number))
        {
            return false;
        }

        if (isAssigned)
        {
            _assigned.Add(number - 1);
        }

        return Advance();
    }

    private bool Name() => (_words.Kind == TokenKind.Word || (_words.Kind == TokenKind.Quoted && Token[0] == '"')) && Advance();

    private bool Skip(string symbol) => Token.SequenceEqual(symbol) && Advance();

    private bool Advance()
    {
        _words.Next();
        return true;
    }
}
