using System.Globalization;
using System.Numerics;

namespace AsyncDb.Values;

// Numbers to numbers, and to and from text.
internal static partial class ValueConverter
{
    // Text may ask for any power of ten, so the width is checked before the number is built.
    private const int Int128Digits = 39;
    private const int DoubleDigits = 309;
    private const int PostgresNumericDigits = 131_072;

    private static object? ToNumber(object value, Type target) => Type.GetTypeCode(target) switch
    {
        TypeCode.SByte => ToInteger<sbyte>(value),
        TypeCode.Byte => ToInteger<byte>(value),
        TypeCode.Int16 => ToInteger<short>(value),
        TypeCode.UInt16 => ToInteger<ushort>(value),
        TypeCode.Int32 => ToInteger<int>(value),
        TypeCode.UInt32 => ToInteger<uint>(value),
        TypeCode.Int64 => ToInteger<long>(value),
        TypeCode.UInt64 => ToInteger<ulong>(value),
        TypeCode.Single => ToFloat<float>(value),
        TypeCode.Double => ToFloat<double>(value),
        TypeCode.Decimal => ToDecimal(value),
        _ when target == typeof(BigInteger) => WholeValue(value, PostgresNumericDigits),
        _ when target == typeof(Int128) => ToInteger<Int128>(value),
        _ when target == typeof(UInt128) => ToInteger<UInt128>(value),
        _ when target == typeof(nint) => ToInteger<nint>(value),
        _ when target == typeof(nuint) => ToInteger<nuint>(value),
        _ when target == typeof(Half) => ToFloat<Half>(value),
        _ => null,
    };

    private static T? ToInteger<T>(object value)
        where T : struct, IBinaryInteger<T>
    {
        if (WholeValue(value, Int128Digits) is not { } whole)
        {
            return null;
        }

        var narrow = T.CreateSaturating(whole);
        return BigInteger.CreateChecked(narrow) == whole ? narrow : null;
    }

    private static T? ToFloat<T>(object value)
        where T : struct, IBinaryFloatingPointIeee754<T>
    {
        if (FloatValue(value) is { } real)
        {
            var narrow = T.CreateTruncating(real);
            if (double.CreateTruncating(narrow).Equals(real))
            {
                return narrow;
            }
        }

        if (NumberText(value) is not { } text || !T.TryParse(text, NumberStyles.Float, CultureInfo.InvariantCulture, out var parsed))
        {
            return null;
        }

        if (DecimalDigits.Parse(text) is not { } digits)
        {
            // Text without digits that still parses is NaN or an infinity.
            return T.IsFinite(parsed) || text.AsSpan().ContainsAnyInRange('0', '9') ? null : parsed;
        }

        // An integer must keep its exact value. A fraction is kept if it prints the same, as 0.1 does.
        var isExact = value is not decimal && digits.ToInteger(DoubleDigits) is { } whole && WholeValue(parsed, DoubleDigits) == whole;
        var printsTheSame = value is string or decimal or float or double && DecimalDigits.Parse(NumberText(parsed)) == digits;
        return printsTheSame || (isExact && value is not (float or double)) ? parsed : null;
    }

    private static decimal? ToDecimal(object value) =>
        value is long integer ? integer
        : NumberText(value) is { } text
            && decimal.TryParse(text, NumberStyles.Float, CultureInfo.InvariantCulture, out var parsed)
            && DecimalDigits.Parse(NumberText(parsed)) == DecimalDigits.Parse(text) ? parsed
        : null;

    private static BigInteger? WholeValue(object value, int maxDigits) => value switch
    {
        long number => number,
        int number => number,
        short number => number,
        sbyte number => number,
        ulong number => number,
        uint number => number,
        ushort number => number,
        byte number => number,
        nint number => number,
        nuint number => number,
        Int128 number => number,
        UInt128 number => number,
        BigInteger number => number,
        bool flag => flag ? BigInteger.One : BigInteger.Zero,
        decimal number => decimal.IsInteger(number) ? new BigInteger(number) : null,
        string text => DecimalDigits.Parse(text)?.ToInteger(maxDigits),
        _ => FloatValue(value) is { } real && double.IsInteger(real) ? new BigInteger(real) : null,
    };

    private static double? FloatValue(object value) => value switch
    {
        double real => real,
        float real => real,
        Half real => (double)real,
        _ => null,
    };

    /// <summary>The shortest text that reads back as the number. Text is given back as it is.</summary>
    private static string? NumberText(object value) => value switch
    {
        string text => text,
        bool flag => flag ? "1" : "0",
        double or float or Half or decimal => ((IFormattable)value).ToString(null, CultureInfo.InvariantCulture),
        _ => WholeValue(value, 0)?.ToString(CultureInfo.InvariantCulture),
    };
}
