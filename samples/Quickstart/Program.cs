using AsyncDb;

// Opening starts a worker process, which owns the connection. Use "sqlite:app.db" to keep the data.
await using var db = await DbHandle.OpenAsync("sqlite::memory:");
Console.WriteLine($"This is process {Environment.ProcessId}; the database runs in process {db.WorkerProcessId}.");

await db.ExecAsync("create table account (name text primary key, balance integer not null)");
await db.ExecAsync("insert into account values ('savings', 100), ('spending', 20)");

Console.WriteLine("Moving 30 in a transaction:");
var (source, target, amount) = ("savings", "spending", 30);
await db.InTransactionAsync(async scope =>
{
    // The values in braces are sent as parameters, not pasted into the SQL.
    await scope.ExecuteAsync($"update account set balance = balance - {amount} where name = {source}");
    await scope.ExecuteAsync($"update account set balance = balance + {amount} where name = {target}");
});

foreach (var account in await db.QueryAsync<Account>("select name, balance from account order by name"))
{
    Console.WriteLine($"  {account.Name} has {account.Balance}");
}

Console.WriteLine("Starting a query that never ends:");
using var stop = new CancellationTokenSource();
var runaway = db.QuerySingleAsync<long>(
    "with recursive n(i) as (select 1 union all select i + 1 from n) select count(*) from n", [], stop.Token);
for (var tick = 1; tick <= 5 && !runaway.IsCompleted; tick++)
{
    await Task.Delay(100);
    Console.WriteLine($"  tick {tick}: the app is still responsive");
}

stop.Cancel();
try
{
    await runaway;
}
catch (OperationCanceledException)
{
    Console.WriteLine("The query was cancelled.");
}

var total = await db.QuerySingleAsync<int>("select sum(balance) from account");
Console.WriteLine($"The connection lives on: the balances add up to {total}.");

internal sealed record Account(string Name, int Balance);
