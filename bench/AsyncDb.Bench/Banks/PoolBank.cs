using AsyncDb.Bench.Workloads;

namespace AsyncDb.Bench.Banks;

/// <summary>The bank on AsyncDb, with a transfer in each of the three forms.</summary>
internal sealed class PoolBank(DbPool pool) : IBank
{
    private static readonly Statement Read = new(Ledger.Read) { Idempotent = true };

    public DbPool Pool => pool;

    public async Task<long> ReadAsync(long account) => Items.Sum(await pool.ExecAsync(Read, [account]));

    public async Task<long> DepositAsync(long account, long amount) => (await pool.ExecAsync(Ledger.Change, [amount, account])).RowsAffected;

    public async Task<long> TransferAsync(Transfer transfer)
    {
        var (payer, payee, amount) = transfer;
        var batch = new StatementBatch();
        batch.Add(Ledger.Read, [payer]);
        batch.Add(Ledger.Change, [-amount, payer]);
        batch.Add(Ledger.Change, [amount, payee]);
        batch.Add(Ledger.Record, [payer, payee, amount]);
        return Items.Sum((await pool.ExecBatchAsync(batch))[0]);
    }

    public Task<long> TransferInFunctionAsync(Transfer transfer) => pool.FuncInTransactionAsync<long>(
        static (WorkerTransaction transaction, long payer, long payee, long amount) =>
        {
            var sum = Items.Sum(transaction.Exec(Ledger.Read, [payer]));
            transaction.Exec(Ledger.Change, [-amount, payer]);
            transaction.Exec(Ledger.Change, [amount, payee]);
            transaction.Exec(Ledger.Record, [payer, payee, amount]);
            return sum;
        },
        [transfer.Payer, transfer.Payee, transfer.Amount]);

    public Task<long> TransferInScopeAsync(Transfer transfer) => pool.InTransactionAsync(async scope =>
    {
        var (payer, payee, amount) = transfer;
        var sum = Items.Sum(await scope.ExecAsync(Ledger.Read, [payer]));
        await scope.ExecAsync(Ledger.Change, [-amount, payer]);
        await scope.ExecAsync(Ledger.Change, [amount, payee]);
        await scope.ExecAsync(Ledger.Record, [payer, payee, amount]);
        return sum;
    });

    public ValueTask DisposeAsync() => pool.DisposeAsync();
}
