using EntityFramework;
using Microsoft.Data.Sqlite;
using Microsoft.EntityFrameworkCore;

var options = new DbContextOptionsBuilder<Shop>().UseSqlite("Data Source=shop.db").UseAsyncDb().Options;
await using var shop = new Shop(options);
await shop.Database.EnsureDeletedAsync();
await shop.Database.EnsureCreatedAsync();

// These wait together, without a thread each, and share commits.
await Task.WhenAll(Enumerable.Range(1, 100).Select(number => PlaceOrderAsync($"customer {number}")));
var cents = await shop.Orders.SelectMany(order => order.Lines).SumAsync(line => line.Price * 100);
Console.WriteLine($"Saved {await shop.Orders.CountAsync()} orders, worth {cents:0} cents.");

try
{
    await PlaceOrderAsync("customer 1");
}
catch (DbUpdateException error) when (error.InnerException is SqliteException refusal)
{
    Console.WriteLine($"A second order was refused with code {refusal.SqliteErrorCode}; its outcome is {error.FindAsyncDbException()?.Outcome}.");
}

try
{
    using var limit = new CancellationTokenSource(TimeSpan.FromMilliseconds(300));
    await shop.Database
        .SqlQuery<long>($"with recursive n(i) as (select 1 union all select i + 1 from n) select count(*) as Value from n")
        .SingleAsync(limit.Token);
}
catch (OperationCanceledException)
{
    Console.WriteLine("A query that never ends was cancelled.");
}

async Task PlaceOrderAsync(string customer)
{
    await using var context = new Shop(options);
    context.Orders.Add(new Order { Customer = customer, Lines = { new() { Price = 0.1m }, new() { Price = 0.2m } } });
    await context.SaveChangesAsync();
}
