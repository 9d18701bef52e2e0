using System.Globalization;
using System.Numerics;
using System.Text;
using AsyncDb.Values;

namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>The type that Npgsql gives a .NET value, and text that the server reads as the same value whatever its settings.</summary>
internal static class ArgumentText
{
    public static uint TypeOf(object? value) => value switch
    {
        null => Oid.Unspecified,
        string or char => Oid.Unknown,
        bool => Oid.Bool,
        sbyte or byte or short => Oid.Int2,
        ushort or int => Oid.Int4,
        uint or long => Oid.Int8,
        ulong or decimal or BigInteger => Oid.Numeric,
        float => Oid.Float4,
        double => Oid.Float8,
        Guid => Oid.Uuid,
        DateTime { Kind: DateTimeKind.Utc } or DateTimeOffset => Oid.TimestampTz,
        DateTime => Oid.Timestamp,
        DateOnly => Oid.Date,
        TimeOnly => Oid.Time,
        TimeSpan => Oid.Interval,
        Array when IsBytes(value) => Oid.Bytea,
        Array items => TypeOfArray(items),
        _ => throw Unsupported(value),
    };

    /// <summary>The text of <paramref name="value"/> for a parameter of <paramref name="type"/>.</summary>
    public static string Of(object value, uint type) => value switch
    {
        string text => text.Contains('\0') ? throw HoldsNul() : text,
        char letter => Of(letter.ToString(), type),
        bool flag => flag ? "true" : "false",
        DateTime moment => Temporal.Text(moment),
        DateTimeOffset moment when BuiltInType.Find(type)?.Id == Oid.TimeTz => Temporal.TimeWithZoneText(moment),
        DateTimeOffset { TotalOffsetMinutes: 0 } moment => Temporal.Text(moment.UtcDateTime),
        DateTimeOffset => throw RequestException.Usage("PostgreSQL does not keep a DateTimeOffset's offset. Pass its ToUniversalTime()."),
        DateOnly date => Temporal.Text(date),
        TimeOnly time => Temporal.Text(time),
        TimeSpan span => Temporal.Text(span),
        Array when IsBytes(value) => @"\x" + Convert.ToHexString((byte[])value),
        Array items => AppendItems(new StringBuilder(), items, type).ToString(),
        IFormattable number => number.ToString(null, CultureInfo.InvariantCulture),
        _ => throw Unsupported(value),
    };

    // The runtime lets an sbyte[] pass for a byte[].
    public static bool IsBytes(object? value) => value?.GetType() == typeof(byte[]);

    public static bool HasNullItem(object? value) =>
        value is Array items && !IsBytes(value) && items.Cast<object?>().Any(static item => item is null || HasNullItem(item));

    public static RequestException HoldsNul() =>
        RequestException.Usage("The text holds a NUL character, which PostgreSQL cannot store as text. Use a byte[] and a bytea column.");

    private static RequestException Unsupported(object value) =>
        RequestException.Usage($"PostgreSQL has no type for a {value.GetType().Name} in this place. For JSON, pass its text.");

    private static uint TypeOfArray(Array items)
    {
        var tag = ArrayTypes.TagOf(items.GetType().GetElementType()!) & ~ValueTag.Nullable;
        var type = Oid.Unspecified;
        foreach (var item in items)
        {
            // An infinity belongs to either kind of timestamp.
            if (tag == ValueTag.DateTime && item is DateTime { Kind: not DateTimeKind.Utc } moment && Temporal.IsInfinite(moment))
            {
                continue;
            }

            var itemType = TypeOf(item) is var own && own == Oid.Unknown ? Oid.Text : own;
            if (item is not null && type != Oid.Unspecified && type != itemType)
            {
                // Items of several types are read as whatever array the statement expects.
                return tag == ValueTag.DateTime ? throw RequestException.Usage("The array mixes UTC times with others.") : Oid.AnyArray;
            }

            type = item is null ? type : itemType;
        }

        return BuiltInType.Find(type == Oid.Unspecified ? TypeOfAbsentItems(tag) : type)?.ArrayId ?? Oid.AnyArray;
    }

    private static uint TypeOfAbsentItems(ValueTag tag) => tag switch
    {
        ValueTag.String or ValueTag.Char => Oid.Text,
        ValueTag.Boolean => Oid.Bool,
        ValueTag.SByte or ValueTag.Byte or ValueTag.Int16 => Oid.Int2,
        ValueTag.UInt16 or ValueTag.Int32 => Oid.Int4,
        ValueTag.UInt32 or ValueTag.Int64 => Oid.Int8,
        ValueTag.UInt64 or ValueTag.Decimal or ValueTag.BigInteger => Oid.Numeric,
        ValueTag.Single => Oid.Float4,
        ValueTag.Double => Oid.Float8,
        ValueTag.Bytes => Oid.Bytea,
        ValueTag.Guid => Oid.Uuid,
        ValueTag.DateTime => Oid.Timestamp,
        ValueTag.DateTimeOffset => Oid.TimestampTz,
        ValueTag.DateOnly => Oid.Date,
        ValueTag.TimeOnly => Oid.Time,
        ValueTag.TimeSpan => Oid.Interval,
        _ => Oid.Unspecified,
    };

    private static StringBuilder AppendItems(StringBuilder text, Array items, uint type)
    {
        var separator = "";
        text.Append('{');
        foreach (var item in items)
        {
            text.Append(separator);
            separator = ",";
            if (item is Array inner && !IsBytes(inner))
            {
                AppendItems(text, inner, type);
            }
            else
            {
                BinaryText.AppendItem(text, item is null ? null : Of(item, type));
            }
        }

        return text.Append('}');
    }
}
