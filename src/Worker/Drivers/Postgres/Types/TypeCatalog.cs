using System.Globalization;

namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>Names and numbers of types. The server is asked about one when it is first met, so a type may be newer than the session.</summary>
internal sealed class TypeCatalog(ServerLink link)
{
    private readonly Dictionary<string, string> _namesById = [];
    private readonly Dictionary<string, int> _idsByName = [];

    public void Clear()
    {
        _namesById.Clear();
        _idsByName.Clear();
    }

    /// <summary>The columns of a result, with their types spelled as Npgsql spells them.</summary>
    /// <param name="fields">The server's description.</param>
    /// <param name="mayAsk">False in the middle of a reply, where a type that is not known yet goes by its number.</param>
    public ColumnSet ColumnsOf(Field[] fields, bool mayAsk)
    {
        var (names, types) = (new string[fields.Length], new string[fields.Length]);
        for (var i = 0; i < fields.Length; i++)
        {
            (names[i], types[i]) = (fields[i].Name, NameOf(fields[i], mayAsk));
        }

        return new ColumnSet(names, types);
    }

    public bool TryGetId(string name, out uint id)
    {
        id = _idsByName.TryGetValue(name, out var known) ? (uint)known : BuiltInType.IdOf(name);
        return id != Oid.Unspecified;
    }

    /// <summary>The number of a <see cref="TypedArg"/>'s type. A wrong name leaves an open transaction unharmed.</summary>
    public uint IdOf(string name)
    {
        if (TryGetId(name, out var id))
        {
            return id;
        }

        var lookUp = $"select {Quoting.Literal(name)}::pg_catalog.regtype::pg_catalog.oid";
        var guarded = link.Status == 'T';
        List<string?[]> rows = [];
        if (link.Query(guarded ? $"savepoint asyncdb_type; {lookUp}; release asyncdb_type" : lookUp, rows) is { } error)
        {
            if (!(error.IsInClass("42") || error.IsInClass("3F") || error.IsInClass("22") || error.IsInClass("0A"))
                || (guarded && link.Query("rollback to asyncdb_type; release asyncdb_type") is not null))
            {
                throw new ServerErrorException(error);
            }

            throw RequestException.Usage($"The TypedArg's type '{name}' is not known to the server: {error.Message}.");
        }

        id = uint.Parse(rows[0][0]!, CultureInfo.InvariantCulture);
        _idsByName[name] = (int)id;
        return id;
    }

    private string NameOf(Field field, bool mayAsk)
    {
        var facets = field.Scale is not (null or 0) ? string.Create(CultureInfo.InvariantCulture, $"({field.Precision}, {field.Scale})")
            : field.Precision is { } precision ? string.Create(CultureInfo.InvariantCulture, $"({precision})")
            : "";
        if (field.BuiltIn is not { } type)
        {
            var id = field.Type.ToString(CultureInfo.InvariantCulture);
            return (field.Type == Oid.Void ? "void" : mayAsk ? AskName(id) : _namesById.GetValueOrDefault(id, id)) + facets;
        }

        var zone = type.Name.IndexOf(" with", StringComparison.Ordinal);
        return type.Name.Insert(zone < 0 ? type.Name.Length : zone, facets).Trim('"') + (field.Type == type.ArrayId ? "[]" : "");
    }

    private string AskName(string id)
    {
        if (!_namesById.TryGetValue(id, out var name))
        {
            List<string?[]> rows = [];
            var error = link.Query(
                $"""
                select case when n.nspname = 'pg_catalog' then '' else n.nspname || '.' end || case when e.oid is null
                    then case when n.nspname = 'pg_catalog' then pg_catalog.format_type(t.oid, null) else t.typname end
                    else e.typname || '[]' end
                from pg_catalog.pg_type t join pg_catalog.pg_namespace n on n.oid = t.typnamespace
                    left join pg_catalog.pg_type e on e.oid = t.typelem and e.typarray = t.oid
                where t.oid = '{id}'
                """,
                rows);
            _namesById[id] = name = error is not null ? throw new ServerErrorException(error) : rows is [[{ } found]] ? found : id;
        }

        return name;
    }
}
