using AsyncDb.Bench.Banks;
using AsyncDb.Bench.Harness;
using AsyncDb.Bench.Peers;

namespace AsyncDb.Bench.Workloads;

/// <summary>Work that looks like an app's: transactions, reads among writes, and both behind a web service.</summary>
internal sealed class Banking(Fixture fixture)
{
    private const string Full = "FULL";
    private const string Normal = "NORMAL";

    private static readonly Form Batch = new("as a batch", (bank, transfer) => bank.TransferAsync(transfer));
    private static readonly Form Function = new("as a function", (bank, transfer) => bank.TransferInFunctionAsync(transfer));
    private static readonly Form Scope = new("in a scope", (bank, transfer) => bank.TransferInScopeAsync(transfer));

    public Workload[] All() =>
    [
        Transfers(Batch, Full, 3_200, target: 0.2),
        Transfers(Function, Full, 3_200, target: 0.2),
        Transfers(Scope, Full, 1_920, target: 1.8),
        Transfers(Batch, Normal, 6_400, target: 0.6),
        Transfers(Function, Normal, 6_400, target: 0.6),
        Transfers(Scope, Normal, 3_200, target: null),
        Mixed(Full, 12_800, target: 0.3),
        Mixed(Normal, 19_200, target: 0.6),
        new("bank: a web service on SQLite, nine reads to one transfer", Count(3_200), SqliteServiceAsync) { Peer = Workload.Fastest },
        new("bank: a web service on PostgreSQL, nine reads to one transfer", Count(3_200), PostgresServiceAsync) { Peer = NpgsqlPool.Name },
    ];

    // Each place of the ten has its turn, so that callers do not write in step.
    private static bool IsWrite(int operation) => operation % 10 == operation / 10 % 10;

    private static Func<Round, Task<long>> Drive(Func<int, Task<long>> start) => round => round.DriveAsync(Catalog.Callers, start, sum => sum);

    /// <summary>Even a tiny run has reads and writes.</summary>
    private int Count(int operations) => Math.Max(fixture.Scale(operations), 20);

    private Workload Transfers(Form form, string synchronous, int operations, double? target) =>
        new($"bank: transfer {form.Title}, `{synchronous}`", Count(operations), held =>
        {
            var ours = held.Hold(OpenPool(synchronous));
            var peer = held.Hold(new SqliteBank(fixture.BankFile, synchronous, awaitsTurn: false));
            return OnSqlite(
                Pools.Contender(ours.Pool, Drive(operation => form.Run(ours, TransferOf(operation)))),
                new(PreparedCommand.BehindLock, Drive(operation => Task.Run(() => peer.TransferAsync(TransferOf(operation))))));
        })
        {
            Peer = PreparedCommand.BehindLock,
            Target = target,
        };

    private Workload Mixed(string synchronous, int operations, double target) =>
        new($"bank: nine reads to one write, `{synchronous}`", Count(operations), held =>
        {
            var ours = held.Hold(OpenPool(synchronous));
            return OnSqlite(Pools.Contender(ours.Pool, Mix(ours, ours.DepositAsync)), Peer(SqliteBank.WithLock, false), Peer(SqliteBank.WithSemaphore, true));

            Contender Peer(string name, bool awaitsTurn)
            {
                var bank = held.Hold(new SqliteBank(fixture.BankFile, synchronous, awaitsTurn));
                return new(name, Mix(bank, bank.DepositAsync));
            }
        })
        {
            Peer = Workload.Fastest,
            Target = target,
        };

    private Func<Round, Task<long>> Mix(IBank bank, Func<long, long, Task<long>> deposit) =>
        Drive(operation => IsWrite(operation) ? deposit(Key(operation), 5) : bank.ReadAsync(Key(operation)));

    private Task<Contender[]> SqliteServiceAsync(Resources held) => OnSqlite(
        Service(held, Fixture.Ours, "pool", $"sqlite:{fixture.BankFile}"),
        Service(held, SqliteBank.WithLock, "lock", fixture.BankFile),
        Service(held, SqliteBank.WithSemaphore, "semaphore", fixture.BankFile));

    private Task<Contender[]> PostgresServiceAsync(Resources held)
    {
        var server = fixture.Server;
        server.Execute(Ledger.Schema(fixture.Accounts, "bigint generated always as identity primary key"));
        Contender[] contenders = [Service(held, Fixture.Ours, "pool", server.Dsn()), Service(held, NpgsqlPool.Name, "npgsql", server.ConnectionString())];
        return Task.FromResult(Array.ConvertAll(contenders, contender => contender with
        {
            Reset = () =>
            {
                server.Execute(Ledger.Clear);
                server.Execute("vacuum analyze bank_account");
            },
            Verify = () => (long)server.Execute(Ledger.Sum),
        }));
    }

    private Contender Service(Resources held, string name, string kind, string database)
    {
        var bank = held.Hold(new WebBank(kind, database));
        return new(name, Drive(operation => IsWrite(operation) ? bank.TransferAsync(TransferOf(operation)) : bank.ReadAsync(Key(operation)))) { Helpers = bank.Processes };
    }

    private PoolBank OpenPool(string synchronous) =>
        new(new DbPool($"sqlite:{fixture.BankFile}", options: synchronous == Full ? null : new DbOptions { OnConnectSql = [$"pragma synchronous = {synchronous}"] }));

    /// <summary>Starts each round with no money moved, and checks what it left.</summary>
    private Task<Contender[]> OnSqlite(params Contender[] contenders) => Task.FromResult(Array.ConvertAll(contenders, contender => contender with
    {
        Reset = () =>
        {
            Fixture.Run(fixture.BankFile, Ledger.Clear);
            Fixture.Run(fixture.BankFile, "pragma wal_checkpoint(restart)");
        },
        Verify = () => Fixture.Run(fixture.BankFile, Ledger.Sum),
    }));

    private long Key(int operation) => Items.Key(operation, fixture.Accounts);

    private Transfer TransferOf(int operation)
    {
        var (one, other) = (Key(operation), Key(operation + (fixture.Accounts / 3)));
        return new Transfer(Math.Min(one, other), Math.Max(one, other), 1 + (operation % 50));
    }

    private sealed record Form(string Title, Func<PoolBank, Transfer, Task<long>> Run);
}
