using System.Data.Common;
using AsyncDb.EntityFrameworkCore.Tests.Support;
using Microsoft.EntityFrameworkCore.Diagnostics;

namespace AsyncDb.EntityFrameworkCore.Tests;

[Parallelizable]
public class SplitQueryTests
{
    // The first order has no tag, so EF Core comes to the tags' orders only with the second.
    private const string Whole = "a:1: b:2:b";
    private const string Wipe = "begin; delete from Lines; delete from OrderTag; delete from Orders; commit";

    private static readonly string[] Modes = ["wal", "delete"];
    private static readonly int?[] Limits = [null, 1, 2];

    private ShopFile _file;

    [SetUp]
    public void Create()
    {
        _file = new ShopFile();
        _file.Execute("""
            insert into Orders (Id, Name, Price, Version) values (1, 'a', 0, 0), (2, 'b', 0, 0);
            insert into Lines values (1, 1, 'x'), (2, 2, 'y'), (3, 2, 'z');
            insert into Tags values (1); insert into OrderTag values (2, 1)
            """);
    }

    [TearDown]
    public void Delete() => _file.Dispose();

    [Test]
    public async Task A_commit_between_the_parts_tears_nothing([ValueSource(nameof(Modes))] string mode, [ValueSource(nameof(Limits))] int? limit, [Values] bool isAsync)
    {
        _file.Execute($"pragma journal_mode = {mode}");
        await using var shop = new Shop(Options(limit).AddInterceptors(new BeforeCommand(2, TryWipe)).Options);
        Assert.That(Describe(isAsync ? await Query(shop).ToListAsync() : Query(shop).ToList()), Is.EqualTo(Whole));
        Assert.That(_file.Execute("select * from Orders"), Has.Count.EqualTo(mode == "wal" ? 0 : 2));
    }

    [Test]
    public async Task Nor_on_a_connection_that_holds_a_session()
    {
        _file.Execute("pragma journal_mode = delete");
        await using var shop = new Shop(Options().AddInterceptors(new BeforeCommand(2, TryWipe)).Options);
        await shop.Database.OpenConnectionAsync();
        await shop.Database.ExecuteSqlAsync($"pragma cache_size = 100");
        List<Order> orders = [];
        await foreach (var order in Query(shop).AsAsyncEnumerable())
        {
            _file.Execute(Wipe);
            orders.Add(order);
        }

        Assert.That(Describe(orders), Is.EqualTo(Whole));
    }

    [Test]
    public async Task Nor_while_another_context_waits_for_the_only_connection()
    {
        await using var other = new Shop(Options(1).Options);
        Task<int> delete = null;
        await using var shop = new Shop(Options(1).AddInterceptors(new BeforeCommand(2, () =>
        {
            // Long enough for the pool to take the session of a mere loop.
            delete = other.Lines.ExecuteDeleteAsync();
            Assert.That(delete.Wait(TimeSpan.FromMilliseconds(500)), Is.False);
        })).Options);
        Assert.That(Describe(await Query(shop).ToListAsync()), Is.EqualTo(Whole));
        Assert.That(await delete, Is.EqualTo(3));
    }

    [Test]
    public async Task The_loop_may_write_through_another_context(
        [ValueSource(nameof(Modes))] string mode, [ValueSource(nameof(Limits))] int? limit, [Values] bool isLarge)
    {
        _file.Execute($"pragma journal_mode = {mode}; update Orders set Notes = '[]' || printf('%*s', {(isLarge ? 2_000_000 : 0)}, '')");
        await using Shop shop = new(Options(limit).Options), other = new(Options(limit).Options);
        List<Order> orders = [];
        await foreach (var order in Query(shop).AsAsyncEnumerable())
        {
            await other.Database.ExecuteSqlRawAsync(Wipe);
            orders.Add(order);
        }

        Assert.That(Describe(orders), Is.EqualTo(Whole));
    }

    [Test]
    public async Task A_query_in_the_loop_sees_the_same_snapshot()
    {
        await using var shop = _file.Open();
        List<int> counts = [];
        await foreach (var order in Query(shop).AsAsyncEnumerable())
        {
            _file.Execute(Wipe);
            counts.Add((await Query(shop).ToListAsync()).Count);
            counts.Add(await shop.Lines.CountAsync());
        }

        Assert.That(counts, Is.EqualTo([2, 3, 2, 3]));
    }

    [Test]
    public void Two_loops_over_one_result_of_a_compiled_query_each_get_their_own_parts()
    {
        _file.Execute("pragma journal_mode = delete");
        using var shop = _file.Open();
        var orders = EF.CompileQuery((Shop context) => context.Orders.AsNoTracking().OrderBy(order => order.Id)
            .Select(order => order.Tags.Select(tag => tag.Orders.Select(tagged => tagged.Name).ToList()).ToList()).AsSplitQuery())(shop);
        using IEnumerator<List<List<string>>> first = orders.GetEnumerator(), second = orders.GetEnumerator();
        foreach (var loop in new[] { first, second })
        {
            Assert.That(loop.MoveNext());
            _file.Execute("update Orders set Name = Name || '+'");
        }

        Assert.That(first.MoveNext() && second.MoveNext());
        Assert.That((first.Current[0][0], second.Current[0][0]), Is.EqualTo(("b", "b+")));
    }

    [Test]
    public async Task It_starts_over_if_the_worker_dies_between_the_parts([Values(0, 1)] int retries)
    {
        var pool = ShopFile.WithFunctions with { MaxRetries = retries };
        await using var other = _file.Open(pool);
        var worker = await ShopFile.WorkerOf(other);
        await using var shop = new Shop(_file.Options(pool).AddInterceptors(new BeforeCommand(2, () =>
        {
            Workers.Signal(worker, Signal.Kill);
            Wait.Until(async () => await ShopFile.WorkerOf(other).ContinueWith(asked => asked.IsCompletedSuccessfully, TaskScheduler.Default), "a new worker answers").Wait();
            _file.Execute("begin; update Orders set Name = upper(Name); delete from Lines; commit");
        })).Options);
        if (retries == 0)
        {
            var error = Assert.ThrowsAsync<SqliteException>(() => Query(shop).ToListAsync());
            Assert.That(error.FindAsyncDbException().Kind, Is.EqualTo(ErrorKind.WorkerDied));
        }

        Assert.That(Describe(await Query(shop).ToListAsync()), Is.EqualTo("A:0: B:0:B"));
    }

    [Test]
    public async Task It_runs_the_commands_that_the_driver_runs([Values(0, 1, 2)] int lastId)
    {
        Assert.That(await CommandsAsync(_file.Options()), Has.Count.EqualTo(lastId == 0 ? 1 : 2 + lastId)
            .And.EqualTo(await CommandsAsync(new DbContextOptionsBuilder().UseSqlite(_file.ConnectionString))));

        async Task<List<string>> CommandsAsync(DbContextOptionsBuilder options)
        {
            var watcher = new BeforeCommand(0, null);
            await using var shop = new Shop(options.AddInterceptors(watcher).Options);
            var ids = Enumerable.Range(0, lastId + 1).ToList();
            await Query(shop).Where(order => ids.Contains(order.Id)).ToListAsync();
            return watcher.Commands;
        }
    }

    [Test]
    public async Task A_worker_that_retires_is_not_taken_for_lost([Values] bool hasRows)
    {
        await using var shop = _file.Open(new PoolOptions { MaxConnections = 1, RetireAfterRequests = 1, MaxRetries = 0 });
        Assert.That(Describe(await Query(shop).Where(_ => hasRows).ToListAsync()), Is.EqualTo(hasRows ? Whole : ""));
    }

    [Test]
    public async Task A_pooled_context_whose_interceptor_rewrites_the_SQL_keeps_its_snapshot()
    {
        _file.Execute("pragma journal_mode = delete");
        var options = new DbContextOptionsBuilder<Shop>().UseSqlite(_file.ConnectionString).UseAsyncDb()
            .AddInterceptors(new BeforeCommand(2, TryWipe) { Suffix = " -- rewritten" }).Options;
        var contexts = new Microsoft.EntityFrameworkCore.Infrastructure.PooledDbContextFactory<Shop>(options);
        for (var use = 0; use < 2; use++)
        {
            await using var shop = await contexts.CreateDbContextAsync();
            Assert.That(Describe(await Query(shop).ToListAsync()), Is.EqualTo(Whole));
        }
    }

    [Test]
    public async Task The_connection_closes_if_the_loop_is_left_or_a_part_fails([Values] bool fails)
    {
        await using var shop = new Shop(Options().AddInterceptors(new BeforeCommand(fails ? 3 : 0, () => throw new IOException())).Options);
        await Assert.ThatAsync(async () => await Query(shop).AsAsyncEnumerable().FirstAsync(), fails ? Throws.TypeOf<IOException>() : Throws.Nothing);
        Assert.That(shop.Database.GetDbConnection().State, Is.EqualTo(System.Data.ConnectionState.Closed));
    }

    private static IQueryable<Order> Query(Shop shop) =>
        shop.Orders.Include(order => order.Lines).Include(order => order.Tags).ThenInclude(tag => tag.Orders).OrderBy(order => order.Id).AsSplitQuery();

    private static string Describe(List<Order> orders) =>
        string.Join(' ', orders.Select(order => $"{order.Name}:{order.Lines.Count}:{string.Concat(order.Tags.SelectMany(tag => tag.Orders).Select(tagged => tagged.Name))}"));

    private DbContextOptionsBuilder Options(int? limit = null) => _file.Options(limit is null ? null : new PoolOptions { MaxConnections = limit });

    // Without a log the query's lock refuses the commit, as on the driver.
    private void TryWipe()
    {
        using var connection = _file.Connect();
        _ = SQLitePCL.raw.sqlite3_exec(connection.Handle, Wipe);
    }

    private sealed class BeforeCommand(int number, Action action) : DbCommandInterceptor
    {
        public List<string> Commands { get; } = [];

        public string Suffix { get; init; }

        public override InterceptionResult<DbDataReader> ReaderExecuting(DbCommand command, CommandEventData eventData, InterceptionResult<DbDataReader> result)
        {
            Commands.Add(command.CommandText += Suffix);
            if (Commands.Count == number)
            {
                action();
            }

            return result;
        }

        public override ValueTask<InterceptionResult<DbDataReader>> ReaderExecutingAsync(
            DbCommand command, CommandEventData eventData, InterceptionResult<DbDataReader> result, CancellationToken cancellationToken = default) =>
            new(ReaderExecuting(command, eventData, result));
    }
}
