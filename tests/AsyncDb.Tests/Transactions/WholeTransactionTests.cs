using System.Data;
using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Support;
using static AsyncDb.Tests.Transactions.Blocks;

namespace AsyncDb.Tests.Transactions;

public enum Product
{
    Sqlite,
    Postgres,
    MariaDb,
}

public enum Sender
{
    Handle,
    Pool,
    Scope,
}

/// <summary>Batches and functions, on every executor and driver. Each test starts with an empty <c>t(k, v)</c>.</summary>
[TestFixtureSource(nameof(Variants))]
public sealed partial class WholeTransactionTests(Product product, Sender sender)
{
    private const int MaxBytes = 200_000;

    private TestDatabase _database;
    private TempFolder _folder;
    private IDbExecutor _root;
    private DbScope _scope;

    private IDbExecutor Db => _scope ?? _root;

    private string Slow => product switch
    {
        Product.Sqlite => "with recursive c(n) as (select 1 union all select n + 1 from c) select count(*) from c",
        Product.Postgres => "select pg_sleep(600)",
        _ => "select count(*) from seq_1_to_100000000000 where seq % 7 = 9",
    };

    [OneTimeSetUp]
    public async Task Open()
    {
        _database = product == Product.MariaDb ? null : TestDatabase.Create(product == Product.Sqlite ? Engine.Sqlite : Engine.Postgres);
        var dsn = _database?.Dsn ?? MariaDbServer.Shared.Dsn(MariaDbServer.Shared.CreateDatabase());
        var options = new DbOptions { CancelGrace = Wait.Limit, MaxResultBytes = MaxBytes, MaxMessageBytes = MaxBytes };
        _root = sender == Sender.Handle ? DbHandle.Open(dsn, options) : new DbPool(dsn, new() { MaxWorkers = 2 }, options);
        await _root.ExecAsync("create table t(k integer primary key, v text)");
    }

    [SetUp]
    public async Task EmptyTable()
    {
        _folder = new TempFolder();
        await _root.ExecAsync("delete from t");
        _scope = sender == Sender.Scope ? await _root.BeginScopeAsync() : null;
    }

    [TearDown]
    public async Task EndScope()
    {
        await (_scope?.DisposeAsync() ?? default);
        _folder.Dispose();
    }

    [OneTimeTearDown]
    public async Task Close()
    {
        await ((IAsyncDisposable)_root).DisposeAsync();
        _database?.Dispose();
    }

    [Test]
    public async Task It_is_stored_whole_or_not_at_all_and_those_around_it_stand([Values] Form form)
    {
        Task[] sent = [Db.Whole(form, Add(1), Add(2)), Db.Whole(form, Add(3), Add(4), Add(3)), Db.ExecAsync(Add(5)), Db.Whole(form, Add(6))];

        var error = await sent[1].Fails(ErrorKind.Database, Outcome.Failed);
        await Task.WhenAll(sent[0], sent[2], sent[3]);
        Assert.That(error.StatementIndex, Is.EqualTo(form == Form.Batch ? 2 : null));
        await AssertStored(1, 2, 5, 6);
    }

    [Test]
    public async Task It_cannot_end_its_transaction([Values] Form form)
    {
        foreach (var sql in new[] { "commit", "rollback", "begin", "release savepoint asyncdb_block", "savepoint asyncdb_block" })
        {
            await Db.Whole(form, Add(1), sql, Add(2)).Fails(ErrorKind.Usage, form == Form.Batch ? Outcome.NotRun : Outcome.Failed);
        }

        await AssertStored();
    }

    [Test]
    public async Task A_statement_that_no_rollback_would_undo_is_refused([Values] Form form)
    {
        var sql = product switch { Product.Sqlite => "pragma foreign_keys = off", Product.Postgres => "vacuum", _ => "create table u(k int)" };

        var error = await Db.Whole(form, Add(1), sql).Fails(product == Product.Postgres ? ErrorKind.Database : ErrorKind.Usage);
        Assert.That(error.Outcome, Is.Not.EqualTo(Outcome.Unknown));
        await AssertStored();
    }

    [Test]
    public async Task A_read_only_one_reads_and_cannot_write([Values] Form form)
    {
        var readOnly = new ScopeOptions { ReadOnly = true };
        if (sender == Sender.Scope)
        {
            await Db.Whole(form, readOnly, "select 1").Fails(ErrorKind.Usage, Outcome.NotRun, "savepoint");
            await _scope.DisposeAsync();
            _scope = await _root.BeginScopeAsync(readOnly);
        }

        await Db.Whole(form, readOnly, "select * from t");
        await Db.Whole(form, readOnly, "select * from t", Add(1)).Fails(ErrorKind.Database, Outcome.Failed);
        await AssertStored();
        await _root.Whole(form, Add(2));
    }

    [Test]
    public async Task It_has_the_isolation_level_that_it_asks_for()
    {
        var serializable = new ScopeOptions { IsolationLevel = IsolationLevel.Serializable };
        var ask = product switch
        {
            Product.Sqlite => "select 'serializable'",
            Product.Postgres => "show transaction_isolation",
            _ => "select lower(trx_isolation_level) from information_schema.innodb_trx where trx_mysql_thread_id = connection_id()",
        };
        if (sender == Sender.Scope)
        {
            await Db.ExecBatchAsync(serializable, Batch(ask)).Fails(ErrorKind.Usage, Outcome.NotRun, "savepoint");
            await _scope.DisposeAsync();
            _scope = await _root.BeginScopeAsync(serializable);
        }

        // MariaDB's list of transactions may be a tenth of a second old.
        await Wait.Until(
            async () => (await Db.ExecBatchAsync(serializable, Batch("delete from t", ask)))[1].Rows is [var row]
                ? row.Get<string>(0) == "serializable"
                : await Task.Delay(110).ContinueWith(_ => false, TaskScheduler.Default),
            "the level shows");
    }

    [Test]
    public async Task Callbacks_hear_results_and_errors_in_order()
    {
        var heard = new List<string>();
        Db.ExecBatch(Batch(Add(1), Add(2)), reply => heard.Add($"{reply.Value.Count} results"));
        Db.FuncInTransaction<Row>((WorkerTransaction tx) => new Row(3, $"{tx.Exec(Add(3)).RowsAffected}"), [], reply => heard.Add($"{reply.Value}"));
        Db.ExecBatch(new ScopeOptions(), Batch(Add(4), Add(4)), reply => heard.Add($"step {((AsyncDbException)reply.Error).StatementIndex}"));
        var last = await Outcomes.ReplyOf<int>(callback => Db.FuncInTransaction(new ScopeOptions(), TryAll, [Add(5)], callback));

        Assert.That(last.Value, Is.Zero);
        Assert.That(heard, Is.EqualTo(["2 results", "Row { Key = 3, Value = 1 }", "step 1"]));
        await AssertStored(1, 2, 3, 5);
    }

    [Test]
    public async Task One_that_is_cancelled_before_the_call_is_not_run()
    {
        var cancelled = new CancellationToken(true);

        await Assert.ThatAsync(() => Db.ExecBatchAsync(Batch(Add(1)), cancelled), Throws.InstanceOf<OperationCanceledException>());
        await Assert.ThatAsync(() => Db.FuncInTransactionAsync(RunAll, [Add(1)], cancelled), Throws.InstanceOf<OperationCanceledException>());
        await AssertStored();
    }

    private static IEnumerable<TestFixtureData> Variants() =>
        from product in Enum.GetValues<Product>() from sender in Enum.GetValues<Sender>() select new TestFixtureData(product, sender);

    /// <summary>A scope is committed first, so it has to have outlived what failed in it.</summary>
    private async Task AssertStored(params int[] keys)
    {
        await (_scope?.CommitAsync() ?? Task.CompletedTask);
        Assert.That(await _root.ExecAsync("select k from t order by k").Column<int>(), Is.EqualTo(keys));
    }

    private sealed record Row(int Key, string Value);
}
