using System.Buffers;

namespace AsyncDb.Pooling;

/// <summary>
/// Guesses from SQLite's SQL whether a reader can run it. In doubt it says no; and a reader that finds more in a statement than
/// its words show hands it back.
/// </summary>
internal static class SqliteRoutes
{
    private static readonly SearchValues<string> SessionWords = SearchValues.Create(["last_insert_rowid", "changes(", "changes (", "pragma_"], StringComparison.OrdinalIgnoreCase);

    public static Route Of(string sql)
    {
        var text = SkipBlanks(sql).TrimEnd("; \t\r\n");
        var isQuery = StartsWith(text, "select") || StartsWith(text, "values")
            || (StartsWith(text, "with") && !HasWord(text, "into") && !HasWord(text, "update") && !HasWord(text, "delete"));
        return !isQuery || text.Contains(';') ? Route.Write : text.ContainsAny(SessionWords) ? Route.LastWriter : Route.Read;
    }

    private static ReadOnlySpan<char> SkipBlanks(ReadOnlySpan<char> text)
    {
        while (true)
        {
            text = text.TrimStart();
            var closer = text.StartsWith("--") ? "\n" : text.StartsWith("/*") ? "*/" : null;
            if (closer is null)
            {
                return text;
            }

            var end = text[2..].IndexOf(closer);
            text = end < 0 ? default : text[(2 + end + closer.Length)..];
        }
    }

    private static bool StartsWith(ReadOnlySpan<char> text, string word) => text.StartsWith(word, StringComparison.OrdinalIgnoreCase) && !IsInName(text, word.Length);

    private static bool HasWord(ReadOnlySpan<char> text, string word)
    {
        for (var start = 0; text[start..].IndexOf(word, StringComparison.OrdinalIgnoreCase) is >= 0 and var found; start += found + 1)
        {
            if (!IsInName(text, start + found - 1) && !IsInName(text, start + found + word.Length))
            {
                return true;
            }
        }

        return false;
    }

    private static bool IsInName(ReadOnlySpan<char> text, int index) => (uint)index < text.Length && (char.IsAsciiLetter(text[index]) || text[index] == '_');
}
