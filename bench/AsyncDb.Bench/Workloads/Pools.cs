using AsyncDb.Bench.Harness;

namespace AsyncDb.Bench.Workloads;

internal sealed class Pools(Fixture fixture)
{
    public const long CrowdBytes = 120_000_000;

    private const string Handle = "a bare handle";
    private const string OneWorker = "a pool of one";

    private readonly SqliteWrites _writes = new(fixture);

    public Workload[] All() =>
    [
        new("a pool of one: select by key, 64 callers", fixture.Scale(64_000), ReadsAsync) { Peer = Handle, Target = 1.25 },
        new("a pool of one: durable insert, 64 callers", 4 * _writes.Inserts, WritesAsync) { Peer = Handle, Target = 1.25 },
        new("a pool of two: CPU-heavy reads", 16, HeavyAsync) { Peer = OneWorker, Target = 1 / 1.7 },
        new("a default pool: 10,000 callers, one in ten writing", fixture.Scale(100_000), CrowdAsync) { MemoryTarget = CrowdBytes },
    ];

    public static Contender Contender(DbPool pool, Func<Round, Task<long>> run, string name = Fixture.Ours) => new(name, run) { Helpers = () => pool.Stats.WorkerProcessIds };

    public static Contender Crowd(DbPool pool, Fixture fixture)
    {
        return Contender(pool, round => round.DriveAsync(fixture.Scale(10_000), Start, Items.Sum));

        Task<DbResult> Start(int operation) => operation % 10 == operation / 10 % 10
            ? pool.ExecAsync(SqliteWrites.Insert, [operation, "entry"])
            : pool.ExecAsync(SqliteReads.ByKey, [Items.Key(operation, fixture.Rows)]);
    }

    private Task<Contender[]> ReadsAsync(Resources held) =>
        AgainstHandleAsync(held, (db, operation) => db.ExecAsync(SqliteReads.ByKey, [Items.Key(operation, fixture.Rows)]));

    private async Task<Contender[]> WritesAsync(Resources held) =>
        _writes.IntoEntries(await AgainstHandleAsync(held, (db, operation) => db.ExecAsync(SqliteWrites.Insert, [operation, "entry"])));

    private async Task<Contender[]> AgainstHandleAsync(Resources held, Func<IDbExecutor, int, Task<DbResult>> run)
    {
        var pool = held.Hold(new DbPool(fixture.Dsn, new PoolOptions { MaxWorkers = 1 }));
        var db = held.Hold(await DbHandle.OpenAsync(fixture.Dsn));
        return [Contender(pool, Drive(pool)), Fixture.Contender(db, Drive(db), Handle)];

        Func<Round, Task<long>> Drive(IDbExecutor executor) => round => round.DriveAsync(Catalog.Callers, operation => run(executor, operation), Items.Sum);
    }

    private Task<Contender[]> HeavyAsync(Resources held)
    {
        var sql = $"with recursive c(n) as (select 1 union all select n + 1 from c where n < {fixture.Scale(300_000)}) select sum(n % 7) from c";
        return Task.FromResult<Contender[]>([WithWorkers(2, Fixture.Ours), WithWorkers(1, OneWorker)]);

        Contender WithWorkers(int count, string name)
        {
            var pool = held.Hold(new DbPool(fixture.Dsn, new PoolOptions { MaxWorkers = count }));
            return Contender(pool, round => round.DriveAsync(8, _ => pool.ExecAsync(sql), Items.Sum), name);
        }
    }

    private Task<Contender[]> CrowdAsync(Resources held) => Task.FromResult(_writes.IntoEntries(Crowd(held.Hold(new DbPool(fixture.Dsn)), fixture)));
}
