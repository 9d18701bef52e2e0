using System.Text;

namespace AsyncDb.Names;

/// <summary>libpq's <c>key=value key='quoted value'</c> syntax, in which a backslash escapes the next character.</summary>
internal static class LibpqSyntax
{
    /// <summary>Tells this syntax from <see cref="AdoSyntax"/> by what ends the first value: a space and a key, or a ';'.</summary>
    public static bool Matches(string text)
    {
        var rest = text.AsSpan();
        if (ReadKey(ref rest) is null)
        {
            return false;
        }

        var quoted = rest is ['\'', ..];
        if (rest is ['"', ..] || ReadValue(ref rest) is not { } value || (!quoted && value.Contains(';')))
        {
            return false;
        }

        return !text.Contains(';') || (ReadKey(ref rest) is { } next && PostgresTarget.Keys.Knows(Setting.Fold(next)));
    }

    public static List<Setting> Read(string text)
    {
        var settings = new List<Setting>();
        var afterSecret = false;
        for (var rest = text.AsSpan().TrimStart(); !rest.IsEmpty; rest = rest.TrimStart())
        {
            var key = ReadKey(ref rest) ?? throw NameErrors.Malformed($"has no key=value in part {settings.Count + 1}", NameErrors.QuoteAdvice);
            var quoted = rest is ['\'', ..];
            var value = ReadValue(ref rest) ?? throw NameErrors.Malformed("has a quote that is never closed");
            if (rest.Length > 0 && !char.IsWhiteSpace(rest[0]))
            {
                throw NameErrors.Malformed("has text after a closing quote", @"Inside quotes, write a quote as \'.");
            }

            if (!quoted && value.Split(';').Skip(1).Any(part => Setting.StartsWithKey(part, PostgresTarget.Keys.Knows)))
            {
                throw NameErrors.Malformed("separates some settings by spaces and others by ';'", NameErrors.QuoteAdvice);
            }

            var setting = new Setting(key, value, afterSecret);
            settings.Add(setting);
            afterSecret = setting.IsSecret && !quoted;
        }

        return settings;
    }

    private static string? ReadKey(ref ReadOnlySpan<char> rest)
    {
        var equals = rest.IndexOf('=');
        var key = rest[..Math.Max(equals, 0)].Trim().ToString();
        rest = rest[(equals + 1)..].TrimStart();
        return key.Length == 0 || key.Any(c => c == ';' || char.IsWhiteSpace(c)) ? null : key;
    }

    private static string? ReadValue(ref ReadOnlySpan<char> rest)
    {
        var quoted = rest is ['\'', ..];
        var value = new StringBuilder();
        var i = quoted ? 1 : 0;
        for (; i < rest.Length && (quoted ? rest[i] != '\'' : !char.IsWhiteSpace(rest[i])); i++)
        {
            value.Append(rest[i] == '\\' && i + 1 < rest.Length ? rest[++i] : rest[i]);
        }

        if (quoted && i++ == rest.Length)
        {
            return null;
        }

        rest = rest[i..];
        return value.ToString();
    }
}
