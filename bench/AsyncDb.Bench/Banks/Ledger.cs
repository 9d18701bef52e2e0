namespace AsyncDb.Bench.Banks;

/// <summary>The bank's tables and statements, which both databases take.</summary>
internal static class Ledger
{
    /// <summary>Without the balance, which depends on the order of the callers.</summary>
    public const string Read = "select id, owner, rate, credit, note from bank_account where id = $1";

    public const string Change = "update bank_account set balance = balance + $1 where id = $2";
    public const string Record = "insert into ledger (payer, payee, amount) values ($1, $2, $3)";
    public const string Clear = "update bank_account set balance = 0 where balance <> 0; delete from ledger";

    public const string Sum =
        "select cast(count(*) + coalesce(sum(payer + 2 * payee + amount), 0) + (select sum(balance * id) from bank_account) as bigint) from ledger";

    public static string Schema(int accounts, string generatedKey) => $"""
        create table bank_account (id integer primary key, owner text, rate double precision, credit integer, note text, balance bigint);
        create table ledger (id {generatedKey}, payer bigint, payee bigint, amount bigint);
        with recursive n(i) as (select 1 union all select i + 1 from n where i < {accounts})
        insert into bank_account select i, 'owner ' || i, i % 16 * 0.25, i % 1000, 'a note about account ' || i, 0 from n
        """;
}

/// <summary>The payer has the lower key, so that transfers lock their accounts in one order.</summary>
internal readonly record struct Transfer(long Payer, long Payee, long Amount);

/// <summary>One way to keep the bank. A read and a transfer give the sum of the account that they read.</summary>
internal interface IBank : IAsyncDisposable
{
    Task<long> ReadAsync(long account);

    Task<long> TransferAsync(Transfer transfer);
}
