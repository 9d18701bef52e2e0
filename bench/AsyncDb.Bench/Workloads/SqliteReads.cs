using AsyncDb.Bench.Harness;
using AsyncDb.Bench.Peers;

namespace AsyncDb.Bench.Workloads;

internal sealed class SqliteReads(Fixture fixture)
{
    public const string ByKey = "select * from item where id = $1";

    private const int Blobs = 32;

    public Workload[] All() =>
    [
        new("`select 0`, one at a time", fixture.Scale(12_000), SelectZeroAsync) { Peer = AnyEventDbi.Name, Target = 0.75 },
        new("select by key, one at a time", fixture.Scale(12_000), held => ByKeyAsync(held, 1, fixture.Rows)) { Peer = AnyEventDbi.Name, Target = 0.6 },
        new("select by key, 64 callers", fixture.Scale(64_000), held => ByKeyAsync(held, Catalog.Callers, fixture.Rows)) { Peer = PreparedCommand.BehindLock, Target = 0.4 },
        new("select by key, 64 callers, rows in SQLite's cache", fixture.Scale(64_000), held => ByKeyAsync(held, Catalog.Callers, fixture.Scale(10_000)))
        {
            Peer = PreparedCommand.BehindLock,
            Target = 0.4,
        },
        new("stream 1M rows of 5 columns", fixture.Rows, StreamAsync) { Peer = PreparedCommand.InProcess, Target = 0.6 },
        new("read a 1 MB blob", fixture.Scale(150), BlobsAsync) { Peer = PreparedCommand.InProcess },
    ];

    private async Task<Contender[]> SelectZeroAsync(Resources held)
    {
        const string Sql = "select 0";
        var db = held.Hold(await DbHandle.OpenAsync(fixture.Dsn));
        var command = held.Hold(fixture.Prepare(Sql));
        return
        [
            Fixture.Contender(db, round => round.DriveAsync(1, _ => db.ExecAsync(Sql), Items.Sum)),
            new(PreparedCommand.InProcess, round => round.Drive(_ => command.Query(0))),
            new(PreparedCommand.BehindLock, round => round.DriveAsync(1, _ => command.QueryBehindLock(0), sum => sum)),
            held.Hold(fixture.StartPerl()).Contender("plain", Sql, 1, fixture.Rows),
            held.Hold(new BarePipe()).Contender(),
        ];
    }

    private async Task<Contender[]> ByKeyAsync(Resources held, int callers, int rows)
    {
        var db = held.Hold(await DbHandle.OpenAsync(fixture.Dsn));
        var command = held.Hold(fixture.Prepare(ByKey, 0L));
        return
        [
            Fixture.Contender(db, round => round.DriveAsync(callers, operation => db.ExecAsync(ByKey, [Items.Key(operation, rows)]), Items.Sum)),
            new(PreparedCommand.InProcess, round => round.Drive(operation => command.Query(Items.Key(operation, rows)))),
            new(PreparedCommand.BehindLock, round => round.DriveAsync(callers, operation => command.QueryBehindLock(Items.Key(operation, rows)), sum => sum)),
            held.Hold(fixture.StartPerl()).Contender("key", ByKey, callers, rows),
        ];
    }

    private async Task<Contender[]> StreamAsync(Resources held)
    {
        const string Sql = "select * from item";
        var db = held.Hold(await DbHandle.OpenAsync(fixture.Dsn));
        var command = held.Hold(fixture.Prepare(Sql));
        return
        [
            Fixture.Contender(db, async _ =>
            {
                long sum = 0;
                await foreach (var row in db.StreamAsync(Sql))
                {
                    sum += Items.Sum(row);
                }

                return sum;
            }),
            new(PreparedCommand.InProcess, _ => Task.FromResult(command.Query(0))),
            held.Hold(fixture.StartPerl()).Contender("plain", Sql, 1, fixture.Rows, requests: 1),
        ];
    }

    private async Task<Contender[]> BlobsAsync(Resources held)
    {
        const string Sql = "select * from picture where id = $1";
        fixture.Run($"create table picture (id integer primary key, bytes blob); insert into picture select id, randomblob(1000000) from item limit {Blobs}");
        var db = held.Hold(await DbHandle.OpenAsync(fixture.Dsn));
        var command = held.Hold(fixture.Prepare(Sql, 0L));
        return
        [
            Fixture.Contender(db, round => round.DriveAsync(1, operation => db.ExecAsync(Sql, [Items.Key(operation, Blobs)]), Items.Sum)),
            new(PreparedCommand.InProcess, round => round.Drive(operation => command.Query(Items.Key(operation, Blobs)))),
        ];
    }
}
