using AsyncDb.Bench.Harness;
using AsyncDb.Bench.Peers;

namespace AsyncDb.Bench.Workloads;

internal sealed class SqliteWrites(Fixture fixture)
{
    public const string Insert = "insert into entry (n, text) values ($1, $2)";

    public int Inserts => fixture.Scale(3_200);

    public Workload[] All() =>
    [
        new("durable insert, 64 callers", Inserts, InsertAsync) { Peer = PreparedCommand.BehindLock, Target = 0.1 },
        new("`ExecManyAsync`, 1M rows", fixture.Rows, ExecManyAsync) { Peer = "in process, one transaction", Target = 0.8 },
        new("write a 1 MB blob", fixture.Scale(50), BlobsAsync) { Peer = PreparedCommand.InProcess },
    ];

    /// <summary>Gives contenders that insert into <c>entry</c> an empty table for each round, and checks what they left in it.</summary>
    public Contender[] IntoEntries(params Contender[] contenders) =>
        Writing("entry", "(id integer primary key, n integer, text text)", "sum(n + length(text))", contenders);

    private Contender[] Writing(string table, string columns, string sum, Contender[] contenders) => Array.ConvertAll(contenders, contender => contender with
    {
        Reset = () =>
        {
            fixture.Run($"create table if not exists {table} {columns}; delete from {table}");
            fixture.Run("pragma wal_checkpoint(restart)");
        },
        Verify = () => fixture.Run($"select count(*) + {sum} from {table}"),
    });

    private async Task<Contender[]> InsertAsync(Resources held)
    {
        var db = held.Hold(await DbHandle.OpenAsync(fixture.Dsn));
        var command = new Lazy<PreparedCommand>(() => held.Hold(fixture.Prepare(Insert, 0L, "entry")));
        return IntoEntries(
            Fixture.Contender(db, round => round.DriveAsync(Catalog.Callers, operation => db.ExecAsync(Insert, [operation, "entry"]), Items.Sum)),
            new(PreparedCommand.BehindLock, round => round.DriveAsync(Catalog.Callers, operation => command.Value.QueryBehindLock(operation), sum => sum)),
            held.Hold(fixture.StartPerl()).Contender("insert", Insert, Catalog.Callers, fixture.Rows));
    }

    private async Task<Contender[]> ExecManyAsync(Resources held)
    {
        const string Sql = "insert into copy values ($1, $2, $3, $4, $5)";
        var rows = Enumerable.Range(1, fixture.Rows).Select(id => new object?[] { id, $"item {id}", id * 0.25, id % 1000, "a note about this item" });
        var db = held.Hold(await DbHandle.OpenAsync(fixture.Dsn));
        var command = new Lazy<PreparedCommand>(() => held.Hold(fixture.Prepare(Sql, 0, "", 0.0, 0, "")));
        return Writing("copy", Items.Columns, "sum(id + length(name) + cast(price as integer) + stock + length(note))",
        [
            Fixture.Contender(db, _ => db.ExecManyAsync(Sql, rows)),
            new("in process, one transaction", _ => Task.FromResult(command.Value.ExecuteAll(rows))),
        ]);
    }

    private async Task<Contender[]> BlobsAsync(Resources held)
    {
        const string Sql = "insert into upload values ($1, $2)";
        var blob = new byte[1_000_000];
        new Random(1).NextBytes(blob);
        var db = held.Hold(await DbHandle.OpenAsync(fixture.Dsn));
        var command = new Lazy<PreparedCommand>(() => held.Hold(fixture.Prepare(Sql, 0L, blob)));
        return Writing("upload", "(id integer primary key, bytes blob)", "sum(length(bytes))",
        [
            Fixture.Contender(db, round => round.DriveAsync(1, operation => db.ExecAsync(Sql, [operation, blob]), Items.Sum)),
            new(PreparedCommand.InProcess, round => round.Drive(operation => command.Value.Query(operation))),
        ]);
    }
}
