using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Oracles;

internal sealed class PostgresTrial : Trial
{
    // With index scans only, rows are visited in the order of their keys, whatever cancelled writes have left in the heap.
    private static readonly string[] Settings = ["search_path = one, public", "enable_seqscan = off", "enable_bitmapscan = off", "jit = off"];

    public PostgresTrial(int cacheSize, string[] schema)
        : base(Engine.Postgres, $"StatementCacheSize {cacheSize}")
    {
        var outsider = Create(Database, schema);
        var twinOutsider = Create(Twin, schema);
        var reference = new PostgresReference(Own(PostgresSession.Open(Twin)), twinOutsider);
        Start(DbHandle.Open(Database.Dsn, Subject.Options with { StatementCacheSize = cacheSize }), outsider, reference, twinOutsider);
    }

    private PostgresSession Create(TestDatabase database, string[] schema)
    {
        // Npgsql learns the database's types when the session opens.
        database.Execute(string.Join(";\n", schema.Concat(Settings.Select(setting => $"alter database {database.Name} set {setting}"))));
        return Own(PostgresSession.Open(database));
    }
}
