using System.Data.Common;
using AsyncDb.Ado;
using AsyncDb.Bench.Harness;
using Dapper;
using Microsoft.Data.Sqlite;

namespace AsyncDb.Bench.Workloads;

/// <summary>Dapper as a web service uses it: each call opens a pooled connection, runs one statement, and disposes it.</summary>
internal sealed class WithDapper(Fixture fixture)
{
    private const string InProcess = "Dapper in process";
    private const string OverAdapter = "Dapper over the adapter";

    private readonly SqliteWrites _writes = new(fixture);

    public Workload[] All() =>
    [
        new("Dapper: select by key, 64 callers", fixture.Scale(32_000), held => Task.FromResult(Contenders(held, ReadAsync, writes: false))) { Peer = InProcess },
        new("Dapper: durable insert, 64 callers", _writes.Inserts, held => Task.FromResult(_writes.IntoEntries(Contenders(held, WriteAsync, writes: true)))) { Peer = InProcess },
        Typed("typed query by key, 64 callers", fixture.Scale(32_000), Catalog.Callers, rows: 1),
        Typed("typed query of 1,000 rows", fixture.Scale(400), callers: 1, rows: 1000),
    ];

    private static long Sum(Item item) => item.Id + item.Name.Length + (long)item.Price + item.Stock + item.Note.Length;

    private static async Task<long> WriteAsync(DbConnection connection, int operation) =>
        await connection.ExecuteAsync("insert into entry (n, text) values (@operation, @text)", new { operation, text = "entry" });

    private async Task<long> ReadAsync(DbConnection connection, int operation)
    {
        var item = await connection.QuerySingleAsync<Item>("select * from item where id = @id", new { id = Items.Key(operation, fixture.Rows) });
        return Sum(item);
    }

    private Workload Typed(string title, int operations, int callers, int rows) => new(title, operations, held =>
    {
        var pool = held.Hold(new DbPool(fixture.Dsn));
        var source = held.Hold(new AsyncDbDataSource(held.Hold(new DbPool(fixture.Dsn))));
        return Task.FromResult<Contender[]>(
        [
            Pools.Contender(pool, round => round.DriveAsync(callers, TypedAsync, sum => sum)),
            new(OverAdapter, round => round.DriveAsync(callers, DapperAsync, sum => sum)),
        ]);

        async Task<long> TypedAsync(int operation)
        {
            var first = Items.Key(operation, fixture.Rows);
            return (await pool.QueryAsync<Item>($"select * from item where id between {first} and {first + rows - 1}")).Sum(Sum);
        }

        async Task<long> DapperAsync(int operation)
        {
            var first = Items.Key(operation, fixture.Rows);
            await using var connection = await source.OpenConnectionAsync();
            return (await connection.QueryAsync<Item>("select * from item where id between @first and @last", new { first, last = first + rows - 1 })).Sum(Sum);
        }
    })
    { Peer = OverAdapter, Target = 1 };

    private Contender[] Contenders(Resources held, Func<DbConnection, int, Task<long>> run, bool writes)
    {
        var pool = held.Hold(new DbPool(fixture.Dsn));
        var source = held.Hold(new AsyncDbDataSource(pool));
        var turn = held.Hold(new SemaphoreSlim(writes ? 1 : Catalog.Callers));
        var pooled = $"Data Source={fixture.File}";
        return
        [
            Pools.Contender(pool, round => round.DriveAsync(Catalog.Callers, operation => RunAsync(source.CreateConnection(), operation), sum => sum)),
            new(InProcess, round => round.DriveAsync(Catalog.Callers, InTurnAsync, sum => sum)),
        ];

        async Task<long> RunAsync(DbConnection connection, int operation)
        {
            await using (connection)
            {
                await connection.OpenAsync();
                return await run(connection, operation);
            }
        }

        // Writers take turns, which is faster than fighting for SQLite's lock.
        async Task<long> InTurnAsync(int operation)
        {
            await turn.WaitAsync();
            try
            {
                return await RunAsync(new SqliteConnection(pooled), operation);
            }
            finally
            {
                turn.Release();
            }
        }
    }

    private sealed record Item(long Id, string Name, double Price, long Stock, string Note);
}
