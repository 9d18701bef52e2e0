using System.Text;
using AsyncDb.Sql;
using AsyncDb.Values;
using AsyncDb.Worker.Drivers.Postgres;

namespace AsyncDb.Worker.Drivers.Sqlite;

/// <summary>Keeps the values of arguments out of SQLite's messages, and adds the remedies that SQLite cannot know.</summary>
internal static class SqliteMessages
{
    // The messages of SQLite's own functions that go on to quote their input, which is often an argument.
    private static readonly string[] Quoting = ["bad JSON path", "JSON path error", "fts5: syntax error", "malformed MATCH expression", "unknown special query"];

    public static string WithoutValues(string? message) =>
        message is null ? "unknown error" : Array.Find(Quoting, start => message.StartsWith(start, StringComparison.Ordinal)) ?? message.TrimEnd('.');

    /// <summary>A sentence to append, or nothing. These errors have no code of their own.</summary>
    public static string RemedyFor(string? message) => message switch
    {
        not null when message.Contains("non-deterministic functions prohibited", StringComparison.Ordinal) =>
            " If it is one of the app's SQL functions, and its result depends only on its arguments, mark its method [Deterministic].",
        not null when message.StartsWith("unknown function", StringComparison.Ordinal) =>
            " The schema uses it: register it with CreateFunctionAsync or PoolOptions.SqlFunctions, and mark its method [Deterministic].",
        _ => string.Empty,
    };

    /// <summary>
    /// Cuts off the detail, which follows a colon or a quote, if it has a word that comes from an argument. A full-text query, for
    /// one, is reported in pieces.
    /// </summary>
    public static string? WithoutArguments(string? message, SqlStatement statement, Arguments arguments)
    {
        if (message?.AsSpan().IndexOfAny(":\"'[") is not (> 0 and var detail) || Quoting.Contains(WithoutValues(message)))
        {
            return message;
        }

        var words = new string([.. message[detail..].Select(letter => char.IsAscii(letter) && !char.IsAsciiLetterOrDigit(letter) ? ' ' : letter)])
            .Split(' ', StringSplitOptions.RemoveEmptyEntries)
            .Where(word => !statement.Text.Contains(word, StringComparison.OrdinalIgnoreCase))
            .ToList();
        var values = statement.Slots.Where(slot => slot >= 0).Select(slot => TextOf(arguments[slot]));
        var quotesValue = values.Any(value => words.Exists(word => value.Contains(word, StringComparison.OrdinalIgnoreCase)));
        return quotesValue ? message[..detail].TrimEnd() : message;
    }

    private static string TextOf(EncodedValue value) =>
        value.TryGetUtf8(out var bytes) || value.TryGetBytes(out bytes) ? Encoding.UTF8.GetString(bytes)
        : FormattableString.Invariant($"{SqliteValues.ToStorage(value.Decode())}");
}
