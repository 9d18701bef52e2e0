using AsyncDb;
using AsyncDb.Bench.Banks;
using AsyncDb.Bench.Peers;
using Microsoft.AspNetCore.Builder;
using Microsoft.Extensions.Logging;

// Reads its database's name, prints its address, and serves until its input ends.
var database = Console.ReadLine()!;
await using IBank bank = args switch
{
    ["pool"] => new PoolBank(new DbPool(database)),
    ["npgsql"] => new NpgsqlBank(new NpgsqlPool(database, NpgsqlPool.Connections)),
    ["lock" or "semaphore"] => new SqliteBank(database, "FULL", awaitsTurn: args is ["semaphore"]),
    _ => throw new ArgumentException("Name one bank: pool, npgsql, lock or semaphore."),
};

var builder = WebApplication.CreateSlimBuilder();
builder.Logging.ClearProviders();
await using var app = builder.Build();
app.MapGet("/accounts/{id}", (long id) => bank.ReadAsync(id));
app.MapPost("/transfers/{payer}/{payee}/{amount}", (long payer, long payee, long amount) => bank.TransferAsync(new Transfer(payer, payee, amount)));
app.MapGet("/workers", () => string.Join(' ', (bank as PoolBank)?.Pool.Stats.WorkerProcessIds ?? []));
app.Urls.Add("http://127.0.0.1:0");
await app.StartAsync();
Console.WriteLine(app.Urls.Single());
await Task.Factory.StartNew(Console.In.ReadToEnd, CancellationToken.None, TaskCreationOptions.LongRunning, TaskScheduler.Default);
await app.StopAsync();
