namespace AsyncDb.Hosting.Configuration;

/// <summary>Compares keys as people type them.</summary>
internal static class Spelling
{
    /// <summary>Makes <c>MaxWorkers</c>, <c>max_workers</c> and <c>Max Workers</c> the same.</summary>
    public static string Fold(string key) => string.Concat(key.Where(char.IsLetterOrDigit)).ToUpperInvariant();

    public static bool Matches(string key, string known) => Fold(key) == Fold(known);

    /// <summary>A name that holds the key comes before one that is merely as few edits away.</summary>
    public static string Nearest(string key, IEnumerable<string> known)
    {
        var folded = Fold(key);
        return known.MinBy(name => Distance(folded, Fold(name)) / (Fold(name).Contains(folded, StringComparison.Ordinal) ? 3.0 : 1))!;
    }

    private static int Distance(string from, string to)
    {
        var row = Enumerable.Range(0, to.Length + 1).ToArray();
        foreach (var letter in from)
        {
            var diagonal = row[0]++;
            for (var at = 1; at < row.Length; at++)
            {
                (row[at], diagonal) = (Math.Min(Math.Min(row[at], row[at - 1]) + 1, diagonal + (letter == to[at - 1] ? 0 : 1)), row[at]);
            }
        }

        return row[^1];
    }
}
