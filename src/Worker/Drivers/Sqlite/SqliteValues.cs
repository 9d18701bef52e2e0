using System.Globalization;
using System.Numerics;
using System.Text;
using AsyncDb.Values;

namespace AsyncDb.Worker.Drivers.Sqlite;

/// <summary>
/// How values are stored in SQLite: as Microsoft.Data.Sqlite stores them. Users' files depend on these formats, so they
/// must never change.
/// </summary>
internal static unsafe class SqliteValues
{
    private const double JulianDayOfYearOne = 1721425.5;
    private const long MillisecondsPerDay = 86_400_000;

    private static readonly CultureInfo Invariant = CultureInfo.InvariantCulture;

    /// <summary>Returns SQLite's result code.</summary>
    public static int Bind(nint statement, int index, EncodedValue value)
    {
        if (value.TryGetInt64(out var integer))
        {
            return NativeSqlite.BindInt64(statement, index, integer);
        }

        if (value.TryGetUtf8(out var text))
        {
            return BindBytes(statement, index, text, isText: true);
        }

        if (value.TryGetDouble(out var real) && !double.IsNaN(real))
        {
            return NativeSqlite.BindDouble(statement, index, real);
        }

        return value.IsNull ? NativeSqlite.BindNull(statement, index)
            : value.TryGetBytes(out var blob) ? BindBytes(statement, index, blob, isText: false)
            : BindConverted(statement, index, value);
    }

    /// <summary>Gives null, a long, a double, a string or bytes; or refuses a value that SQLite would change.</summary>
    public static object? ToStorage(object? value) => value switch
    {
        null or DBNull => null,
        double.NaN or float.NaN => throw RequestException.Usage("SQLite would store NaN as NULL."),
        long or double or string or byte[] => value,
        bool or sbyte or byte or short or ushort or int or uint => Convert.ToInt64(value, Invariant),
        float number => (double)number,
        Half number => ToStorage((float)number),
        Enum member => ToStorage(Convert.ChangeType(member, member.GetTypeCode(), Invariant)),
        ulong or nint or nuint or Int128 or UInt128 or BigInteger => ValueConverter.TryConvert<long>(value, out var fits)
            ? fits
            : throw RequestException.Usage($"This {(value is ulong ? "ulong (UInt64)" : value.GetType().Name)} is outside the range of SQLite's signed 64-bit integers."),
        char letter => letter.ToString(),
        decimal number => number.ToString("0.0" + new string('#', 27), Invariant),
        Guid guid => guid.ToString().ToUpperInvariant(),
        DateTime time => time.ToString("yyyy'-'MM'-'dd HH':'mm':'ss.FFFFFFF", Invariant),
        DateTimeOffset time => time.ToString("yyyy'-'MM'-'dd HH':'mm':'ss.FFFFFFFzzz", Invariant),
        DateOnly date => date.ToString("O", Invariant),
        TimeOnly time => time.ToString(time.Ticks % TimeSpan.TicksPerSecond == 0 ? "HH':'mm':'ss" : "O", Invariant),
        TimeSpan span => span.ToString("c", Invariant),
        TypedArg typed => ToStorage(typed.Value, typed.DatabaseType.Trim().ToLowerInvariant()),
        Array => throw RequestException.Usage("SQLite has no arrays. Pass each item as an argument of its own, or the list as JSON text for json_each."),
        _ => throw RequestException.Usage($"SQLite cannot store a value of type {value.GetType().Name}."),
    };

    public static string Quote(object? value) => ToStorage(value) switch
    {
        // In parentheses, since a minus before a negative number would start a comment.
        long number => number < 0 ? $"({number.ToString(Invariant)})" : number.ToString(Invariant),
        double number => QuoteReal(number),
        string text when text.Contains('\0', StringComparison.Ordinal) => QuoteWithNul(text),
        string text => $"'{text.Replace("'", "''", StringComparison.Ordinal)}'",
        byte[] bytes => $"X'{Convert.ToHexString(bytes)}'",
        _ => "NULL",
    };

    // A cast of bytes would depend on the database's encoding, and a chain of || is limited in length.
    private static string QuoteWithNul(string text)
    {
        var standIn = "<0>";
        for (var number = 1; text.Contains(standIn, StringComparison.Ordinal); number++)
        {
            standIn = string.Create(Invariant, $"<{number}>");
        }

        return $"replace({Quote(text.Replace("\0", standIn, StringComparison.Ordinal))}, '{standIn}', char(0))";
    }

    private static string QuoteReal(double number)
    {
        var digits = double.IsInfinity(number) ? "9e999" : Math.Abs(number).ToString("R", Invariant);
        digits += digits.AsSpan().ContainsAny(".eE") ? string.Empty : ".0";
        return double.IsNegative(number) ? $"(-{digits})" : digits;
    }

    private static object? ToStorage(object? value, string type) => (type, value) switch
    {
        (not ("integer" or "real" or "text" or "blob"), _) => throw RequestException.Usage($"SQLite has no type '{type}'. Use integer, real, text or blob."),
        (_, null) => null,
        ("integer", char letter) => (long)letter,
        ("blob", Guid guid) => guid.ToByteArray(),
        ("blob", string text) => Encoding.UTF8.GetBytes(text),
        ("real", DateTime time) => JulianDay(time),
        ("real", DateTimeOffset time) => JulianDay(time.UtcDateTime),
        ("real", DateOnly date) => JulianDay(date.ToDateTime(TimeOnly.MinValue)),
        ("real", TimeOnly time) => (double)Milliseconds(time.Ticks) / MillisecondsPerDay,
        ("real", TimeSpan span) => span.TotalDays,
        _ when ValueConverter.TryConvert(ToStorage(value), StorageType(type), out var converted) => ToStorage(converted),
        _ => throw RequestException.Usage($"This {value.GetType().Name} cannot be stored as {type} without loss."),
    };

    private static Type StorageType(string type) => type switch
    {
        "integer" => typeof(long),
        "real" => typeof(double),
        "text" => typeof(string),
        _ => typeof(byte[]),
    };

    private static double JulianDay(DateTime time) =>
        ((JulianDayOfYearOne * MillisecondsPerDay) + Milliseconds(time.Ticks)) / MillisecondsPerDay;

    // Microsoft.Data.Sqlite takes the seconds through a double, which makes 1.001 s into 1000 ms. Equal times must compare equal in a shared file.
    private static long Milliseconds(long ticks)
    {
        var (minutes, rest) = Math.DivRem(ticks / TimeSpan.TicksPerMillisecond, TimeSpan.MillisecondsPerMinute);
        var (seconds, milliseconds) = Math.DivRem(rest, TimeSpan.MillisecondsPerSecond);
        return (minutes * TimeSpan.MillisecondsPerMinute) + (long)((seconds + (milliseconds / 1000.0)) * 1000);
    }

    private static int BindConverted(nint statement, int index, EncodedValue value) => ToStorage(value.Decode()) switch
    {
        long number => NativeSqlite.BindInt64(statement, index, number),
        double number => NativeSqlite.BindDouble(statement, index, number),
        string text => BindBytes(statement, index, Encoding.UTF8.GetBytes(text), isText: true),
        byte[] bytes => BindBytes(statement, index, bytes, isText: false),
        _ => NativeSqlite.BindNull(statement, index),
    };

    private static int BindBytes(nint statement, int index, ReadOnlySpan<byte> bytes, bool isText)
    {
        // A null pointer, which is what an empty span pins to, would bind NULL.
        fixed (byte* start = bytes.IsEmpty ? " "u8 : bytes)
        {
            return isText
                ? NativeSqlite.BindText(statement, index, start, bytes.Length, NativeSqlite.Transient)
                : NativeSqlite.BindBlob(statement, index, start, bytes.Length, NativeSqlite.Transient);
        }
    }
}
