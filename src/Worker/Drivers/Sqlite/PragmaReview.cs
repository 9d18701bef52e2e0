using AsyncDb.Protocol;
using AsyncDb.Worker.Requests;

namespace AsyncDb.Worker.Drivers.Sqlite;

/// <summary>Asks SQLite what became of the pragmas that the watcher saw.</summary>
internal static class PragmaReview
{
    public static void Run(SqliteEngine engine, Outbox outbox)
    {
        var watcher = engine.Watcher;
        if (watcher.IgnoredForeignKeys is { } wanted)
        {
            watcher.IgnoredForeignKeys = null;
            WarnIfForeignKeysDiffer(engine, outbox, IsTrue(wanted));
        }

        if (watcher.JournalMayBeBack)
        {
            watcher.JournalMayBeBack = false;
            watcher.JournalIsOff = !engine.Schemas.List().TrueForAll(schema => HasJournal(engine, schema.Name));
        }
    }

    private static void WarnIfForeignKeysDiffer(SqliteEngine engine, Outbox outbox, bool wanted)
    {
        var areOn = wanted;
        engine.ReadRows("pragma foreign_keys", row => areOn = row.Int32(0) != 0);
        if (areOn != wanted)
        {
            var state = areOn ? "on, and dropping a table still deletes the rows that cascade from it" : "off";
            outbox.Log(
                WorkerLogLevel.Warning,
                $"SQLite ignores 'pragma foreign_keys' inside a transaction, so foreign keys stay {state}. Run it before the transaction begins.");
        }
    }

    private static bool HasJournal(SqliteEngine engine, string schema)
    {
        using var noWait = engine.Busy.Shorten(0);
        var mode = "off";
        engine.ReadRows($"pragma {SqliteValues.Quote(schema)}.journal_mode", row => mode = row.Text(0));
        return mode != "off";
    }

    // SQLite takes any other word for false.
    private static bool IsTrue(string value) =>
        value.ToUpperInvariant() is "ON" or "YES" or "TRUE" || value.TakeWhile(char.IsAsciiDigit).Any(digit => digit != '0');
}
