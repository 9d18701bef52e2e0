using AsyncDb.Bench.Peers;
using static AsyncDb.Bench.Peers.NpgsqlPool;

namespace AsyncDb.Bench.Banks;

/// <summary>The bank on Npgsql, where a transfer takes one round trip.</summary>
internal sealed class NpgsqlBank(NpgsqlPool pool) : IBank
{
    public Task<long> ReadAsync(long account) => pool.RunAsync(Ledger.Read, Argument(account));

    public Task<long> TransferAsync(Transfer transfer) => pool.RunBatchAsync(
        (Ledger.Read, [Argument(transfer.Payer)]),
        (Ledger.Change, [Argument(-transfer.Amount), Argument(transfer.Payer)]),
        (Ledger.Change, [Argument(transfer.Amount), Argument(transfer.Payee)]),
        (Ledger.Record, [Argument(transfer.Payer), Argument(transfer.Payee), Argument(transfer.Amount)]));

    public ValueTask DisposeAsync() => pool.DisposeAsync();
}
