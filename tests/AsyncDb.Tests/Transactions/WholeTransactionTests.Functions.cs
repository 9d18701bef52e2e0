using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Support;
using static AsyncDb.Tests.Transactions.Blocks;

namespace AsyncDb.Tests.Transactions;

public sealed partial class WholeTransactionTests
{
    private static WorkerTransaction _kept;

    [Test]
    public async Task A_function_reads_its_own_writes_on_any_thread()
    {
        var row = await Db.FuncInTransactionAsync<Row>(
            async (WorkerTransaction tx, Row given) =>
            {
                await Task.WhenAll(Enumerable.Range(1, 3).Select(key => Task.Run(() => tx.Exec(Insert, [key]))));
                tx.Exec("update t set v = :v where k = :k", [new NamedArg("k", given.Key), new NamedArg("v", given.Value)]);
                var script = tx.Exec("select sum(k) from t; select v from t where k = 2");
                return new Row(script.Scalar<int>(), script.Next.Scalar<string>());
            },
            [new Row(2, "é")]);

        Assert.That(row, Is.EqualTo(new Row(6, "é")));
        await AssertStored(1, 2, 3);
    }

    [Test]
    public async Task A_function_that_throws_is_undone_with_its_scripts()
    {
        var request = Db.FuncInTransactionAsync((WorkerTransaction tx) =>
        {
            RunAll(tx, Add(1), $"{Add(2)}; {Add(3)}");
            throw new FormatException("on purpose");
        });

        await request.Fails(ErrorKind.Function, Outcome.Failed, "on purpose");
        await AssertStored();
    }

    [Test]
    public async Task A_function_may_go_on_after_an_error_where_the_database_does()
    {
        var request = Db.FuncInTransactionAsync<int>(TryAll, [Add(1), Add(1), Add(2)]);

        if (product == Product.Postgres)
        {
            await request.Fails(ErrorKind.TransactionAborted, Outcome.Failed);
            await AssertStored();
        }
        else
        {
            Assert.That(await request, Is.EqualTo(1));
            await AssertStored(1, 2);
        }
    }

    [Test]
    public async Task A_function_recovers_from_an_error_by_a_savepoint([Values] bool isScript)
    {
        string[] statements = [Add(1), "savepoint s", Add(2), isScript ? $"{Add(3)}; {Add(1)}" : Add(1), "rollback to savepoint s", "release savepoint s", Add(4)];

        Assert.That(await Db.FuncInTransactionAsync<int>(TryAll, [.. statements]), Is.EqualTo(1));
        await AssertStored(1, 4);
    }

    [Test]
    public async Task A_function_cannot_reach_a_savepoint_from_before_it([Values("release savepoint s", "rollback to savepoint s")] string sql)
    {
        await using (var outer = await Db.BeginScopeAsync())
        {
            await outer.ExecAsync("savepoint s");
            await outer.ExecAsync(Add(1));
            await outer.Whole(Form.Function, Add(2), sql).Fails(ErrorKind.Usage, Outcome.Failed, "that it has set");
            await outer.Whole(Form.Function, Add(2), "savepoint s", "release savepoint s", sql).Fails(ErrorKind.Usage, Outcome.Failed);
            await outer.CommitAsync();
        }

        await AssertStored(1);
    }

    [Test]
    public async Task A_transaction_that_was_kept_runs_nothing()
    {
        await using (var lease = await Db.BeginScopeAsync())
        {
            await lease.FuncInTransactionAsync((WorkerTransaction tx) => { _kept = tx; });
            await lease.FuncInTransactionAsync((WorkerTransaction _) => RunAll(_kept, Add(1))).Fails(ErrorKind.Usage, Outcome.Failed, "has returned");
            await lease.CommitAsync();
        }

        await AssertStored();
    }

    [Test]
    public async Task A_cancelled_function_is_undone_however_it_ends([Values("waits", "queries", "returns")] string manner)
    {
        using var source = new CancellationTokenSource();
        var marker = _folder.PathOf("reached");
        var request = Db.FuncInTransactionAsync(
            (WorkerTransaction tx, string marker, string manner, string slow) =>
            {
                tx.Exec(Add(1));
                File.Create(marker).Dispose();
                _ = manner == "queries" ? tx.Exec(slow) is null : tx.CancellationToken.WaitHandle.WaitOne(Wait.Limit);
                (manner == "waits" ? tx.CancellationToken : default).ThrowIfCancellationRequested();
            },
            [marker, manner, Slow],
            source.Token);
        await UntilReached(marker);
        await source.CancelAsync();

        await Assert.ThatAsync(() => request, Throws.InstanceOf<OperationCanceledException>());
        await AssertStored();
    }

    [Test]
    public async Task A_functions_statement_has_its_own_timeout()
    {
        var request = Db.FuncInTransactionAsync(
            (WorkerTransaction tx, string slow) =>
            {
                tx.Exec(new Statement(Add(1)) { Timeout = Wait.Limit });
                tx.Exec(new Statement(slow) { Timeout = TimeSpan.FromMilliseconds(20) });
            },
            [Slow]);

        await request.Fails(ErrorKind.Timeout, Outcome.Failed);
        await AssertStored();
    }

    [Test]
    public async Task A_result_that_cannot_be_sent_undoes_its_function()
    {
        await Db.FuncInTransactionAsync<string>((WorkerTransaction tx) => new string('x', MaxBytes + TryAll(tx, Add(1)) + 1))
            .Fails(ErrorKind.Limit, Outcome.Failed);
        await Db.FuncInTransactionAsync<object>(object (WorkerTransaction tx) => new Row(TryAll(tx, Add(1)), ""))
            .Fails(ErrorKind.Usage, Outcome.Failed, "cannot be sent");
        await AssertStored();
    }

    [Test]
    public async Task A_result_that_nobody_asks_for_is_no_error()
    {
        await Db.FuncInTransactionAsync((WorkerTransaction tx) => new Row(TryAll(tx, Add(1)), ""));
        await Db.FuncInTransactionAsync((WorkerTransaction tx) => tx.Exec(Add(2)));
        await AssertStored(1, 2);
    }

    [Test]
    public async Task A_function_of_the_wrong_shape_is_refused()
    {
        await Db.FuncInTransactionAsync(() => 1).Fails(ErrorKind.Usage, Outcome.NotRun, "WorkerTransaction");
        await Db.FuncInTransactionAsync((WorkerTransaction _, int n) => n).Fails(ErrorKind.Usage, Outcome.NotRun, "takes 1 argument");
    }
}
