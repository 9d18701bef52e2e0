using AsyncDb.Values;

namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>A type whose binary form the driver reads. Every other type is asked for as text.</summary>
internal sealed class BuiltInType
{
    private static readonly BuiltInType[] All =
    [
        new(Oid.Int4, 1007, ValueTag.Int32, "integer", "int4"),
        new(Oid.Text, Oid.TextArray, ValueTag.String, "text"),
        new(Oid.Int8, 1016, ValueTag.Int64, "bigint", "int8"),
        new(Oid.Bool, 1000, ValueTag.Boolean, "boolean", "bool"),
        new(Oid.Bytea, 1001, ValueTag.Bytes, "bytea"),
        new(Oid.Char, 1002, ValueTag.Char, "\"char\""),
        new(Oid.Name, 1003, ValueTag.String, "name"),
        new(Oid.Int2, 1005, ValueTag.Int16, "smallint", "int2"),
        new(Oid.ObjectId, 1028, ValueTag.UInt32, "oid"),
        new(Oid.Xid, 1011, ValueTag.UInt32, "xid"),
        new(Oid.Cid, 1012, ValueTag.UInt32, "cid"),
        new(Oid.Xid8, 271, ValueTag.UInt64, "xid8"),
        new(Oid.Json, 199, ValueTag.String, "json"),
        new(Oid.Jsonb, 3807, ValueTag.String, "jsonb"),
        new(Oid.Xml, 143, ValueTag.String, "xml"),
        new(Oid.Float4, 1021, ValueTag.Single, "real", "float4"),
        new(Oid.Float8, 1022, ValueTag.Double, "double precision", "float8"),
        new(Oid.Money, 791, ValueTag.Decimal, "money"),
        new(Oid.Bpchar, 1014, ValueTag.String, "character", "bpchar"),
        new(Oid.Varchar, 1015, ValueTag.String, "character varying", "varchar"),
        new(Oid.Date, 1182, ValueTag.DateOnly, "date"),
        new(Oid.Time, 1183, ValueTag.TimeOnly, "time without time zone", "time"),
        new(Oid.TimeTz, 1270, ValueTag.DateTimeOffset, "time with time zone", "timetz"),
        new(Oid.Timestamp, 1115, ValueTag.DateTime, "timestamp without time zone", "timestamp"),
        new(Oid.TimestampTz, 1185, ValueTag.DateTime, "timestamp with time zone", "timestamptz"),
        new(Oid.Interval, 1187, ValueTag.TimeSpan, "interval"),
        new(Oid.Numeric, 1231, ValueTag.Decimal, "numeric", "decimal"),
        new(Oid.Uuid, 2951, ValueTag.Guid, "uuid"),
    ];

    private readonly string? _alias;

    private BuiltInType(uint id, uint arrayId, ValueTag tag, string name, string? alias = null) =>
        (Id, ArrayId, Tag, Name, _alias) = (id, arrayId, tag, name, alias);

    public uint Id { get; }

    public uint ArrayId { get; }

    /// <summary>The .NET type that its values have, where they fit.</summary>
    public ValueTag Tag { get; }

    public string Name { get; }

    /// <summary>Finds a type by its own number or its array's.</summary>
    public static BuiltInType? Find(uint id)
    {
        foreach (var type in All)
        {
            if (type.Id == id || type.ArrayId == id)
            {
                return type;
            }
        }

        return null;
    }

    /// <summary>The number for a name such as <c>jsonb</c> or <c>uuid[]</c>; zero if the server has to be asked.</summary>
    public static uint IdOf(string name)
    {
        var isArray = name.EndsWith("[]", StringComparison.Ordinal);
        var element = isArray ? name[..^2] : name;
        foreach (var type in All)
        {
            if (element.Equals(type.Name, StringComparison.OrdinalIgnoreCase) || element.Equals(type._alias, StringComparison.OrdinalIgnoreCase))
            {
                return isArray ? type.ArrayId : type.Id;
            }
        }

        return Oid.Unspecified;
    }
}
