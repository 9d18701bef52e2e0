using AsyncDb;

// Opening starts a worker process, which owns the connection. Use "sqlite:app.db" to keep the data.
await using var db = await DbHandle.OpenAsync("sqlite::memory:");
Console.WriteLine($"This is process {Environment.ProcessId}; the database runs in process {db.WorkerProcessId}.");

await db.ExecAsync("create table account (name text primary key, balance integer not null)");
await db.ExecAsync("insert into account values (?, ?), (?, ?)", ["savings", 100, "spending", 20]);

Console.WriteLine("Moving 30 in a transaction:");
await db.BeginWorkAsync();
await db.ExecAsync("update account set balance = balance - ? where name = ?", [30, "savings"]);
await db.ExecAsync("update account set balance = balance + ? where name = ?", [30, "spending"]);
await db.CommitAsync();

var accounts = await db.ExecAsync("select name, balance from account order by name");
foreach (var row in accounts.Rows)
{
    Console.WriteLine($"  {row.Get<string>("name")} has {row.Get<int>("balance")}");
}

Console.WriteLine("Starting a query that never ends:");
using var stop = new CancellationTokenSource();
var runaway = db.ExecAsync("with recursive n(i) as (select 1 union all select i + 1 from n) select count(*) from n", [], stop.Token);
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

var total = await db.ExecAsync("select sum(balance) from account");
Console.WriteLine($"The connection lives on: the balances add up to {total.Scalar<int>()}.");
