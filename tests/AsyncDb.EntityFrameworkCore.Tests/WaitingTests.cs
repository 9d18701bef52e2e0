using AsyncDb.EntityFrameworkCore.Tests.Support;
using Microsoft.EntityFrameworkCore.Diagnostics;

namespace AsyncDb.EntityFrameworkCore.Tests;

[Parallelizable]
public class WaitingTests
{
    private const string Endless = "with recursive n(i) as (select 1 union all select i + 1 from n) select count(*) as Value from n";

    [Test]
    public async Task A_token_stops_a_running_query_and_no_time_limit_does()
    {
        using var file = new ShopFile();
        await using var shop = new Shop(file.Options().UseSqlite(sqlite => sqlite.CommandTimeout(1)).Options);
        Assert.That(await shop.Orders.CountAsync(), Is.Zero);
        using var stop = new CancellationTokenSource();
        var query = shop.Database.SqlQueryRaw<long>(Endless).ToListAsync(stop.Token);
        stop.CancelAfter(TimeSpan.FromSeconds(1.5));

        Assert.CatchAsync<OperationCanceledException>(() => query);
        Assert.That(await shop.Orders.CountAsync(), Is.Zero);
    }

    [Test]
    public async Task A_token_stops_a_save_that_waits_for_the_lock()
    {
        using var file = new ShopFile();
        await using var shop = file.Open();
        await shop.Database.CanConnectAsync();
        shop.Add(Order.WithLines("stopped"));
        using (var other = file.Connect())
        using (other.BeginTransaction())
        {
            using var stop = new CancellationTokenSource();
            var save = shop.SaveChangesAsync(stop.Token);
            await stop.CancelAsync();
            Assert.CatchAsync<OperationCanceledException>(() => save);
        }

        Assert.That(file.Execute("select * from Orders"), Is.Empty);
        Assert.That(await shop.SaveChangesAsync(), Is.EqualTo(3));
    }

    [Test]
    public async Task A_token_that_comes_too_late_does_not_report_a_stored_row_as_cancelled()
    {
        using var file = new ShopFile();
        using var stop = new CancellationTokenSource();
        await using var shop = new Shop(file.Options().LogTo(_ => stop.Cancel(), [RelationalEventId.CommandExecuted]).Options);
        var tag = shop.Add(new Tag());

        Assert.That(await shop.SaveChangesAsync(stop.Token), Is.EqualTo(1));
        Assert.That((stop.IsCancellationRequested, tag.State, tag.Entity.Id), Is.EqualTo((true, EntityState.Unchanged, 1)));
    }

    [Test]
    public async Task Async_calls_return_while_the_worker_is_stopped()
    {
        using var file = new ShopFile();
        Func<Shop, Task>[] calls =
        [
            shop => shop.Orders.ToListAsync(),
            shop => shop.Orders.Include(order => order.Lines).AsSplitQuery().FirstOrDefaultAsync(),
            shop => shop.Orders.Where(order => order.Id < 0).ExecuteDeleteAsync(),
            shop => shop.Add(new Tag()).Context.SaveChangesAsync(),
            shop => shop.Add(Order.WithLines("batch")).Context.SaveChangesAsync(),
            shop => shop.Add(new Drill()).Context.SaveChangesAsync(),
            shop => shop.Database.EnsureCreatedAsync(),
            shop => shop.Database.GetAppliedMigrationsAsync(),
            async shop => await (await shop.Database.BeginTransactionAsync()).CommitAsync(),
            shop => shop.Database.EnsureDeletedAsync(),
        ];
        foreach (var call in calls)
        {
            await using var shop = file.Open(ShopFile.WithFunctions);
            var worker = await ShopFile.WorkerOf(shop);
            Workers.Signal(worker, Signal.Stop);
            Task running;
            try
            {
                await Wait.Until(() => Workers.IsStopped(worker), "the worker is stopped");
                running = call(shop);
                Assert.That(running.IsCompleted, Is.False);
            }
            finally
            {
                Workers.Signal(worker, Signal.Continue);
            }

            await running;
        }
    }

    [Test]
    public async Task A_lock_that_is_not_freed_in_time_is_busy([Values] bool isHeldByContext)
    {
        using var file = new ShopFile();
        var pool = new PoolOptions { WaitTimeout = TimeSpan.FromSeconds(isHeldByContext ? 3 : 60) };
        var options = file.Options(pool).UseSqlite(sqlite => sqlite.CommandTimeout(1)).Options;
        await using Shop shop = new(options), holder = isHeldByContext ? new(options) : file.OnDriver();
        await Wait.Until(() => shop.Database.CanConnectAsync(), "the worker has started");
        await using var transaction = await holder.Database.BeginTransactionAsync();
        shop.Add(Order.WithLines("late"));
        Assert.That(Assert.ThrowsAsync<SqliteException>(() => shop.SaveChangesAsync()).SqliteErrorCode, Is.EqualTo(5));
    }
}
