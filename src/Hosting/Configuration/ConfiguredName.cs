using System.Text.RegularExpressions;
using AsyncDb.Names;

namespace AsyncDb.Hosting.Configuration;

/// <summary>
/// Checks a database's name for what a settings file lets slip into it. SQLite would take any of that for a part of the path,
/// and make a new, empty database.
/// </summary>
internal static partial class ConfiguredName
{
    private const string CommentProblem =
        "seems to end in a comment, which would become a part of the name. Put the comment on a line of its own.";

    private const string Escape = "If the file is really called so, write a file: URI with percent-encoding.";

    /// <exception cref="FormatException">The name is not what its author meant.</exception>
    /// <exception cref="RequestException">It is no name.</exception>
    public static void Check(string dsn)
    {
        if (SpacedComment().IsMatch(TypedValues.Text(dsn)))
        {
            throw new FormatException(CommentProblem);
        }

        if (Parse(dsn) is not { Driver: DriverKind.Sqlite, Database: { } path } || File.Exists(path))
        {
            return;
        }

        // What stands in the path but not in the text was percent-encoded, and so is meant.
        Match? Find(Regex slip) => slip.Matches(path).FirstOrDefault(match => dsn.Contains(match.Value, StringComparison.Ordinal));

        if (Find(CommentInPath()) is not null)
        {
            throw new FormatException($"{CommentProblem} {Escape}");
        }

        if (Find(Invisible()) is { Value: [var character] })
        {
            throw new FormatException($"has {Describe(character)} in its path. {Escape}");
        }

        if (Find(TextAfterFileName()) is not null)
        {
            throw new FormatException($"has a stray quote, comma or word after the name of its file. {Escape}");
        }

        if (Find(Placeholder()) is not null)
        {
            throw new FormatException($"has a variable in its path, and settings do not expand variables. {Escape}");
        }
    }

    private static DatabaseName Parse(string dsn)
    {
        try
        {
            return DatabaseName.Parse(dsn);
        }
        catch (RequestException refusal) when (AnyComment().IsMatch(dsn))
        {
            throw RequestException.Usage($"If it ends in a comment, put that on a line of its own. {refusal.Message}");
        }
    }

    private static string Describe(char character) => character switch
    {
        '\t' => @"a tab (in JSON, a backslash is written \\)",
        '\n' or '\r' => @"a line break (in JSON, a backslash is written \\)",
        '\u00A0' or '\u202F' => "a no-break space",
        _ => $"the invisible character U+{(int)character:X4}",
    };

    [GeneratedRegex(@"\s[;#]\s+[^\s=""'][^=""']*$")]
    private static partial Regex SpacedComment();

    [GeneratedRegex(@"\s(;|#|//|--)\s*[^\s=]+[^=]*$")]
    private static partial Regex AnyComment();

    // "notes #1.db" is a file's name; "shop.db #old.db" and "notes #1" are not taken for one.
    [GeneratedRegex(@"(\.(db3?|sqlite3?)|^:memory:)[""']?\s*(;|#|\s//|\s--)|\s;|\s(#|//|--)(?!.*\.(db3?|sqlite3?)$)", RegexOptions.IgnoreCase)]
    private static partial Regex CommentInPath();

    [GeneratedRegex(@"[\p{Cc}\p{Cf}\p{Z}-[ ]]")]
    private static partial Regex Invisible();

    [GeneratedRegex(@"(\.(db3?|sqlite3?)|^:memory:)[ ,""'\u201D\u2019][^/\\]*$(?<!\.(db3?|sqlite3?))", RegexOptions.IgnoreCase)]
    private static partial Regex TextAfterFileName();

    [GeneratedRegex(@"\$[{(]\w|^\$[A-Za-z_]|%[A-Za-z_]\w{2,}%")]
    private static partial Regex Placeholder();
}
