using System.Data.Common;
using System.Diagnostics;
using AsyncDb.EntityFrameworkCore.Tests.Support;
using Microsoft.EntityFrameworkCore.Diagnostics;
using Microsoft.Extensions.Logging;

namespace AsyncDb.EntityFrameworkCore.Tests;

[Parallelizable]
public class SaveTests
{
    private ShopFile _file;

    [SetUp]
    public void Create() => _file = new ShopFile();

    [TearDown]
    public void Delete() => _file.Dispose();

    [Test]
    public async Task A_graph_with_generated_keys_and_a_concurrency_token_is_one_request([Values] bool isAsync, [Values] bool inTransaction)
    {
        _file.Execute("insert into Orders (Id, Name, Price, Version) values (7, 'old', '1.0', 1)");
        await using var shop = _file.Open();
        var old = await shop.Orders.SingleAsync();
        var order = Order.WithLines("new");
        (order.Address, order.Notes, order.Invoice) = (new() { Town = "Ely" }, [new() { Text = "soon" }], new() { Payments = { new() } });
        order.Tags.Add(new Tag());
        (old.Follows, old.Version) = (order, 2);
        await using var transaction = inTransaction ? await shop.Database.BeginTransactionAsync() : null;

        Assert.That(await Sent.CountAsync(shop, () => isAsync ? shop.SaveChangesAsync() : Task.FromResult(shop.SaveChanges())), Is.EqualTo(1));
        transaction?.Commit();
        Assert.That((order.Id, order.Lines[1].Id, order.Lines[1].OrderId, order.Invoice.Id), Is.EqualTo((8, 2L, 8, 8)));
        Assert.That((order.Stage, order.Placed, order.Length), Is.EqualTo((Stage.Open, new DateTime(2020, 2, 29, 10, 0, 0), 3)));
        Assert.That(
            _file.Execute("select FollowsId, Version from Orders where Id = 7; select OrderId from Lines; select * from Payment; select * from OrderTag"),
            Is.EqualTo(["8|2", "8", "8", "1|8", "8|1"]));
    }

    [Test]
    public async Task Saves_that_wait_together_share_commits()
    {
        const int Saves = 64;
        var options = new DbOptions { OnConnectSql = ["pragma wal_autocheckpoint = 0"] };
        await SaveAsync("warm");
        var before = _file.CountCommits();
        Task[] saves;
        using (var other = _file.Connect())
        using (other.BeginTransaction())
        {
            saves = [.. Enumerable.Range(0, Saves).Select(number => SaveAsync($"order {number}"))];
        }

        await Task.WhenAll(saves);
        Assert.That(_file.CountCommits() - before, Is.InRange(1, Saves - 8));
        Assert.That(_file.Execute("select count(*), count(distinct OrderId) from Lines"), Is.EqualTo([$"{(Saves + 1) * 2}|{Saves + 1}"]));

        async Task SaveAsync(string name)
        {
            await using var shop = _file.Open(options: options);
            shop.Add(Order.WithLines(name));
            await shop.SaveChangesAsync();
        }
    }

    [Test]
    public async Task The_log_has_each_command_of_a_batch_with_its_real_values()
    {
        List<string> log = [];
        await using var shop = new Shop(_file.Options().EnableSensitiveDataLogging().LogTo(log.Add, [RelationalEventId.CommandExecuted]).Options);
        await shop.Database.CanConnectAsync();
        shop.Add(Order.WithLines("logged"));

        Assert.That(await Sent.CountAsync(shop, () => shop.SaveChangesAsync()), Is.EqualTo(1));
        Assert.That(log, Has.Exactly(3).Contains("INSERT"));
        Assert.That(log[2], Does.Contain("INSERT INTO \"Lines\"").And.Contain("='second'").And.Contain("='1'"));
    }

    [Test]
    public async Task A_command_interceptor_can_change_each_command()
    {
        await using var shop = new Shop(_file.Options().AddInterceptors(new Renamer()).Options);
        shop.Add(Order.WithLines("first"));
        await shop.SaveChangesAsync();
        Assert.That(_file.Execute("select Name from Orders; select Item from Lines"), Is.EqualTo(["changed", "changed", "second"]));
    }

    [Test]
    public async Task A_transaction_interceptor_can_prevent_the_commit()
    {
        await using var shop = new Shop(_file.Options().AddInterceptors(new Veto()).Options);
        shop.Add(Order.WithLines("vetoed"));
        Assert.ThrowsAsync<TimeoutException>(() => shop.SaveChangesAsync());
        Assert.That(_file.Execute("select * from Orders"), Is.Empty);
    }

    [Test]
    public async Task A_log_of_transactions_shows_that_of_a_save()
    {
        List<string> log = [];
        await using var shop = new Shop(_file.Options().LogTo(log.Add, [RelationalEventId.TransactionCommitted], LogLevel.Debug).Options);
        shop.Add(Order.WithLines("logged"));
        await shop.SaveChangesAsync();
        Assert.That(log, Has.Count.EqualTo(1));
    }

    [Test]
    [NonParallelizable]
    public async Task A_diagnostic_listener_hears_of_each_command_before_it_runs()
    {
        await using var shop = _file.Open();
        var source = (DiagnosticListener)Microsoft.EntityFrameworkCore.Infrastructure.AccessorExtensions.GetService<DiagnosticSource>(shop);
        using var subscription = source.Subscribe(new Renamer(), name => name == RelationalEventId.CommandExecuting.Name);
        shop.Add(Order.WithLines("first"));
        await shop.SaveChangesAsync();
        Assert.That(_file.Execute("select Name from Orders"), Is.EqualTo(["changed"]));
    }

    [Test]
    public async Task Without_automatic_transactions_the_rows_before_a_failure_stay()
    {
        await using var shop = _file.Open();
        shop.Database.AutoTransactionBehavior = AutoTransactionBehavior.Never;
        shop.AddRange(new Order { Name = "same" }, new Order { Name = "same" });
        Assert.ThrowsAsync<DbUpdateException>(() => shop.SaveChangesAsync());
        Assert.That(_file.Execute("select Name from Orders"), Is.EqualTo(["same"]));
    }

    [Test]
    public async Task Batching_can_be_turned_off()
    {
        await using var shop = _file.Open(options: new DbOptions { Batching = false });
        await shop.Database.CanConnectAsync();
        shop.Add(Order.WithLines("plain"));
        Assert.That(await Sent.CountAsync(shop, () => shop.SaveChangesAsync()), Is.GreaterThanOrEqualTo(5));
    }

    [Test]
    public async Task A_stale_token_names_its_entity_and_stores_nothing()
    {
        _file.Execute("insert into Orders (Id, Name, Price, Version) values (1, 'old', '1.0', 1)");
        await using var shop = _file.Open();
        var stale = await shop.Orders.SingleAsync();
        _file.Execute("update Orders set Version = 2");
        stale.Price = 5;
        var added = shop.Add(Order.WithLines("new")).Entity;

        var error = Assert.ThrowsAsync<DbUpdateConcurrencyException>(() => shop.SaveChangesAsync());
        Assert.That(error.Entries.Single().Entity, Is.SameAs(stale));
        Assert.That(_file.Execute("select Price from Orders"), Is.EqualTo(["1.0"]));

        await error.Entries[0].ReloadAsync();
        Assert.That(await shop.SaveChangesAsync(), Is.EqualTo(3));
        Assert.That(_file.Execute("select OrderId from Lines"), Is.All.EqualTo($"{added.Id}"));
    }

    [TestCase("no length", 0, "", TestName = "A_generated_NULL_that_does_not_fit_undoes_the_save")]
    [TestCase("x", 0, "insert into sqlite_sequence values ('Orders', 2147483647)", TestName = "A_generated_key_that_does_not_fit_undoes_the_save")]
    [TestCase("x", 1, "", TestName = "A_generated_key_that_another_entity_has_undoes_the_save")]
    public async Task A_value_that_cannot_be_taken_undoes_the_save(string name, int trackedKey, string sql)
    {
        _file.Execute(sql);
        await using var shop = _file.Open();
        if (trackedKey > 0)
        {
            shop.Attach(new Order { Id = trackedKey });
        }

        shop.Add(Order.WithLines(name));
        Assert.ThrowsAsync<DbUpdateException>(() => shop.SaveChangesAsync());
        Assert.That(_file.Execute("select * from Orders"), Is.Empty);
    }

    [Test]
    public async Task Two_tables_that_generate_the_same_key_undo_the_save()
    {
        await using var shop = _file.Open();
        shop.AddRange(new Pet(), new Cat());
        Assert.ThrowsAsync<DbUpdateException>(() => shop.SaveChangesAsync());
        Assert.That(_file.Execute("select * from Pet; select * from Cat"), Is.Empty);
    }

    [Test]
    public async Task A_save_may_run_in_the_loop_over_a_large_result([Values("wal", "delete")] string journal)
    {
        _file.Execute($"""
            pragma journal_mode = {journal};
            with recursive n(i) as (select 1 union all select i + 1 from n limit 2000)
            insert into Orders (Name, Price, Version) select printf('%1000d', i), 0, 0 from n
            """);
        await using var shop = _file.Open();
        var seen = 0;
        await foreach (var order in shop.Orders.AsNoTracking().AsAsyncEnumerable())
        {
            if (++seen % 500 == 1)
            {
                await shop.Add(Order.WithLines($"after {order.Id}")).Context.SaveChangesAsync();
            }
        }

        Assert.That((seen, await shop.Lines.CountAsync()), Is.EqualTo((2000, 8)));
    }

    [Test]
    public async Task A_generated_key_that_a_tracked_dependent_has_undoes_the_save()
    {
        await using var shop = _file.Open();
        shop.Attach(new Invoice { Id = 1 });
        shop.Add(new Order { Name = "first", Invoice = new() });
        Assert.ThrowsAsync<DbUpdateException>(() => shop.SaveChangesAsync());
        Assert.That(_file.Execute("select * from Orders"), Is.Empty);
    }

    [Test]
    public async Task A_key_that_is_generated_twice_undoes_the_save()
    {
        _file.Execute("drop table Tags; create table Tags (Id integer default 1)");
        await using var shop = _file.Open();
        shop.AddRange(new Tag(), new Tag());
        Assert.ThrowsAsync<DbUpdateException>(() => shop.SaveChangesAsync());
        Assert.That(_file.Execute("select * from Tags"), Is.Empty);
    }

    [Test]
    public async Task An_event_that_is_set_to_throw_undoes_the_save([Values] bool isOfReader)
    {
        var id = isOfReader ? RelationalEventId.DataReaderClosing : RelationalEventId.CommandExecuting;
        await using var shop = new Shop(_file.Options().ConfigureWarnings(warnings => warnings.Throw(id)).Options);
        shop.Add(Order.WithLines("forbidden"));
        Assert.ThrowsAsync<DbUpdateException>(() => shop.SaveChangesAsync());
        Assert.That(_file.Execute("select * from Orders"), Is.Empty);
    }

    [Test]
    public async Task A_save_that_ends_its_transaction_is_not_run_again_outside_it()
    {
        _file.Execute("create trigger refuse after insert on Lines begin select raise(rollback, 'no lines'); end");
        await using var shop = _file.Open();
        await using var transaction = await shop.Database.BeginTransactionAsync();
        shop.Add(Order.WithLines("lost"));

        var error = Assert.ThrowsAsync<DbUpdateException>(() => shop.SaveChangesAsync());
        Assert.That(error.InnerException, Is.TypeOf<SqliteException>().With.Message.Contains("no lines"));
        Assert.That(error.Entries.Single().Entity, Is.TypeOf<Line>());
        Assert.ThrowsAsync<InvalidOperationException>(() => transaction.CommitAsync());
        Assert.That(_file.Execute("select * from Orders"), Is.Empty);
    }

    [Test]
    public async Task A_logger_that_throws_after_the_batch_does_not_hide_that_it_was_written()
    {
        await using var shop = new Shop(_file.Options().LogTo(_ => throw new IOException(), [RelationalEventId.CommandExecuted]).Options);
        shop.Add(Order.WithLines("written"));
        var error = Assert.ThrowsAsync<DbUpdateException>(() => shop.SaveChangesAsync());
        Assert.That(error.Message, Does.StartWith("The save was written"));
        Assert.That(error.FindAsyncDbException().Outcome, Is.EqualTo(Outcome.Unknown));
    }

    private sealed class Renamer : DbCommandInterceptor, IObserver<KeyValuePair<string, object>>
    {
        public override ValueTask<InterceptionResult<DbDataReader>> ReaderExecutingAsync(
            DbCommand command, CommandEventData eventData, InterceptionResult<DbDataReader> result, CancellationToken cancellationToken = default)
        {
            Rename(command);
            return new(result);
        }

        public void OnNext(KeyValuePair<string, object> value) => Rename(((CommandEventData)value.Value).Command);

        public void OnCompleted()
        {
        }

        public void OnError(Exception error)
        {
        }

        private static void Rename(DbCommand command) =>
            command.Parameters.Cast<SqliteParameter>().FirstOrDefault(parameter => parameter.Value is "first")?.Value = "changed";
    }

    private sealed class Veto : DbTransactionInterceptor
    {
        public override ValueTask<InterceptionResult> TransactionCommittingAsync(
            DbTransaction transaction, TransactionEventData eventData, InterceptionResult result, CancellationToken cancellationToken = default) =>
            throw new TimeoutException();
    }
}
