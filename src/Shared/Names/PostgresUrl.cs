namespace AsyncDb.Names;

/// <summary>Reads <c>user:password@host:port,host:port/database?key=value</c>, every part of which is optional.</summary>
internal static class PostgresUrl
{
    public static List<Setting> Read(string text)
    {
        var (address, query) = Cut(text, '?');
        var (authority, database) = Cut(address, '/');
        var options = query.Contains('@') && authority.Contains(':') ? ReadQueryOrPassword(query) : UrlSyntax.ReadQuery(query);
        if (database.Contains('@'))
        {
            throw StrayAt();
        }

        // No host holds an '@', so any but the last belongs to the user or the password.
        var at = authority.LastIndexOf('@');
        var (user, password) = Cut(authority[..Math.Max(at, 0)], ':');
        var hosts = authority[(at + 1)..].Split(',').Select(HostList.SplitPort).ToList();
        return
        [
            new("Username", UrlSyntax.Decode(user)),
            new(Setting.Password, UrlSyntax.Decode(password)),
            new("Host", UrlSyntax.Decode(string.Join(',', hosts.Select(host => host.Host)))),
            new("Port", hosts.Exists(host => host.Port.Length > 0) ? string.Join(',', hosts.Select(host => host.Port)) : ""),
            new("Database", UrlSyntax.Decode(database)),
            .. options,
        ];
    }

    // In user:12?a=b@host the "query" is the end of a password. In host:5432?user=me@work it is not: its keys are real.
    private static List<Setting> ReadQueryOrPassword(string query) =>
        query[..query.LastIndexOf('@')].Split('&').All(part => Setting.StartsWithKey(part, PostgresTarget.Keys.Knows))
            ? UrlSyntax.ReadQuery(query)
            : throw StrayAt();

    private static RequestException StrayAt() =>
        NameErrors.Malformed("has an '@' after a '/' or '?', so it is unclear where the password ends", NameErrors.UrlAdvice);

    private static (string Before, string After) Cut(string text, char separator) =>
        text.Split(separator, 2) is [var before, var after] ? (before, after) : (text, "");
}
