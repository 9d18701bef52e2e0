using System.Globalization;
using System.Numerics;

namespace AsyncDb.Values;

/// <summary>The exact value of numeric text, however it is spelled: 1.50, +1.5 and 15e-1 are equal.</summary>
/// <param name="IsNegative">False for zero.</param>
/// <param name="Digits">Without zeros at either end, so empty for zero.</param>
/// <param name="Exponent">The power of ten that the digits are multiplied by.</param>
internal readonly record struct DecimalDigits(bool IsNegative, string Digits, long Exponent)
{
    public static DecimalDigits? Parse(ReadOnlySpan<char> text)
    {
        text = text.Trim(" \t\r\n");
        var isNegative = text is ['-', ..];
        text = text is ['-' or '+', .. var unsigned] ? unsigned : text;

        var exponent = 0;
        if (text.IndexOfAny('e', 'E') is >= 0 and var e)
        {
            if (text[^1] == '\0' || !int.TryParse(text[(e + 1)..], NumberStyles.AllowLeadingSign, CultureInfo.InvariantCulture, out exponent))
            {
                return null;
            }

            text = text[..e];
        }

        var point = text.IndexOf('.');
        var fraction = point < 0 ? [] : text[(point + 1)..];
        var all = string.Concat(point < 0 ? text : text[..point], fraction).AsSpan();
        if (all.IsEmpty || all.ContainsAnyExceptInRange('0', '9'))
        {
            return null;
        }

        var significant = all.TrimEnd('0');
        return significant.IsEmpty
            ? new(false, "", 0)
            : new(isNegative, significant.TrimStart('0').ToString(), (long)exponent - fraction.Length + all.Length - significant.Length);
    }

    /// <summary>Null for a fraction, or for an integer of more than <paramref name="maxDigits"/> digits.</summary>
    public BigInteger? ToInteger(int maxDigits)
    {
        if (Exponent < 0 || Digits.Length + Exponent > maxDigits)
        {
            return null;
        }

        var magnitude = Digits.Length == 0 ? 0 : BigInteger.Parse(Digits, CultureInfo.InvariantCulture) * BigInteger.Pow(10, (int)Exponent);
        return IsNegative ? -magnitude : magnitude;
    }
}
