using System.Text;

namespace AsyncDb.Names;

/// <summary>The <c>Key=value;Key="quoted value"</c> syntax of ADO.NET connection strings.</summary>
internal static class AdoSyntax
{
    public static List<Setting> Read(string text)
    {
        var settings = new List<Setting>();
        var afterBareSecret = false;
        for (var rest = text.AsSpan().TrimStart(); !rest.IsEmpty; rest = rest.TrimStart())
        {
            if (rest[0] == ';')
            {
                rest = rest[1..];
                continue;
            }

            var equals = rest.IndexOfAny('=', ';');
            if (equals <= 0 || rest[equals] == ';')
            {
                throw NameErrors.Malformed($"has no key=value in part {settings.Count + 1}", NameErrors.QuoteAdvice);
            }

            var key = rest[..equals].TrimEnd().ToString();
            rest = rest[(equals + 1)..].TrimStart();
            var quoted = rest is ['"' or '\'', ..];
            var setting = new Setting(key, quoted ? ReadQuoted(ref rest) : ReadBare(ref rest), afterBareSecret);
            settings.Add(setting);
            afterBareSecret = setting.IsSecret && !quoted;
        }

        return settings;
    }

    public static string Write(IEnumerable<KeyValuePair<string, string>> settings) =>
        string.Join(';', settings.Select(setting => $"{setting.Key}={Quote(setting.Value)}"));

    public static string Quote(string value) =>
        value.Any(c => c is ';' or '=' or '"' or '\'' || char.IsWhiteSpace(c) || char.IsControl(c))
            ? $"\"{value.Replace("\"", "\"\"", StringComparison.Ordinal)}\""
            : value;

    private static string ReadBare(ref ReadOnlySpan<char> rest)
    {
        var end = rest.IndexOf(';') is >= 0 and var semicolon ? semicolon : rest.Length;
        var value = rest[..end].TrimEnd().ToString();
        rest = rest[end..];
        return value;
    }

    private static string ReadQuoted(ref ReadOnlySpan<char> rest)
    {
        var quote = rest[0];
        var value = new StringBuilder();
        for (var i = 1; i < rest.Length; i++)
        {
            if (rest[i] == quote && (++i == rest.Length || rest[i] != quote))
            {
                rest = rest[i..].TrimStart();
                return rest is [] or [';', ..]
                    ? value.ToString()
                    : throw NameErrors.Malformed("has text after a closing quote", "Inside quotes, write the quote twice.");
            }

            value.Append(rest[i]);
        }

        throw NameErrors.Malformed("has a quote that is never closed");
    }
}
