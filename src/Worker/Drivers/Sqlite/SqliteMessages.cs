namespace AsyncDb.Worker.Drivers.Sqlite;

internal static class SqliteMessages
{
    // The messages of SQLite's own functions that go on to quote their input, which is often an argument.
    private static readonly string[] Quoting = ["bad JSON path", "JSON path error", "fts5: syntax error", "malformed MATCH expression", "unknown special query"];

    public static string WithoutValues(string? message) =>
        message is null ? "unknown error" : Array.Find(Quoting, start => message.StartsWith(start, StringComparison.Ordinal)) ?? message.TrimEnd('.');
}
