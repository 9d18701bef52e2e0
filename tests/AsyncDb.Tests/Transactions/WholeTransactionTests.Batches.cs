using AsyncDb.Tests.Behaviour;
using static AsyncDb.Tests.Transactions.Blocks;

namespace AsyncDb.Tests.Transactions;

public sealed partial class WholeTransactionTests
{
    [Test]
    public async Task A_batch_gives_the_result_of_each_step()
    {
        var batch = Batch("insert into t(k) values (1), (2)", "select k from t order by k", "select k from t where k < 0");
        batch.Add("delete from t where k = :key", [new NamedArg("key", 1)]);

        var results = await Db.ExecBatchAsync(batch);

        Assert.That(results.Select(result => (result.Rows.Count, result.RowsAffected)), Is.EqualTo([(0, 2L), (2, 0L), (0, 0L), (0, 1L)]));
        Assert.That(results.Select(result => result.Next), Has.All.Null);
        Assert.That(await Db.ExecBatchAsync(new StatementBatch()), Is.Empty);
        await AssertStored(2);
    }

    [Test]
    public async Task A_cell_is_from_the_first_row_of_its_own_step_each_time()
    {
        var batch = new StatementBatch();
        var next = batch.Add("select coalesce(max(k), 0) + 1, 'é', null from t");
        var made = batch.Add("insert into t(k, v) values (?, ?) returning k + 10, v", [next.Cell(0), next.Cell(1)]);
        var all = batch.Add("select k + 100 from t order by k desc");
        batch.Add("insert into t(k, v) values (:k, :v)", [new NamedArg("v", next.Cell(2)), new NamedArg("k", made.Cell(0))]);
        batch.Add("insert into t(k, v) values (?, ?)", [all.Cell(0), made.Cell(1)]);

        await Db.ExecBatchAsync(batch);
        await Db.ExecBatchAsync(batch);

        Assert.That(await Db.ExecAsync("select v from t order by k").Column<string>(), Is.EqualTo(["é", null, "é", "é", null, "é"]));
        await AssertStored(1, 11, 101, 102, 112, 202);
    }

    [Test]
    public async Task A_cell_that_is_not_there_undoes_the_batch()
    {
        await Use(batch => batch.Add("select k from t where k < 0").Cell(0)).Fails(ErrorKind.Conflict, Outcome.Failed, "no row");
        await Use(batch => batch.Add("select 2").Cell(1)).Fails(ErrorKind.Usage, Outcome.Failed, "1 column");
        await Use(_ => new StatementBatch().Add("select 2").Cell(0)).Fails(ErrorKind.Usage, Outcome.Failed, "this batch");
        await AssertStored();

        Task Use(Func<StatementBatch, object> cell)
        {
            var batch = Batch(Add(1));
            batch.Add(Insert, [cell(batch)]);
            return Db.ExecBatchAsync(batch);
        }
    }

    [Test]
    public async Task A_step_that_misses_its_expected_rows_undoes_the_batch([Values(0, 1, 2)] int expected)
    {
        var batch = Batch(Add(1));
        batch.Add("update t set v = 'a' where k = 1").ExpectedRows = expected;
        batch.Add(Add(2));

        var request = Db.ExecBatchAsync(batch);

        if (expected == 1)
        {
            await request;
            await AssertStored(1, 2);
        }
        else
        {
            Assert.That((await request.Fails(ErrorKind.Conflict, Outcome.Failed, "step 2 of 3")).StatementIndex, Is.EqualTo(1));
            await AssertStored();
        }
    }

    [Test]
    public async Task A_step_that_is_unfit_is_named()
    {
        (Statement Sql, object[] Arguments)[] steps =
            [(default, []), ("", []), ("select 1\0", []), ("select 1; select 2", []), (Insert, []), (Insert, [new Version()]), ("savepoint s", [])];
        foreach (var (sql, arguments) in steps)
        {
            var batch = Batch(Add(1));
            batch.Add(sql, arguments);

            Assert.That((await Db.ExecBatchAsync(batch).Fails(ErrorKind.Usage, saying: "tep 2 of 2")).StatementIndex, Is.EqualTo(1));
        }

        await AssertStored();
    }

    [Test]
    public async Task The_limits_count_for_a_whole_batch()
    {
        var half = new string('x', MaxBytes * 3 / 5);
        var large = new StatementBatch();
        large.Add("select ?", [half]);
        large.Add("select ?", [half]);
        var wordy = new StatementBatch();
        wordy.Add("insert into t values (1, ?)", [half[..(MaxBytes / 4)]]);
        wordy.Add("select v, v, v from t");
        wordy.Add("select v, v, v from t");

        await Db.ExecBatchAsync(large).Fails(ErrorKind.Limit, Outcome.NotRun, "MaxMessageBytes");
        await Db.ExecBatchAsync(wordy).Fails(ErrorKind.Limit, Outcome.Failed, "MaxResultBytes");
        await AssertStored();
    }

    [Test]
    public async Task A_steps_timeout_stops_the_batch()
    {
        await Db.ExecBatchAsync(Batch(Add(1), new Statement(Slow) { Timeout = TimeSpan.FromMilliseconds(50) })).Fails(ErrorKind.Timeout);
        await AssertStored();
    }
}
