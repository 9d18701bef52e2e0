namespace AsyncDb.Names;

/// <summary>One key and value, as typed.</summary>
/// <param name="Key">The key.</param>
/// <param name="Value">The value, without its quotes or escapes.</param>
/// <param name="MayBeSecret">It stands where the rest of a badly quoted password would, so no error may show it.</param>
internal readonly record struct Setting(string Key, string Value, bool MayBeSecret = false)
{
    public const string Password = "Password";

    private const int LongestShownKey = 40;

    private static readonly string[] SecretWords = ["password", "passwd", "pwd", "psw"];

    /// <summary>The key without case or word breaks: <c>SSL Mode</c>, <c>SslMode</c> and <c>ssl_mode</c> are one.</summary>
    public string FoldedKey => Fold(Key);

    public bool IsSecret => EndsInSecretWord(FoldedKey);

    /// <summary>False also for a key such as <c>Password abc</c>, which is a password that lacks its '='.</summary>
    public bool CanShowKey
    {
        get
        {
            var folded = FoldedKey;
            return !MayBeSecret
                && folded.Length is > 0 and <= LongestShownKey
                && folded.All(c => char.IsLetterOrDigit(c) || c == '.')
                && !SecretWords.Any(word => folded[..^1].Contains(word, StringComparison.Ordinal));
        }
    }

    public static string Fold(string text) =>
        string.Concat(text.Where(c => c is not ('_' or '-') && !char.IsWhiteSpace(c))).ToLowerInvariant();

    /// <summary>Whether the text starts with <c>key=</c> for a key that passes the test once folded.</summary>
    public static bool StartsWithKey(string text, Func<string, bool> isKey) =>
        text.IndexOf('=') is > 0 and var equals && isKey(Fold(text[..equals]));

    /// <summary>Whether text that would be shown, such as a user name or a path, has swallowed a password.</summary>
    public static bool HoldsSecret(string text)
    {
        var url = text.IndexOf("://", StringComparison.Ordinal);
        var isUrl = url > 1 && text[..url].All(char.IsAsciiLetterOrDigit);
        return (isUrl && text.AsSpan(url + 1).ContainsAny(':', '@')) || text.Split('=').SkipLast(1).Any(part => EndsInSecretWord(Fold(part)));
    }

    public override string ToString() => nameof(Setting);

    private static bool EndsInSecretWord(string folded) => SecretWords.Any(word => folded.EndsWith(word, StringComparison.Ordinal));
}
