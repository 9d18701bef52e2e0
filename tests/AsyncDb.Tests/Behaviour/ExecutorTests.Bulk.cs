namespace AsyncDb.Tests.Behaviour;

public sealed partial class ExecutorTests
{
    [Test]
    public async Task Streamed_rows_come_in_order_and_stay_valid()
    {
        var rows = await Db.StreamAsync($"select n, ? || n as label from ({Numbers(60_000)}) as numbers", ["row "]).ToListAsync();

        Assert.That(rows.Select(row => row.Get<string>("label")).SequenceEqual(Enumerable.Range(1, 60_000).Select(number => $"row {number}")));
    }

    [Test]
    public async Task A_stream_runs_when_it_is_read_and_again_each_time()
    {
        var stream = Db.StreamAsync("select k from t");
        Assert.That(await stream.CountAsync(), Is.Zero);

        await Db.ExecAsync("insert into t(k) values (1), (2)");
        Assert.That(await stream.CountAsync(), Is.EqualTo(2));
    }

    [Test]
    public async Task A_stream_that_fails_midway_throws_and_does_not_just_end() =>
        await Fails(db => db.StreamAsync(FailingAtRow(30_000)).CountAsync().AsTask(), ErrorKind.Database, Outcome.Failed);

    [Test]
    public async Task Leaving_the_stream_of_a_write_keeps_the_whole_write()
    {
        await Db.StreamAsync($"insert into t(k) select n from ({Numbers(20_000)}) as numbers returning k").FirstAsync();

        Assert.That(await Db.ExecAsync("select count(*) from t").Scalar<int>(), Is.EqualTo(20_000));
    }

    [Test]
    public async Task The_loop_over_a_small_stream_may_make_queries()
    {
        await foreach (var row in Db.StreamAsync(Numbers(3)))
        {
            await Db.ExecAsync("insert into t(k) values (?)", [row[0]]);
        }

        Assert.That(await Keys(), Is.EqualTo(new[] { 1, 2, 3 }));
    }

    [Test]
    public async Task ExecMany_stores_every_row_even_from_one_reused_array()
    {
        Assert.That(await Db.ExecManyAsync("insert into t values (?, ?)", Reusing(20_000)), Is.EqualTo(20_000));
        Assert.That(await Db.ExecAsync("select count(*) from t where v = 'row ' || k").Scalar<int>(), Is.EqualTo(20_000));

        static IEnumerable<object[]> Reusing(int count)
        {
            var row = new object[2];
            for (var number = 0; number < count; number++)
            {
                (row[0], row[1]) = (number, $"row {number}");
                yield return row;
            }
        }
    }

    [Test]
    public async Task ExecMany_gives_the_sum_of_rows_affected()
    {
        await Db.ExecAsync("insert into t(k) values (1), (2), (3)");

        Assert.That(await Db.ExecManyAsync("update t set v = 'x' where k > @least", [[new NamedArg("least", 0)], [new NamedArg("least", 2)], [new NamedArg("least", 9)]]), Is.EqualTo(4));
        Assert.That(await Db.ExecManyAsync("delete from t where k = ?", []), Is.Zero);
    }

    [Test]
    public async Task ExecMany_stores_nothing_if_one_row_fails_and_says_which()
    {
        (object[] Row, ErrorKind Kind)[] cases = [([0, "twice"], ErrorKind.Database), ([-1], ErrorKind.Usage), ([-1, "\uD800"], ErrorKind.Usage), (null, ErrorKind.Usage)];
        foreach (var (row, errorKind) in cases)
        {
            var rows = Enumerable.Range(0, 9000).Select(number => number == 8000 ? row : [number, "some text"]);
            var error = await Fails(db => db.ExecManyAsync("insert into t values (?, ?)", rows), errorKind);

            Assert.That(error.RowIndex, Is.EqualTo(8000), error.Message);
            Assert.That(error.Outcome, Is.Not.EqualTo(Outcome.Unknown));
            Assert.That(await Keys(), Is.Empty);
        }
    }

    [Test]
    public async Task ExecMany_stores_nothing_if_the_source_of_rows_throws()
    {
        var rows = Enumerable.Range(0, 30_000).Select(number => number < 29_000 ? new object[] { number } : throw new FormatException("bad line"));

        await Assert.ThatAsync(() => Db.ExecManyAsync("insert into t(k) values (?)", rows), Throws.TypeOf<FormatException>());
        Assert.That(await Keys(), Is.Empty);
    }

    [Test]
    public async Task ExecMany_refuses_a_script() =>
        await Fails(db => db.ExecManyAsync("insert into t(k) values (?); select 1", [[1]]), ErrorKind.Usage, Outcome.NotRun, "one statement");
}
