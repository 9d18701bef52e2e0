using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Oracles;

internal sealed class PostgresTrial : Trial
{
    // With index scans only, rows are visited in the order of their keys, whatever cancelled writes have left in the heap.
    private static readonly string[] Settings = ["search_path = one, public", "enable_seqscan = off", "enable_bitmapscan = off", "jit = off"];

    private readonly bool _isPool;

    public PostgresTrial(int cacheSize, string[] schema, PoolOptions pool = null)
        : base(Engine.Postgres, pool is null ? $"StatementCacheSize {cacheSize}" : $"a pool with SessionsPerWorker {pool.SessionsPerWorker}")
    {
        _isPool = pool is not null;
        var outsider = Create(Database, schema);
        var twinOutsider = Create(Twin, schema);
        var reference = new PostgresReference(Own(PostgresSession.Open(Twin)), twinOutsider);
        var options = Subject.Options with { StatementCacheSize = cacheSize };
        Start(_isPool ? new DbPool(Database.Dsn, pool, options) : DbHandle.Open(Database.Dsn, options), outsider, reference, twinOutsider);
    }

    protected override IEnumerable<Step> Suited(IEnumerable<Step> steps) =>
        base.Suited(steps).Where(step => !_isPool || !step.Statements.Any(ChangesOneSession));

    private static bool ChangesOneSession(Sql sql) => sql.Symbol == "command" && !sql.Text.StartsWith("alter", StringComparison.Ordinal);

    private PostgresSession Create(TestDatabase database, string[] schema)
    {
        // Npgsql learns the database's types when the session opens.
        database.Execute(string.Join(";\n", schema.Concat(Settings.Select(setting => $"alter database {database.Name} set {setting}"))));
        return Own(PostgresSession.Open(database));
    }
}
