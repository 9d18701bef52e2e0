using System.Globalization;
using System.Text;
using AsyncDb.Values;

namespace AsyncDb.Ado.Reading;

/// <summary>Converts cells as Microsoft.Data.Sqlite does, which in turn leaves numbers and text to SQLite's own lenient rules.</summary>
internal static class SqliteCells
{
    private const double JulianDayOfYearOne = 1721425.5;

    private static CultureInfo Invariant => CultureInfo.InvariantCulture;

    public static T Get<T>(DbRow row, int column)
    {
        var cell = row.Cell(column);
        if (cell.IsNull)
        {
            return typeof(T) == typeof(object) || typeof(T) == typeof(DBNull) ? (T)(object)DBNull.Value
                : typeof(T).IsEnum ? throw new InvalidCastException(IsNull(row, column))
                : throw new InvalidOperationException(IsNull(row, column));
        }

        return typeof(T) == typeof(long) ? (T)(object)Integer(cell)
            : typeof(T) == typeof(int) ? (T)(object)checked((int)Integer(cell))
            : typeof(T) == typeof(double) ? (T)(object)Real(cell)
            : typeof(T) == typeof(string) ? (T)(object)Text(cell)
            : (T)(Convert(cell, Nullable.GetUnderlyingType(typeof(T)) ?? typeof(T)) ?? row[column]!);
    }

    public static string Text(EncodedValue cell) =>
        TryGetContent(cell, out var utf8) ? Encoding.UTF8.GetString(utf8)
        : cell.TryGetInt64(out var integer) ? integer.ToString(Invariant)
        : RealText(Real(cell));

    private static string IsNull(DbRow row, int column) => $"Column '{row.Columns[column].Name}' is NULL. Check IsDBNull first.";

    /// <summary>Null for a type that the driver has no conversion to.</summary>
    private static object? Convert(EncodedValue cell, Type type) => Type.GetTypeCode(type) switch
    {
        _ when type.IsEnum => Enum.ToObject(type, Convert(cell, Enum.GetUnderlyingType(type))!),
        TypeCode.Boolean => Integer(cell) != 0,
        TypeCode.Byte => checked((byte)Integer(cell)),
        TypeCode.SByte => checked((sbyte)Integer(cell)),
        TypeCode.Int16 => checked((short)Integer(cell)),
        TypeCode.UInt16 => checked((ushort)Integer(cell)),
        TypeCode.Int32 => checked((int)Integer(cell)),
        TypeCode.UInt32 => checked((uint)Integer(cell)),
        TypeCode.Int64 => Integer(cell),
        TypeCode.UInt64 => unchecked((ulong)Integer(cell)),
        TypeCode.Single => (float)Real(cell),
        TypeCode.Double => Real(cell),
        TypeCode.Decimal => decimal.Parse(Text(cell), NumberStyles.Number | NumberStyles.AllowExponent, Invariant),
        TypeCode.Char => cell.TryGetUtf8(out _) && Text(cell) is [var only] ? only : checked((char)Integer(cell)),
        TypeCode.DateTime when IsNumber(cell) => FromJulianDay(Real(cell)),
        TypeCode.DateTime => DateTime.Parse(Text(cell), Invariant, DateTimeStyles.AdjustToUniversal),
        _ when type == typeof(byte[]) => TryGetContent(cell, out var bytes) ? bytes.ToArray() : Encoding.UTF8.GetBytes(Text(cell)),
        _ when type == typeof(Guid) => cell.TryGetBytes(out var bytes) && bytes.Length == 16 ? new Guid(bytes) : new Guid(Text(cell)),
        _ when type == typeof(DateTimeOffset) => IsNumber(cell)
            ? new DateTimeOffset(FromJulianDay(Real(cell)), TimeSpan.Zero)
            : DateTimeOffset.Parse(Text(cell), Invariant, DateTimeStyles.AssumeUniversal),
        _ when type == typeof(DateOnly) => IsNumber(cell) ? DateOnly.FromDateTime(FromJulianDay(Real(cell))) : DateOnly.Parse(Text(cell), Invariant),
        _ when type == typeof(TimeOnly) => TimeOnly.Parse(Text(cell), Invariant),
        _ when type == typeof(TimeSpan) => IsNumber(cell) ? TimeSpan.FromDays(Real(cell)) : TimeSpan.Parse(Text(cell), Invariant),
        _ => null,
    };

    private static bool IsNumber(EncodedValue cell) => !TryGetContent(cell, out _);

    private static bool TryGetContent(EncodedValue cell, out ReadOnlySpan<byte> content) => cell.TryGetUtf8(out content) || cell.TryGetBytes(out content);

    // Casts from a double saturate, as SQLite's do.
    private static long Integer(EncodedValue cell) =>
        cell.TryGetInt64(out var integer) ? integer
        : cell.TryGetDouble(out var real) ? (long)real
        : LeadingInteger(Text(cell));

    private static double Real(EncodedValue cell) =>
        cell.TryGetDouble(out var real) ? real
        : cell.TryGetInt64(out var integer) ? integer
        : LeadingReal(Text(cell));

    private static long LeadingInteger(string text)
    {
        var rest = text.AsSpan().TrimStart(" \t\n\v\f\r");
        var number = rest[..SkipDigits(rest, SkipSign(rest, 0))];
        return long.TryParse(number, NumberStyles.AllowLeadingSign, Invariant, out var value) || number.Length < 2 ? value
            : number[0] == '-' ? long.MinValue
            : long.MaxValue;
    }

    private static double LeadingReal(string text)
    {
        var rest = text.AsSpan().TrimStart(" \t\n\v\f\r");
        var end = SkipDigits(rest, SkipSign(rest, 0));
        end = rest[end..] is ['.', ..] ? SkipDigits(rest, end + 1) : end;
        if (rest[end..] is ['e' or 'E', ..] && SkipSign(rest, end + 1) is var exponent && SkipDigits(rest, exponent) > exponent)
        {
            end = SkipDigits(rest, exponent);
        }

        return double.TryParse(rest[..end], NumberStyles.Float, Invariant, out var value) ? value : 0;
    }

    private static int SkipSign(ReadOnlySpan<char> text, int at) => text[at..] is ['+' or '-', ..] ? at + 1 : at;

    private static int SkipDigits(ReadOnlySpan<char> text, int at) => text[at..].IndexOfAnyExceptInRange('0', '9') is >= 0 and var count ? at + count : text.Length;

    private static string RealText(double real)
    {
        if (double.IsInfinity(real))
        {
            return real > 0 ? "Inf" : "-Inf";
        }

        // Fifteen digits where they give the number back, else seventeen.
        var text = (real == 0 ? 0 : real).ToString("g15", Invariant);
        text = double.Parse(text, Invariant) == real && Math.Abs(real) is < 1e15 or >= 1e17 ? text : SeventeenDigits(real);
        var exponent = text.IndexOf('e', StringComparison.Ordinal);
        return text.Contains('.', StringComparison.Ordinal) ? text : text.Insert(exponent < 0 ? text.Length : exponent, ".0");
    }

    // SQLite rounds twice: to eighteen digits, and then half up.
    private static string SeventeenDigits(double real)
    {
        var parts = real.ToString("g18", Invariant).Split('e');
        var digits = decimal.Parse(parts[0], Invariant);
        if (digits.Scale == 0 || parts[0].TrimStart('-', '0', '.').Count(char.IsAsciiDigit) < 18)
        {
            return real.ToString("g17", Invariant);
        }

        parts[0] = decimal.Round(digits, digits.Scale - 1, MidpointRounding.AwayFromZero).ToString("0.0" + new string('#', 27), Invariant);
        return string.Join('e', parts);
    }

    private static DateTime FromJulianDay(double day)
    {
        var milliseconds = Math.Floor((day * TimeSpan.MillisecondsPerDay) + 0.5) - (JulianDayOfYearOne * TimeSpan.MillisecondsPerDay);

        // Clamped so that a day out of range throws, rather than wrapping round.
        return new DateTime((long)Math.Clamp(milliseconds, -1, 1e15 / 2) * TimeSpan.TicksPerMillisecond);
    }
}
