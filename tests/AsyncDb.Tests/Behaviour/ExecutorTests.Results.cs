namespace AsyncDb.Tests.Behaviour;

public sealed partial class ExecutorTests
{
    [Test]
    public async Task A_query_gives_its_columns_and_its_rows_in_order()
    {
        await Db.ExecAsync("insert into t values (2, 'two'), (1, 'one'), (3, null)");
        var result = await Db.ExecAsync("select k, v from t order by k");

        Assert.That(result.Columns.Select(column => (column.Name, column.DatabaseType.ToLowerInvariant())), Is.EqualTo(new[] { ("k", "integer"), ("v", "text") }));
        Assert.That(result.Rows.Select(row => row.ToArray()), Is.EqualTo(new object[][] { [1, "one"], [2, "two"], [3, null] }));
        Assert.That((result.RowsAffected, result.Next, result.Rows[0].Count), Is.EqualTo((0L, (DbResult)null, 2)));
    }

    [Test]
    public async Task A_query_without_rows_has_columns_and_a_write_has_none()
    {
        var (query, write) = (await Db.ExecAsync("select k, v from t"), await Db.ExecAsync("insert into t(k) values (1)"));

        Assert.That((query.Columns.Count, query.Rows.Count), Is.EqualTo((2, 0)));
        Assert.That((write.Columns.Count, write.Rows.Count), Is.EqualTo((0, 0)));
    }

    [Test]
    public async Task Rows_affected_counts_only_this_statements_inserts_updates_and_deletes()
    {
        (string Sql, long Affected)[] steps =
        [
            ("insert into t(k) values (1), (2), (3)", 3),
            ("create index t_v on t(v)", 0),
            ("select * from t", 0),
            ("update t set v = 'x' where k > 1", 2),
            ("update t set v = 'x' where k > 9", 0),
            ("insert into t(k) values (3), (4) on conflict do nothing", 1),
            ("with old as (select 1 as k) delete from t where k in (select k from old)", 1),
            ("/* why */ DELETE from t returning k", 3),
            ("drop index t_v", 0),
        ];
        foreach (var (sql, affected) in steps)
        {
            Assert.That((await Db.ExecAsync(sql)).RowsAffected, Is.EqualTo(affected), sql);
        }
    }

    [Test]
    public async Task A_write_gives_what_it_returns() =>
        Assert.That(await Db.ExecAsync("insert into t values (?, ?) returning v, k", [5, "five"]).Row(), Is.EqualTo(new object[] { "five", 5 }));

    [Test]
    public async Task A_column_is_found_by_its_exact_name_first_and_then_ignoring_case()
    {
        var row = (await Db.ExecAsync("""select 1 as "name", 2 as "NAME", 3 as "Other", 4 as "Other" """)).Rows[0];

        Assert.That(new[] { row["name"], row["NAME"], row["Name"], row["other"], row.Get<int>("Other") }, Is.EqualTo(new[] { 1, 2, 1, 3, 3 }));
        Assert.That(() => row["missing"], Throws.Exception.With.Message.Contains("missing").And.Message.Contains("Other"));
        Assert.That(() => row[4], Throws.TypeOf<ArgumentOutOfRangeException>());
        Assert.That(() => row[-1], Throws.TypeOf<ArgumentOutOfRangeException>());
    }

    [Test]
    public async Task Get_converts_where_nothing_is_lost_and_otherwise_names_the_column()
    {
        var row = (await Db.ExecAsync("select 300 as wide, 2.5 as half, null as absent, 'abc' as word")).Rows[0];

        Assert.That((row.Get<short>(0), row.Get<double>(0), row.Get<decimal>(1), row.Get<int?>(2), row.Get<string>(2)), Is.EqualTo(((short)300, 300.0, 2.5m, (int?)null, (string)null)));
        Assert.That((row.IsNull(2), row.IsNull(0), row[2]), Is.EqualTo((true, false, (object)null)));
        Assert.That(() => row.Get<byte>(0), Throws.TypeOf<InvalidCastException>().With.Message.Contains("'wide'"));
        Assert.That(() => row.Get<int>(1), Throws.TypeOf<InvalidCastException>().With.Message.Contains("'half'"));
        Assert.That(() => row.Get<int>(2), Throws.TypeOf<InvalidCastException>().With.Message.Contains("'absent' is NULL"));
        Assert.That(() => row.Get<long>("word"), Throws.TypeOf<InvalidCastException>().With.Message.Contains("'word'"));
    }

    [Test]
    public async Task Scalar_of_no_rows_is_null_or_an_error_and_never_zero()
    {
        var none = await Db.ExecAsync("select k from t");

        Assert.That(none.Scalar<int?>(), Is.Null);
        Assert.That(() => none.Scalar<int>(), Throws.InvalidOperationException.With.Message.Contains("no rows"));
    }

    [Test]
    public async Task A_result_of_many_frames_is_whole_and_can_be_indexed()
    {
        var rows = (await Db.ExecAsync(Numbers(50_000))).Rows;

        Assert.That(rows.Select(row => row.Get<int>(0)).SequenceEqual(Enumerable.Range(1, 50_000)));
        Assert.That(Enumerable.Range(0, 50_000).Reverse().All(index => rows[index].Get<int>(0) == index + 1));
        Assert.That(() => rows[50_000], Throws.TypeOf<ArgumentOutOfRangeException>());
    }

    [Test]
    public async Task A_repeated_query_shows_a_column_that_was_added_meanwhile()
    {
        const string Query = "select * from t where k = ?";
        await Db.ExecAsync("insert into t values (1, 'one')");
        for (var round = 0; round < 10; round++)
        {
            await Db.ExecAsync(Query, [1]);
        }

        await Db.ExecAsync("alter table t add column extra integer default 9");

        Assert.That((await Db.ExecAsync(Query, [1])).Rows[0]["extra"], Is.EqualTo(9));
    }

    [Test]
    public async Task Callers_on_many_threads_each_get_their_own_answer()
    {
        var answers = await Task.WhenAll(Enumerable.Range(0, 8).Select(caller => Task.Run(() =>
            Task.WhenAll(Enumerable.Range(caller * 100, 100).Select(number => Db.ExecAsync("select ? + 0", [number]).Scalar<int>())))));

        Assert.That(answers.SelectMany(each => each), Is.EqualTo(Enumerable.Range(0, 800)));
    }

    [Test]
    public async Task A_callback_gets_the_result_or_the_error()
    {
        var good = await Outcomes.ReplyOf<DbResult>(done => Db.Exec("select ?", [7], done));
        var bad = await Outcomes.ReplyOf<DbResult>(done => Db.Exec("select * from missing", [], done));

        Assert.That((good.IsSuccess, good.Error, good.Value.Scalar<int>()), Is.EqualTo((true, (Exception)null, 7)));
        Assert.That(bad.IsSuccess, Is.False);
        Assert.That(bad.Error, Is.TypeOf<AsyncDbException>().With.Message.Contains("missing"));
        Assert.That(() => bad.Value, Throws.Exception.SameAs(bad.Error));
    }

    [Test]
    public async Task Callbacks_run_once_each_and_one_at_a_time()
    {
        var (heard, running, overlaps) = (new List<int>(), 0, 0);
        await Task.WhenAll(Enumerable.Range(0, 300).Select(number => Outcomes.ReplyOf<DbResult>(done => Db.Exec("select ?", [number], reply =>
        {
            overlaps += Interlocked.Increment(ref running) - 1;
            Thread.Yield();
            heard.Add(reply.Value.Scalar<int>());
            Interlocked.Decrement(ref running);
            done(reply);
        }))));

        Assert.That(overlaps, Is.Zero);
        Assert.That(heard, Is.EqualTo(Enumerable.Range(0, 300)));
    }
}
