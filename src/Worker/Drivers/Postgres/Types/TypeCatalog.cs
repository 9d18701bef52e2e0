using System.Globalization;
using AsyncDb.Worker.Requests;

namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>Names and numbers of types. The server is asked about one when it is first met, so a type may be newer than the session.</summary>
internal sealed class TypeCatalog(ServerLink link, bool hasInfiniteIntervals)
{
    private readonly Dictionary<uint, Entry> _byId = [];
    private readonly Dictionary<string, uint> _fixedIds = [];
    private readonly Dictionary<string, uint> _idsForNow = [];

    /// <summary>Null until <see cref="AskMoney"/> is called for the statement at hand.</summary>
    public MoneyText? Money { get; private set; }

    /// <summary>Whether the server reads NULL in an array's text as a null. Null until it is asked for the statement at hand.</summary>
    public bool? ReadsArrayNulls { get; private set; }

    public void Clear()
    {
        _byId.Clear();
        _fixedIds.Clear();
        ForgetWhatMayChange();
    }

    /// <summary>Called before each statement: by then a setting may differ, and a name may mean another type.</summary>
    public void ForgetWhatMayChange()
    {
        _idsForNow.Clear();
        Money = null;
        ReadsArrayNulls = null;
    }

    /// <summary>Settles how each field is read, and gives the columns, with their types spelled as Npgsql spells them.</summary>
    /// <param name="fields">The server's description.</param>
    /// <param name="mayAsk">False in the middle of a reply, where a type that is not known yet goes by its number.</param>
    public ColumnSet Resolve(Field[] fields, bool mayAsk)
    {
        var (names, types) = (new string[fields.Length], new string[fields.Length]);
        for (var i = 0; i < fields.Length; i++)
        {
            var field = fields[i];
            var entry = field.BuiltIn is not null || field.Type == Oid.Void ? null
                : mayAsk ? EntryOf(field.Type)
                : _byId.GetValueOrDefault(field.Type);

            // The server describes a domain by its base type, but not an array of one.
            field.BuiltIn ??= entry?.Item;
            field.HasInfiniteIntervals = hasInfiniteIntervals;
            names[i] = field.Name;
            types[i] = NameOf(field, entry);
        }

        return new ColumnSet(names, types);
    }

    public bool IsArray(uint id) => BuiltInType.Find(id) is { } type ? type.ArrayId == id : EntryOf(id).IsArray;

    /// <summary>For a number that <see cref="TryGetId"/> or <see cref="IdOf"/> gave. Arrays and domains count.</summary>
    public bool HoldsMoney(uint id) => (BuiltInType.Find(id) ?? _byId.GetValueOrDefault(id)?.Base)?.Id == Oid.Money;

    public MoneyText AskMoney() => Money ??= new MoneyText(Ask(MoneyText.SampleSql)[0][0]!);

    public bool AskArrayNulls() => ReadsArrayNulls ??= Ask("show array_nulls")[0][0] == "on";

    public bool TryGetId(string name, out uint id) =>
        (id = BuiltInType.IdOf(name)) != Oid.Unspecified || _fixedIds.TryGetValue(name, out id) || _idsForNow.TryGetValue(name, out id);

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
        if (id >= Oid.FirstOfUsers)
        {
            _ = EntryOf(id);
        }

        return (id < Oid.FirstOfUsers ? _fixedIds : _idsForNow)[name] = id;
    }

    private static string NameOf(Field field, Entry? entry)
    {
        var facets = field.Scale is not (null or 0) ? string.Create(CultureInfo.InvariantCulture, $"({field.Precision}, {field.Scale})")
            : field.Precision is { } precision ? string.Create(CultureInfo.InvariantCulture, $"({precision})")
            : "";
        if (field.BuiltIn is not { } type)
        {
            return (field.Type == Oid.Void ? "void" : entry?.Name ?? field.Type.ToString(CultureInfo.InvariantCulture)) + facets;
        }

        var zone = type.Name.IndexOf(" with", StringComparison.Ordinal);
        return type.Name.Insert(zone < 0 ? type.Name.Length : zone, facets).Trim('"') + (field.IsArray ? "[]" : "");
    }

    private Entry EntryOf(uint id)
    {
        if (!_byId.TryGetValue(id, out var entry))
        {
            var number = id.ToString(CultureInfo.InvariantCulture);
            var rows = Ask($"""
                select case when n.nspname = 'pg_catalog' then '' else n.nspname || '.' end || case when e.oid is null
                    then case when n.nspname = 'pg_catalog' then pg_catalog.format_type(t.oid, null) else t.typname end
                    else e.typname || '[]' end,
                    t.typcategory = 'A', e.oid is not null,
                    (with recursive bases(id, depth) as (
                        select coalesce(e.oid, t.oid), 0
                        union all
                        select typbasetype, depth + 1 from bases join pg_catalog.pg_type d on d.oid = id where d.typtype = 'd')
                    select id from bases order by depth desc limit 1)
                from pg_catalog.pg_type t join pg_catalog.pg_namespace n on n.oid = t.typnamespace
                    left join pg_catalog.pg_type e on e.oid = t.typelem and e.typarray = t.oid
                where t.oid = '{number}'
                """);
            _byId[id] = entry = rows is [[{ } name, var isArray, var hasItems, { } baseId]]
                ? new Entry(name, isArray == "t", hasItems == "t", uint.Parse(baseId, CultureInfo.InvariantCulture))
                : new Entry(number, IsArray: false, HasItems: false, id);
        }

        return entry;
    }

    private List<string?[]> Ask(string sql)
    {
        List<string?[]> rows = [];
        return link.Query(sql, rows) is { } error ? throw new ServerErrorException(error) : rows;
    }

    /// <param name="Name">As Npgsql spells it.</param>
    /// <param name="IsArray">An array, or a domain over one.</param>
    /// <param name="HasItems">An array itself.</param>
    /// <param name="BaseId">The type under all domains: of its items if it has any, else of itself.</param>
    private sealed record Entry(string Name, bool IsArray, bool HasItems, uint BaseId)
    {
        public BuiltInType? Base => BuiltInType.Find(BaseId);

        public BuiltInType? Item => HasItems && Base?.Id == BaseId ? Base : null;
    }
}
