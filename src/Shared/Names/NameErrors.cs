namespace AsyncDb.Names;

/// <summary>Errors about names. None repeats a value, since in a malformed name any value may be a password.</summary>
internal static class NameErrors
{
    public const string QuoteAdvice = "A value that holds ';', a quote or a space goes in quotes; in a URL it is percent-encoded.";

    public const string UrlAdvice = "In a URL, write '@' as %40, '/' as %2F, '?' as %3F, '&' as %26 and '%' as %25.";

    public const string OtherDatabase = "looks like one for SQL Server, MySQL or another database, which needs the provider: form";

    private const string Forms =
        "Accepted forms: for SQLite, sqlite:app.db, sqlite::memory:, sqlite:///abs/app.db, file:app.db?mode=ro, Data Source=app.db, " +
        "dbi:SQLite:dbname=app.db, or a path ending in .db, .sqlite or .sqlite3; for PostgreSQL, postgres://user@host:5432/db, " +
        "Host=...;Username=..., host=... dbname=... user=..., or dbi:Pg:dbname=...;host=...; for other databases, " +
        "provider:<factory type>, <assembly>;<connection string>.";

    // Telltale keys of SqlClient, MySqlConnector, ODBC and OLE DB.
    private static readonly string[] ForeignKeys =
    [
        "initialcatalog", "integratedsecurity", "trustedconnection", "encrypt", "multipleactiveresultsets", "attachdbfilename",
        "applicationintent", "multisubnetfailover", "allowuservariables", "allowpublickeyretrieval", "charset", "characterset",
        "convertzerodatetime", "driver", "dsn", "provider",
    ];

    // Npgsql has nothing to carry these out with.
    private static readonly string[] OtherLibpqKeys =
    [
        "service", "servicefile", "replication", "requirepeer", "requiressl", "sslcrl", "sslcrldir", "sslsni", "sslcertmode",
        "sslcompression", "sslkeylogfile", "sslminprotocolversion", "sslmaxprotocolversion", "minprotocolversion", "maxprotocolversion",
        "gsslib", "gssdelegation", "keepalivescount", "tcpusertimeout", "scramclientkey", "scramserverkey", "oauthissuer",
        "oauthclientid", "oauthclientsecret", "oauthscope",
    ];

    /// <summary>Completes "The database name ..." and adds the accepted forms.</summary>
    public static RequestException Malformed(string problem, string? advice = null) =>
        RequestException.Usage($"The database name {problem}. {advice}{(advice is null ? "" : " ")}{Forms}");

    public static RequestException BadValue(string key, string expected) =>
        RequestException.Usage($"In the database name, {key} must be {expected}.");

    public static RequestException WithVariables(RequestException refusal, string[] variables) =>
        RequestException.Usage($"{refusal.Message} {FromEnvironment(variables)}");

    public static RequestException UnsupportedVariable(string variable, string reason) => RequestException.Usage(
        $"The environment variable {variable} cannot be obeyed: {reason}. Unset it, or remove it with WorkerTemplate.Environment.");

    public static string FromEnvironment(IEnumerable<string> variables) =>
        $"The environment adds to the name through {string.Join(", ", variables)}.";

    public static RequestException SwallowedSecret(string where) =>
        Malformed($"has a password inside {where}", "Check the separator before the password.");

    public static RequestException UnknownKey(Setting setting, string driver, IEnumerable<string> known)
    {
        if (Array.IndexOf(ForeignKeys, setting.FoldedKey) >= 0)
        {
            return Malformed($"has the key '{setting.Key}', so it {OtherDatabase}");
        }

        var keys = $"The keys for {driver} are: {string.Join(", ", known)}.";
        return setting.CanShowKey || Array.IndexOf(OtherLibpqKeys, setting.FoldedKey) >= 0
            ? Malformed($"has the key '{setting.Key}', which is not supported for {driver}", keys)
            : Malformed(
                $"has an unknown key{(setting.MayBeSecret ? " right after the password" : "")}, not shown here because it may be part of a password",
                $"{QuoteAdvice} {keys}");
    }
}
