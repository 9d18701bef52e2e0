using System.Diagnostics.CodeAnalysis;

namespace AsyncDb.Names;

/// <summary>Tells which form a name has, and hands it to the reader of that form.</summary>
internal static class NameForms
{
    private static readonly string[] SqliteExtensions = [".db", ".sqlite", ".sqlite3"];

    public static Target Read(string? dsn)
    {
        RefuseNul(dsn);
        var text = Unwrap(dsn ?? "");
        if (TryStrip(text, "provider:", out var rest))
        {
            return ProviderTarget.Read(rest);
        }

        var endsInSemicolon = text.EndsWith(';');
        text = TrimEnd(text);
        if (text.Length == 0)
        {
            throw NameErrors.Malformed("is empty");
        }

        if (TryStrip(text, "postgres://", out rest) || TryStrip(text, "postgresql://", out rest))
        {
            return PostgresTarget.From(PostgresUrl.Read(rest));
        }

        if (TryStrip(text, PostgresTarget.DbiPrefix, out rest))
        {
            return PostgresTarget.From(ReadSettings(rest));
        }

        if (TryStrip(text, "sqlite:", out rest) || TryStrip(text, "sqlite3:", out rest) || TryStrip(text, "dbi:SQLite:", out rest))
        {
            return SqliteForms.AfterScheme(rest);
        }

        if (text == SqliteTarget.Memory || TryStrip(text, "file:", out _) || IsBarePath(text))
        {
            return SqliteForms.AfterScheme(text);
        }

        if (!text.Contains('=') || HasScheme(text))
        {
            throw NameErrors.Malformed("has no known form");
        }

        // One setting fits both syntaxes, but libpq has neither capitals nor semicolons.
        var settings = ReadSettings(text);
        var isNpgsqlString = settings is [var only] ? endsInSemicolon || only.Key is not ("host" or "hostaddr") : !LibpqSyntax.Matches(text);
        return FromSettings(settings, isNpgsqlString);
    }

    public static bool TryStrip(string text, string prefix, [NotNullWhen(true)] out string? rest)
    {
        rest = text.StartsWith(prefix, StringComparison.OrdinalIgnoreCase) ? text[prefix.Length..].TrimStart() : null;
        return rest is not null;
    }

    public static bool HasSqliteExtension(string path) =>
        SqliteExtensions.Any(extension => path.EndsWith(extension, StringComparison.OrdinalIgnoreCase));

    /// <summary>Native code would take a NUL for the end of the text, and open something else.</summary>
    public static void RefuseNul(string? text)
    {
        if (text is not null && text.Contains('\0'))
        {
            throw NameErrors.Malformed("holds a NUL character", "Was it read from a UTF-16 file as UTF-8?");
        }
    }

    /// <summary>Takes off what comes along when a name is pasted: spaces, a byte-order mark, and quotes around the whole.</summary>
    public static string Unwrap(string text)
    {
        text = text.Trim().Trim('\uFEFF', '\u200B').Trim();
        var bare = TrimEnd(text);
        return bare is ['"', .., '"'] or ['\'', .., '\''] or ['\u201C', .., '\u201D'] or ['\u2018', .., '\u2019'] ? bare[1..^1].Trim() : text;
    }

    private static string TrimEnd(string text)
    {
        var end = text.Length;
        while (end > 0 && (text[end - 1] == ';' || char.IsWhiteSpace(text[end - 1])))
        {
            end--;
        }

        return text[..end];
    }

    private static bool HasScheme(string text)
    {
        var end = text.AsSpan().IndexOfAny(":/\\=");
        return end >= 0 && text[end] == ':' && text is not [_, ':', '/' or '\\', ..];
    }

    // Host=h;Database=app.db also ends in .db, so a path may hold '=' only after a folder separator.
    private static bool IsBarePath(string text) =>
        HasSqliteExtension(text)
        && !HasScheme(text)
        && text.IndexOf('=') is var equals
        && (equals < 0 || text.AsSpan(0, equals).ContainsAny('/', '\\'));

    private static List<Setting> ReadSettings(string text) =>
        !Setting.StartsWithKey(text, SqliteTarget.IsSourceKey) && LibpqSyntax.Matches(text) ? LibpqSyntax.Read(text) : AdoSyntax.Read(text);

    private static Target FromSettings(List<Setting> settings, bool isNpgsqlString)
    {
        // A key that may be part of a password decides only where nothing else does.
        foreach (var setting in settings.OrderBy(setting => setting.MayBeSecret))
        {
            if (SqliteTarget.IsSourceKey(setting.FoldedKey))
            {
                return SqliteForms.FromSettings(settings);
            }

            if (setting.FoldedKey is "host" or "server" or "hostaddr")
            {
                return PostgresTarget.From(settings, isNpgsqlString);
            }
        }

        if (settings.Exists(setting => setting.FoldedKey == "dbname" && !IsBarePath(setting.Value) && setting.Value != SqliteTarget.Memory))
        {
            return PostgresTarget.From(settings);
        }

        var unknown = settings.Find(setting => !PostgresTarget.Keys.Knows(setting.FoldedKey) && !SqliteTarget.Keys.Knows(setting.FoldedKey));
        throw NameErrors.Malformed(
            "has neither Data Source (SQLite) nor Host (PostgreSQL)",
            unknown.Key is not null && unknown.CanShowKey ? $"The key '{unknown.Key}' is known to neither." : null);
    }
}
