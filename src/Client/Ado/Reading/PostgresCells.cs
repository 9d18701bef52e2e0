using System.Globalization;
using System.Numerics;
using System.Text;
using AsyncDb.Values;

namespace AsyncDb.Ado.Reading;

/// <summary>Converts cells as Npgsql does: strictly, with a few more types for numbers, text and times.</summary>
internal static class PostgresCells
{
    private static readonly DateTime Epoch = new(2000, 1, 1);

    public static T Get<T>(DbRow row, int column)
    {
        if (row.Cell(column).TryGetInt64(out var integer) && (typeof(T) == typeof(long) || typeof(T) == typeof(int)))
        {
            return typeof(T) == typeof(long) ? (T)(object)integer : (T)(object)checked((int)integer);
        }

        var value = row[column];
        if (value is null)
        {
            return typeof(T) == typeof(object) ? (T)(object)DBNull.Value
                : default(T) is null && typeof(T).IsValueType ? default!
                : throw new InvalidCastException($"Column '{row.Columns[column].Name}' is NULL. Check IsDBNull first.");
        }

        // The runtime lets an int[] pass for a uint[].
        if (value is T same && (value is not Array || !typeof(T).IsArray))
        {
            return same;
        }

        var (name, declared) = row.Columns[column];
        return Convert(value, Nullable.GetUnderlyingType(typeof(T)) ?? typeof(T), declared, row.Cell(column).IsEndlessDate) is T converted
            ? converted
            : throw new InvalidCastException($"Column '{name}' has the type {declared}, and its value cannot be read as {typeof(T).Name}.");
    }

    /// <summary>Takes a name such as <c>timestamp(3) with time zone</c>.</summary>
    public static Type TypeOf(string declared) => declared.EndsWith("[]", StringComparison.Ordinal)
        ? (TypeOf(declared[..^2]) == typeof(string) && !IsText(WithoutSize(declared[..^2])) ? typeof(string) : typeof(Array))
        : WithoutSize(declared) switch
        {
            "integer" => typeof(int),
            "bigint" => typeof(long),
            "smallint" => typeof(short),
            "boolean" => typeof(bool),
            "bit" when declared == "bit(1)" => typeof(bool),
            "real" => typeof(float),
            "double precision" => typeof(double),
            "numeric" or "money" => typeof(decimal),
            "uuid" => typeof(Guid),
            "bytea" => typeof(byte[]),
            "timestamp without time zone" or "timestamp with time zone" => typeof(DateTime),
            "date" => typeof(DateOnly),
            "time without time zone" => typeof(TimeOnly),
            "time with time zone" => typeof(DateTimeOffset),
            "interval" => typeof(TimeSpan),
            "oid" or "xid" or "cid" => typeof(uint),
            "xid8" => typeof(ulong),
            "\"char\"" => typeof(char),
            "void" => typeof(object),
            _ => typeof(string),
        };

    public static string WithoutSize(string declared) =>
        (declared.IndexOf('(', StringComparison.Ordinal), declared.IndexOf(')', StringComparison.Ordinal)) is ( >= 0 and var start, var end) && end > start
            ? declared.Remove(start, end + 1 - start)
            : declared;

    private static bool IsText(string type) => type is "text" or "character varying" or "character" or "name" or "json" or "jsonb" or "xml";

    private static object? Convert(object value, Type type, string declared, bool isEndless) => value switch
    {
        short or int or long when IsNumber(type) => System.Convert.ChangeType(value, type, CultureInfo.InvariantCulture),
        decimal number when declared != "money" && type != typeof(sbyte) && (IsNumber(type) || type == typeof(BigInteger)) => FromNumeric(number, type),
        double number when type == typeof(float) => (float)number,
        float number when type == typeof(double) => (double)number,
        DateTime time when type == typeof(DateTimeOffset) && declared.EndsWith("with time zone", StringComparison.Ordinal) => new DateTimeOffset(time.Ticks, TimeSpan.Zero),
        DateOnly date when type == typeof(DateTime) => isEndless ? DateTime.MaxValue : date.ToDateTime(TimeOnly.MinValue),
        TimeOnly time when type == typeof(TimeSpan) => time.ToTimeSpan(),

        // The server's own numbers: days or microseconds since 2000, and microseconds since midnight.
        DateOnly date when type == typeof(int) => isEndless ? int.MaxValue : date == DateOnly.MinValue ? int.MinValue : date.DayNumber - DateOnly.FromDateTime(Epoch).DayNumber,
        DateTime time when type == typeof(long) => time == DateTime.MaxValue ? long.MaxValue : time == DateTime.MinValue ? long.MinValue : (time - Epoch).Ticks / TimeSpan.TicksPerMicrosecond,
        TimeOnly time when type == typeof(long) => time.Ticks / TimeSpan.TicksPerMicrosecond,
        char letter when type == typeof(byte) => (byte)letter,
        string text when type == typeof(char) => text is [var first, ..] ? first : null,
        string text when type == typeof(char[]) => text.ToCharArray(),
        string text when type == typeof(byte[]) => Encoding.UTF8.GetBytes(text),

        // Text that stands in for a value, such as a numeric too large for a decimal or the label of an enum.
        string when !IsText(WithoutSize(declared)) => ValueConverter.TryConvert(value, type, out var parsed) ? parsed : null,
        byte[] bytes when type == typeof(ReadOnlyMemory<byte>) => new ReadOnlyMemory<byte>(bytes),
        byte[] when declared == "bytea" => type == typeof(byte[]) ? value : null,
        Array and not string[] when type == typeof(string[]) || type == typeof(List<string>) => null,
        Array => ValueConverter.TryConvert(value, type, out var items) ? items : null,
        _ => null,
    };

    private static bool IsNumber(Type type) => !type.IsEnum && Type.GetTypeCode(type)
        is TypeCode.Byte or TypeCode.SByte or TypeCode.Int16 or TypeCode.Int32 or TypeCode.Int64 or TypeCode.Single or TypeCode.Double or TypeCode.Decimal;

    private static object? FromNumeric(decimal number, Type type) =>
        type == typeof(BigInteger) ? (decimal.IsInteger(number) ? new BigInteger(number) : null)
        : System.Convert.ChangeType(type == typeof(float) || type == typeof(double) ? number : decimal.Truncate(number), type, CultureInfo.InvariantCulture);
}
