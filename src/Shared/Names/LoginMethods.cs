namespace AsyncDb.Names;

/// <summary>The value of <c>require_auth</c>: the ways to log in that are allowed, or, each after a '!', those that are not.</summary>
internal static class LoginMethods
{
    public const string Scram = "ScramSHA256";
    public const string Gss = "GSS";
    public const string Sspi = "SSPI";

    // Npgsql cannot log in this way, so it is never used, whether it is allowed or not.
    private const string OAuth = "oauth";

    private static readonly string[] All = ["Password", "MD5", Gss, Sspi, Scram, "None"];

    /// <summary>In Npgsql's words. Null allows every way.</summary>
    public static string[] Allowed(string? list)
    {
        var entries = list?.Split(',', StringSplitOptions.TrimEntries | StringSplitOptions.RemoveEmptyEntries) ?? [];
        var forbids = Array.TrueForAll(entries, entry => entry.StartsWith('!'));
        var named = entries.Select(entry => Setting.Fold(forbids ? entry[1..] : entry)).ToList();
        var allowed = Array.FindAll(All, method => named.Contains(Setting.Fold(method)) != forbids);
        return allowed.Length > 0 && !named.Except(All.Select(Setting.Fold).Append(OAuth)).Any()
            ? allowed
            : throw NameErrors.BadValue(
                "require_auth",
                "a list that allows some of password, md5, gss, sspi, scram-sha-256 and none, with a '!' before all or none of its entries");
    }
}
