using System.Collections.Concurrent;
using AsyncDb.EntityFrameworkCore.Tests.Support;
using Microsoft.EntityFrameworkCore.Storage;

namespace AsyncDb.EntityFrameworkCore.Tests;

[Parallelizable]
public class KillTests
{
    private static readonly int Kills = int.TryParse(Environment.GetEnvironmentVariable("ASYNCDB_KILLS"), out var count) ? count : 5;

    [Test]
    public async Task The_tables_hold_every_acknowledged_save_and_no_part_of_one_that_failed()
    {
        using var file = new ShopFile();
        var outcomes = new ConcurrentDictionary<string, Outcome?>();
        var (isOver, acknowledged) = (false, 0);
        var callers = Enumerable.Range(0, 16).Select(caller => Task.Run(() => SaveOnAsync(caller))).ToList();
        for (var kill = 0; kill <= Kills; kill++)
        {
            var goal = Volatile.Read(ref acknowledged) + 40;
            await Wait.Until(() => Volatile.Read(ref acknowledged) >= goal || callers.Exists(caller => caller.IsFaulted), "saves succeed");
            await using var shop = file.Open(ShopFile.WithFunctions);
            _ = kill < Kills && Workers.Signal(await ShopFile.WorkerOf(shop), Signal.Kill);
            await Wait.Until(() => AnswersAsync(shop), "a worker answers");
        }

        Volatile.Write(ref isOver, true);
        await Task.WhenAll(callers);
        var stored = file.Execute("select Name from Orders").ToHashSet();
        Assert.That(outcomes.Where(save => save.Value is null && !stored.Contains(save.Key)), Is.Empty, "acknowledged and lost");
        Assert.That(outcomes.Where(save => save.Value is Outcome.NotRun or Outcome.Failed && stored.Contains(save.Key)), Is.Empty, "failed and stored");
        Assert.That(file.Execute("select Name from Orders o where (select count(*) from Lines where OrderId = o.Id) != 2"), Is.Empty, "stored in part");

        async Task SaveOnAsync(int caller)
        {
            for (var number = 0; !Volatile.Read(ref isOver); number++)
            {
                var name = $"{caller}-{number}";
                await using var shop = file.Open(ShopFile.WithFunctions);

                // Some callers take EF Core's own path.
                shop.Database.AutoTransactionBehavior = caller % 4 == 0 ? AutoTransactionBehavior.Always : AutoTransactionBehavior.WhenNeeded;
                shop.Add(Order.WithLines(name));
                try
                {
                    await shop.SaveChangesAsync();
                    outcomes[name] = null;
                    Interlocked.Increment(ref acknowledged);
                }
                catch (Exception error) when (error is DbUpdateException or SqliteException)
                {
                    outcomes[name] = error.FindAsyncDbException()?.Outcome ?? throw new InvalidOperationException(
                        "The error has no outcome.", error);
                }
            }
        }
    }

    [Test]
    public async Task An_execution_strategy_does_not_repeat_a_save_whose_outcome_is_unknown([Values("save", "async", "block", "async block")] string way)
    {
        using var file = new ShopFile();
        await using var shop = WithDeadlyLines(file);
        var strategy = shop.Database.CreateExecutionStrategy();
        var error = Assert.ThrowsAsync<DbUpdateException>(() => way switch
        {
            "save" => Task.FromResult(shop.SaveChanges()),
            "async" => shop.SaveChangesAsync(),
            "block" => Task.FromResult(strategy.Execute(shop.SaveChanges)),
            _ => strategy.ExecuteAsync(() => shop.SaveChangesAsync()),
        });

        Assert.That(error.InnerException, Is.TypeOf<SqliteException>());
        Assert.That((error.FindAsyncDbException().Kind, error.FindAsyncDbException().Outcome), Is.EqualTo((ErrorKind.WorkerDied, Outcome.Unknown)));
        Assert.That(File.ReadAllLines(file.PathOf("deaths")), Has.Length.EqualTo(1));
    }

    [Test]
    public async Task A_strategy_may_repeat_what_the_apps_check_has_found_missing()
    {
        using var file = new ShopFile();
        await using var shop = WithDeadlyLines(file);
        var saved = await shop.Database.CreateExecutionStrategy().ExecuteAsync(shop, (_, _, token) => shop.SaveChangesAsync(token), (_, _, _) =>
        {
            var isStored = file.Execute("drop trigger deadly; select * from Orders").Count > 0;
            return Task.FromResult(new ExecutionResult<int>(isStored, 0));
        });
        Assert.That(saved, Is.EqualTo(3));
    }

    [Test]
    public async Task A_strategy_repeats_what_has_failed()
    {
        using var file = new ShopFile();
        await using var shop = new Shop(file.Options().UseSqlite(sqlite => sqlite.ExecutionStrategy(services => new Stubborn(services))).Options);
        shop.AddRange(new Order { Name = "same" }, new Order { Name = "same" });
        Assert.ThrowsAsync<RetryLimitExceededException>(() => shop.SaveChangesAsync());
    }

    [Test]
    public async Task The_rest_of_a_lost_transaction_does_not_run_outside_it()
    {
        using var file = new ShopFile();
        await using var shop = file.Open(ShopFile.WithFunctions);
        await using (var transaction = await shop.Database.BeginTransactionAsync())
        {
            await shop.Database.ExecuteSqlAsync($"insert into Tags values (1)");
            Assert.ThrowsAsync<SqliteException>(() => shop.Database.ExecuteSqlAsync($"select die({file.PathOf("deaths")})"));
            Assert.ThrowsAsync<SqliteException>(() => shop.Database.ExecuteSqlAsync($"insert into Tags values (2)"));
            shop.Add(Order.WithLines("later"));
            Assert.ThrowsAsync<SqliteException>(() => shop.SaveChangesAsync());
            Assert.That(Assert.ThrowsAsync<SqliteException>(() => transaction.CommitAsync()).FindAsyncDbException().Outcome, Is.EqualTo(Outcome.NotRun));
        }

        Assert.That(file.Execute("select * from Tags; select * from Orders"), Is.Empty);
        Assert.That(await shop.SaveChangesAsync(), Is.EqualTo(3));
    }

    private static async Task<bool> AnswersAsync(Shop shop)
    {
        try
        {
            return await ShopFile.WorkerOf(shop) > 0;
        }
        catch (SqliteException)
        {
            return false;
        }
    }

    private static Shop WithDeadlyLines(ShopFile file)
    {
        file.Execute($"create trigger deadly after insert on Lines begin select die('{file.PathOf("deaths")}'); end");
        var shop = new Shop(file.Options(ShopFile.WithFunctions).UseSqlite(sqlite => sqlite.ExecutionStrategy(services => new Stubborn(services))).Options);
        shop.Add(Order.WithLines("deadly"));
        return shop;
    }

    private sealed class Stubborn(ExecutionStrategyDependencies services) : ExecutionStrategy(services, maxRetryCount: 2, TimeSpan.Zero)
    {
        protected override bool ShouldRetryOn(Exception exception) => true;
    }
}
