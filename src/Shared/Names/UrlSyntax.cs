using System.Globalization;
using System.Text;
using System.Text.Unicode;

namespace AsyncDb.Names;

/// <summary>Percent-encoding and query strings. As in libpq and SQLite, '+' stands for itself.</summary>
internal static class UrlSyntax
{
    /// <param name="text">A part of a URL.</param>
    /// <param name="keepStrayPercent">A '%' that starts no escape stands for itself, as it does to SQLite.</param>
    public static string Decode(string text, bool keepStrayPercent = false)
    {
        if (!text.Contains('%'))
        {
            return text;
        }

        var bytes = Encoding.UTF8.GetBytes(text);
        var length = 0;
        for (var i = 0; i < bytes.Length; i++)
        {
            var next = bytes[i];
            if (next == '%' && i + 2 < bytes.Length && char.IsAsciiHexDigit((char)bytes[i + 1]) && char.IsAsciiHexDigit((char)bytes[i + 2]))
            {
                next = byte.Parse(bytes.AsSpan(i + 1, 2), NumberStyles.AllowHexSpecifier, CultureInfo.InvariantCulture);
                i += 2;
            }
            else if (next == '%' && !keepStrayPercent)
            {
                throw NameErrors.Malformed("has a '%' that two hexadecimal digits do not follow", NameErrors.UrlAdvice);
            }

            bytes[length++] = next;
        }

        var decoded = bytes.AsSpan(0, length);
        return Utf8.IsValid(decoded) && !decoded.Contains((byte)0)
            ? Encoding.UTF8.GetString(decoded)
            : throw NameErrors.Malformed("has percent-encoded bytes that are not UTF-8 text", NameErrors.UrlAdvice);
    }

    public static List<Setting> ReadQuery(string query)
    {
        var settings = new List<Setting>();
        foreach (var part in query.Split('&', StringSplitOptions.RemoveEmptyEntries))
        {
            if (part.Split('=', 2) is not [var key, var value])
            {
                throw NameErrors.Malformed($"has no key=value in option {settings.Count + 1} after the '?'", NameErrors.UrlAdvice);
            }

            settings.Add(new Setting(Decode(key), Decode(value), settings is [.., { IsSecret: true }]));
        }

        return settings;
    }
}
