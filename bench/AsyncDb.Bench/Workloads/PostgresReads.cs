using AsyncDb.Bench.Harness;
using AsyncDb.Bench.Peers;
using AsyncDb.Tests.Support;
using Npgsql;

namespace AsyncDb.Bench.Workloads;

internal sealed class PostgresReads(Fixture fixture)
{
    private const string Blocking = "Npgsql, one connection";

    public Workload[] All() =>
    [
        new("PostgreSQL by key, one at a time", fixture.Scale(4_000), held => ByKeyAsync(held, 1)) { Peer = Blocking, Target = 1.6 },
        new("PostgreSQL by key, 64 callers, `Idempotent`", fixture.Scale(9_600), held => ByKeyAsync(held, Catalog.Callers)) { Peer = Blocking, Target = 0.5 },
    ];

    private async Task<Contender[]> ByKeyAsync(Resources held, int callers)
    {
        var (server, rows) = (fixture.Server, fixture.Rows);
        var statement = new Statement(SqliteReads.ByKey) { Idempotent = callers > 1 };
        var db = held.Hold(await DbHandle.OpenAsync(server.Dsn()));
        var blocking = held.Hold(new PreparedCommand(Connect(), statement.Sql, new NpgsqlParameter<long>()));
        var key = new NpgsqlParameter<long>();
        var command = held.Hold(new NpgsqlCommand(statement.Sql, held.Hold(Connect())) { Parameters = { key } });
        await command.PrepareAsync();
        var turn = held.Hold(new SemaphoreSlim(1));
        var perl = held.Hold(new AnyEventDbi($"dbi:Pg:dbname=postgres;host={PostgresServer.Host};port={server.Port}", PostgresServer.User, server.Password));
        return
        [
            Fixture.Contender(db, round => round.DriveAsync(callers, operation => db.ExecAsync(statement, [Items.Key(operation, rows)]), Items.Sum)),
            new(Blocking, round => round.Drive(operation => blocking.Query(Items.Key(operation, rows)))),
            new("Npgsql, one connection, async", round => round.DriveAsync(callers, QueryAsync, sum => sum)),
            perl.Contender("key", statement.Sql, callers, rows),
        ];

        async Task<long> QueryAsync(int operation)
        {
            await turn.WaitAsync();
            try
            {
                key.TypedValue = Items.Key(operation, rows);
                await using var reader = await command.ExecuteReaderAsync();
                return await reader.ReadAsync() ? Items.Sum(reader) : 0;
            }
            finally
            {
                turn.Release();
            }
        }
    }

    private NpgsqlConnection Connect()
    {
        var connection = new NpgsqlConnection(fixture.Server.ConnectionString());
        connection.Open();
        return connection;
    }
}
