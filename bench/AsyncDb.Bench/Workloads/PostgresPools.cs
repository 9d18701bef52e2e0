using AsyncDb.Bench.Harness;
using AsyncDb.Bench.Peers;
using static AsyncDb.Bench.Peers.NpgsqlPool;

namespace AsyncDb.Bench.Workloads;

/// <summary>A default pool against Npgsql's, with as many connections.</summary>
internal sealed class PostgresPools(Fixture fixture)
{
    private const int Accounts = 10_000;
    private const string Update = "update account set balance = $1 where id = $2";

    public Workload[] All() =>
    [
        new("PostgreSQL pool: read by key, 64 callers", fixture.Scale(19_200), held => ReadsAsync(held, false)) { Peer = Name, Target = 1 },
        new("PostgreSQL pool: the same, `Idempotent`", fixture.Scale(19_200), held => ReadsAsync(held, true)) { Peer = Name, Target = 0.35 },
        new("PostgreSQL pool: insert, 64 callers", fixture.Scale(9_600), InsertsAsync) { Peer = Name, Target = 1.15 },
        new("PostgreSQL pool: a read and two writes in a transaction, 64 callers", fixture.Scale(3_200), TransactionsAsync) { Peer = Name, Target = 1.5 },
        new("bank: PostgreSQL, a read and two writes as a batch", fixture.Scale(3_200), BatchesAsync) { Peer = Name, Target = 0.8 },
        new("PostgreSQL pool: 10,000 callers, one in ten writing", fixture.Scale(50_000), CrowdAsync) { MemoryTarget = Pools.CrowdBytes },
    ];

    private Task<Contender[]> ReadsAsync(Resources held, bool isIdempotent)
    {
        var statement = new Statement(SqliteReads.ByKey) { Idempotent = isIdempotent };
        var (pool, peer) = Open(held);
        return Task.FromResult<Contender[]>(
        [
            Pools.Contender(pool, round => round.DriveAsync(Catalog.Callers, operation => pool.ExecAsync(statement, [Key(operation)]), Items.Sum)),
            new(Name, round => round.DriveAsync(Catalog.Callers, operation => peer.RunAsync(statement.Sql, Argument(Key(operation))), sum => sum)),
        ]);
    }

    private Task<Contender[]> InsertsAsync(Resources held)
    {
        var (pool, peer) = Open(held);
        return Writing(
            Pools.Contender(pool, round => round.DriveAsync(Catalog.Callers, operation => pool.ExecAsync(SqliteWrites.Insert, [operation, "entry"]), Items.Sum)),
            new(Name, round => round.DriveAsync(Catalog.Callers, operation => peer.RunAsync(SqliteWrites.Insert, Argument(operation), Argument("entry")), sum => sum)));
    }

    private Task<Contender[]> TransactionsAsync(Resources held)
    {
        var (pool, peer) = Open(held);
        return Writing(
            Pools.Contender(pool, round => round.DriveAsync(Catalog.Callers, OursAsync, sum => sum)),
            new(Name, round => round.DriveAsync(Catalog.Callers, PeersAsync, sum => sum)));

        Task<long> OursAsync(int operation) => pool.InTransactionAsync(async scope =>
        {
            var sum = Items.Sum(await scope.ExecAsync(SqliteReads.ByKey, [Key(operation)]));
            await scope.ExecAsync(Update, [sum, operation % Accounts]);
            await scope.ExecAsync(SqliteWrites.Insert, [operation, "entry"]);
            return sum;
        });

        Task<long> PeersAsync(int operation) => peer.InTransactionAsync(async connection =>
        {
            var sum = await RunAsync(connection, SqliteReads.ByKey, Argument(Key(operation)));
            await RunAsync(connection, Update, Argument(sum), Argument(operation % Accounts));
            await RunAsync(connection, SqliteWrites.Insert, Argument(operation), Argument("entry"));
            return sum;
        });
    }

    private Task<Contender[]> BatchesAsync(Resources held)
    {
        var (pool, peer) = Open(held);
        return Writing(
            Pools.Contender(pool, round => round.DriveAsync(Catalog.Callers, OursAsync, results => Items.Sum(results[0]))),
            new(Name, round => round.DriveAsync(Catalog.Callers, OneByOneAsync, sum => sum)),
            new("`NpgsqlBatch`", round => round.DriveAsync(Catalog.Callers, TogetherAsync, sum => sum)));

        Task<IReadOnlyList<DbResult>> OursAsync(int operation)
        {
            var batch = new StatementBatch();
            batch.Add(SqliteReads.ByKey, [Key(operation)]);
            batch.Add(Update, [Key(operation), operation % Accounts]);
            batch.Add(SqliteWrites.Insert, [operation, "entry"]);
            return pool.ExecBatchAsync(batch);
        }

        Task<long> OneByOneAsync(int operation) => peer.InTransactionAsync(async connection =>
        {
            var sum = await RunAsync(connection, SqliteReads.ByKey, Argument(Key(operation)));
            await RunAsync(connection, Update, Argument(Key(operation)), Argument(operation % Accounts));
            await RunAsync(connection, SqliteWrites.Insert, Argument(operation), Argument("entry"));
            return sum;
        });

        Task<long> TogetherAsync(int operation) => peer.RunBatchAsync(
            (SqliteReads.ByKey, [Argument(Key(operation))]),
            (Update, [Argument(Key(operation)), Argument(operation % Accounts)]),
            (SqliteWrites.Insert, [Argument(operation), Argument("entry")]));
    }

    private Task<Contender[]> CrowdAsync(Resources held) => Writing(Pools.Crowd(held.Hold(new DbPool(fixture.Server.Dsn())), fixture));

    private (DbPool Ours, NpgsqlPool Peer) Open(Resources held) =>
        (held.Hold(new DbPool(fixture.Server.Dsn())), held.Hold(new NpgsqlPool(fixture.Server.ConnectionString(), Connections)));

    private long Key(int operation) => Items.Key(operation, fixture.Rows);

    /// <summary>Gives each round fresh tables, and checks what it left in them.</summary>
    private Task<Contender[]> Writing(params Contender[] contenders)
    {
        fixture.Server.Execute("""
            create table if not exists entry (id bigint generated always as identity primary key, n integer, text text);
            create table if not exists account (id integer primary key, balance bigint)
            """);
        return Task.FromResult(Array.ConvertAll(contenders, contender => contender with
        {
            Reset = () => fixture.Server.Execute($"truncate entry, account; insert into account select generate_series(0, {Accounts - 1}), 0; analyze account"),
            Verify = () => (long)fixture.Server.Execute("select (count(*) + sum(n + length(text)) + (select sum(balance) from account))::bigint from entry"),
        }));
    }
}
