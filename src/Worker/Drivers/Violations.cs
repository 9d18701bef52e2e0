namespace AsyncDb.Worker.Drivers;

/// <summary>What each database's error codes say about constraints. A server's messages are of no use, since it translates them.</summary>
internal static class Violations
{
    public static Violation OfSqlState(string? sqlState) => sqlState switch
    {
        "23505" => Violation.Unique,

        // The second is for "on delete restrict".
        "23503" or "23001" => Violation.ForeignKey,
        "23502" => Violation.NotNull,
        "23514" => Violation.Check,
        _ => Violation.None,
    };

    /// <param name="code">The extended result code.</param>
    /// <param name="message">Never translated, and all that tells "on delete restrict" from a trigger's <c>raise</c>.</param>
    public static Violation OfSqlite(int code, string? message) => code switch
    {
        // PRIMARYKEY, UNIQUE and ROWID.
        1555 or 2067 or 2579 => Violation.Unique,
        787 => Violation.ForeignKey,
        1811 when message == "FOREIGN KEY constraint failed" => Violation.ForeignKey,
        1299 => Violation.NotNull,
        275 => Violation.Check,
        _ => Violation.None,
    };

    /// <summary>Their SQLSTATE is 23000 for nearly all of these.</summary>
    public static Violation OfMySql(int number, string? sqlState) => number switch
    {
        1022 or 1062 or 1169 or 1586 or 1761 or 1762 or 1859 => Violation.Unique,
        1216 or 1217 or 1451 or 1452 => Violation.ForeignKey,

        // A NULL that is given or loaded, and a column that is left out, of a table or a view.
        1048 or 1263 or 1364 or 1423 => Violation.NotNull,

        // MySQL's number, and MariaDB's, which MySQL has for something else.
        3819 => Violation.Check,
        4025 when sqlState == "23000" => Violation.Check,
        _ => Violation.None,
    };
}
