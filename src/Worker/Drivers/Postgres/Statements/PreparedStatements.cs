using System.Globalization;

namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>The prepared statements of a session, least recently used last. One text may be prepared for several lists of types.</summary>
internal sealed class PreparedStatements(int capacity)
{
    public const string NameStart = "asyncdb_";

    private const int MaxTextLength = 64 << 10;

    private readonly Dictionary<string, PreparedStatement> _bySql = [];
    private readonly LinkedList<PreparedStatement> _byUse = [];
    private readonly List<string> _namesToClose = [];

    // Behind a connection pooler, a name that another client also uses would run that client's SQL.
    private readonly string _prefix = NameStart + Random.Shared.NextInt64().ToString("x", CultureInfo.InvariantCulture) + "_";
    private long _lastNumber;
    private int _witnesses;

    public bool Accepts(string sql) => capacity > 0 && sql.Length <= MaxTextLength;

    public string NextName() => _prefix + (++_lastNumber).ToString(CultureInfo.InvariantCulture);

    public PreparedStatement? Find(string sql, ReadOnlySpan<uint> types)
    {
        _bySql.TryGetValue(sql, out var statement);
        PreparedStatement? standIn = null;
        for (; statement is not null && !statement.IsFor(types); statement = statement.NextVariant)
        {
            standIn ??= statement.CanStandIn(types) ? statement : null;
        }

        statement ??= standIn;
        if (statement is not null)
        {
            _byUse.Remove(statement.PlaceInCache!);
            _byUse.AddFirst(statement.PlaceInCache!);
        }

        return statement;
    }

    /// <summary>Comes before a statement is prepared, so that the server never holds more than the capacity. False if that is too small.</summary>
    public bool MakeRoom(int names)
    {
        while (names <= capacity && _byUse.Count + _witnesses + names > capacity)
        {
            Evict(_byUse.Last!.Value);
        }

        return names <= capacity;
    }

    public void Add(PreparedStatement statement)
    {
        statement.NextVariant = _bySql.GetValueOrDefault(statement.Sql);
        _witnesses += statement.Witness is null ? 0 : 1;
        statement.PlaceInCache = _byUse.AddFirst(statement);
        _bySql[statement.Sql] = statement;
    }

    public void Clear()
    {
        while (_byUse.First is { } newest)
        {
            Evict(newest.Value);
        }
    }

    public void CloseLater(string name)
    {
        if (name.Length > 0)
        {
            _namesToClose.Add(name);
        }
    }

    /// <summary>Closes evicted statements on the server, ahead of whatever is sent next. Call <see cref="NoteClosed"/> if that is sent.</summary>
    public void WriteCloses(MessageWriter output)
    {
        foreach (var name in _namesToClose)
        {
            output.CloseStatement(name);
        }
    }

    public void NoteClosed() => _namesToClose.Clear();

    public void Evict(PreparedStatement statement)
    {
        if (statement.PlaceInCache?.List is null)
        {
            return;
        }

        _byUse.Remove(statement.PlaceInCache);
        CloseLater(statement.Name);
        CloseLater(statement.Witness ?? "");
        CloseLater(statement.Sharing?.Guard?.Name ?? "");
        _witnesses -= statement.Witness is null ? 0 : 1;
        var variant = _bySql[statement.Sql];
        if (variant != statement)
        {
            while (variant.NextVariant != statement)
            {
                variant = variant.NextVariant!;
            }

            variant.NextVariant = statement.NextVariant;
        }
        else if (statement.NextVariant is { } next)
        {
            _bySql[statement.Sql] = next;
        }
        else
        {
            _bySql.Remove(statement.Sql);
        }
    }
}
