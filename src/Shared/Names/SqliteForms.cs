namespace AsyncDb.Names;

/// <summary>Reads the ways to name a SQLite database: a plain path, a URL, a <c>file:</c> URI, or settings.</summary>
internal static class SqliteForms
{
    private const string PathAdvice = "To give a path exactly, write Data Source=\"path\".";

    /// <summary>Reads what follows <c>sqlite:</c> or <c>dbi:SQLite:</c>.</summary>
    public static SqliteTarget AfterScheme(string text)
    {
        if (Setting.StartsWithKey(text, IsPathKey))
        {
            return FromSettings(AdoSyntax.Read(text));
        }

        text = NameForms.Unwrap(text);
        var parts = text.Split(';');
        var pathIsComplete = parts[0] == SqliteTarget.Memory || NameForms.HasSqliteExtension(parts[0].TrimEnd());
        if (parts.Skip(1).Any(part => Setting.StartsWithKey(part, key => pathIsComplete || IsPathKey(key) || SqliteTarget.Keys.Knows(key))))
        {
            throw NameErrors.Malformed("has a setting after a path and a ';', which could also be part of the path", $"Put options after a '?'. {PathAdvice}");
        }

        if (NameForms.TryStrip(text, "file:", out _))
        {
            return FromSource(text, []);
        }

        if (text is ['/', '/', not ('/' or ':'), ..] && text.Contains('@') && text[2..].Split('/')[0].Contains(':'))
        {
            throw NameErrors.Malformed("has a user and a host, which a SQLite database does not have", PathAdvice);
        }

        var (path, options) = CutQuery(text);
        if (path.StartsWith("//", StringComparison.Ordinal))
        {
            path = DecodePath(path[2..]);
        }

        // An empty path is more often an unset variable than a wish for a database that vanishes.
        return path.Length > 0
            ? SqliteTarget.From(path, options)
            : throw NameErrors.Malformed("has no path after its scheme");
    }

    public static SqliteTarget FromSettings(List<Setting> settings)
    {
        var source = settings.FindLast(setting => IsPathKey(setting.FoldedKey));
        if (settings.Exists(setting => IsPathKey(setting.FoldedKey) && setting.Value != source.Value
            && (setting.MayBeSecret || source.MayBeSecret || !SqliteTarget.IsSourceKey(setting.FoldedKey) || !SqliteTarget.IsSourceKey(source.FoldedKey))))
        {
            throw NameErrors.Malformed($"names both a data source and a database, so it {NameErrors.OtherDatabase}");
        }

        return FromSource(source.Value, settings.FindAll(setting => !IsPathKey(setting.FoldedKey)));
    }

    private static bool IsPathKey(string foldedKey) => SqliteTarget.IsSourceKey(foldedKey) || foldedKey is "dbname" or "db" or "database" or "uri";

    // As in the driver, a data source is a plain path unless it starts with "file:".
    private static SqliteTarget FromSource(string source, List<Setting> settings)
    {
        if (!NameForms.TryStrip(source, "file:", out var uri))
        {
            return SqliteTarget.From(source, settings);
        }

        if (uri.Contains('#'))
        {
            throw NameErrors.Malformed("has a '#' in a file: URI, where SQLite would ignore all that follows", "Write it as %23.");
        }

        var parts = uri.Split('?', 2);
        var path = parts[0];
        if (path.StartsWith("//", StringComparison.Ordinal))
        {
            path = NameForms.TryStrip(path, "//localhost/", out var local) ? "/" + local : path[2..];
            if (path is not (['/', ..] or [_, ':', '/' or '\\', ..]))
            {
                throw NameErrors.Malformed("has a host in a file: URI", "Write file:relative.db or file:///absolute.db.");
            }
        }

        // SQLite lets a URI's options overrule the flags that the driver makes of its settings.
        return SqliteTarget.From(DecodePath(path), [.. settings, .. UrlSyntax.ReadQuery(parts is [_, var query] ? query : "")]);
    }

    // A '?' may be part of a file's name, as in "why?.db"; options follow the one that is nearest before an '='.
    private static (string Path, List<Setting> Options) CutQuery(string text)
    {
        var first = text.IndexOf('?', text.StartsWith(@"\\?\", StringComparison.Ordinal) ? 4 : 0);
        if (first < 0)
        {
            return (text, []);
        }

        var equals = text.IndexOf('=', first);
        var mark = text.LastIndexOf('?', equals < 0 ? text.Length - 1 : equals);
        return equals < 0 && text.IndexOf('.', mark) >= 0 ? (text, []) : (text[..mark], UrlSyntax.ReadQuery(text[(mark + 1)..]));
    }

    private static string DecodePath(string encoded) => UrlSyntax.Decode(encoded, keepStrayPercent: true) switch
    {
        "/" + SqliteTarget.Memory => SqliteTarget.Memory,
        ['/', var drive, ':', '/' or '\\', ..] path when char.IsAsciiLetter(drive) => path[1..],
        var path => path,
    };
}
