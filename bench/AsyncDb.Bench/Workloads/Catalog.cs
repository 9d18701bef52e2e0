using AsyncDb.Bench.Harness;

namespace AsyncDb.Bench.Workloads;

internal static class Catalog
{
    public const int Callers = 64;

    public static IEnumerable<Workload> All(Fixture fixture) =>
    [
        .. new SqliteReads(fixture).All(),
        .. new SqliteWrites(fixture).All(),
        .. new PostgresReads(fixture).All(),
        .. new Starting(fixture).All(),
        .. new Responsiveness(fixture).All(),
        .. new Pools(fixture).All(),
        .. new PostgresPools(fixture).All(),
        .. new Banking(fixture).All(),
        .. new WithDapper(fixture).All(),
        .. new WithEntityFramework(fixture).All(),
    ];
}
