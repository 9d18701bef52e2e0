using System.Globalization;
using System.Text;

namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>Reads PostgreSQL's binary <c>numeric</c>: a count, a weight, a sign, a scale, and digits in base 10,000.</summary>
internal static class Numeric
{
    private const ushort Negative = 0x4000;
    private const ushort NotANumber = 0xC000;
    private const ushort Infinity = 0xD000;
    private const int MaxScale = 28;

    private static readonly UInt128 MaxMantissa = (UInt128.One << 96) - 1;

    /// <summary>False unless a decimal holds the number exactly. The scale is kept as far as there is room for its zeros.</summary>
    public static bool TryDecimal(MessageBody body, out decimal value)
    {
        var (count, weight, sign, wantedScale) = (body.UInt16(), body.Int16(), body.UInt16(), body.UInt16());
        value = 0;

        // Nine digits cover a decimal's 29 places however they are aligned, and cannot overflow.
        if (sign > Negative || count > 9)
        {
            return false;
        }

        UInt128 mantissa = 0;
        for (var i = 0; i < count; i++)
        {
            mantissa = (mantissa * 10_000) + body.UInt16();
        }

        var scale = count == 0 ? 0 : 4 * (count - weight - 1);
        for (; scale > 0 && (scale > Math.Min((int)wantedScale, MaxScale) || mantissa > MaxMantissa) && mantissa % 10 == 0; scale--)
        {
            mantissa /= 10;
        }

        for (; scale < Math.Min((int)wantedScale, MaxScale) && mantissa * 10 <= MaxMantissa; scale++)
        {
            mantissa *= 10;
        }

        if (scale is < 0 or > MaxScale || mantissa > MaxMantissa)
        {
            return false;
        }

        value = new decimal((int)mantissa, (int)(mantissa >> 32), (int)(mantissa >> 64), sign == Negative, (byte)scale);
        return true;
    }

    public static string Text(MessageBody body)
    {
        var (count, weight, sign, scale) = (body.UInt16(), body.Int16(), body.UInt16(), body.UInt16());
        if (sign > Negative)
        {
            return sign == NotANumber ? "NaN" : sign == Infinity ? "Infinity" : "-Infinity";
        }

        var text = new StringBuilder(sign == Negative ? "-" : "");
        var highest = Math.Max((int)weight, 0);
        for (var place = highest; place * 4 > -scale - 4; place--)
        {
            var digit = place <= weight && weight - place < count ? body.UInt16() : 0;
            text.Append(place == -1 ? "." : "").Append(digit.ToString(place == highest ? "D" : "D4", CultureInfo.InvariantCulture));
        }

        return text.ToString(0, text.Length - ((4 - (scale % 4)) % 4));
    }
}
