using AsyncDb.Tests.Support;
using static AsyncDb.Tests.Faults.Rig;

namespace AsyncDb.Tests.Streams;

[TestFixture(Engine.Sqlite)]
[TestFixture(Engine.Postgres)]
[Parallelizable]
public class ExecManyTests(Engine engine)
{
    private const string InsertBoth = "insert into t values (?, ?)";

    // Enough for many chunks.
    private const int Count = 5000;

    private static readonly string Padding = new('x', 100);

    [Test]
    public async Task Every_row_is_stored_and_counted()
    {
        await using var rig = await OpenAsync(engine);
        Assert.That(await rig.Db.ExecManyAsync(InsertBoth, Rows(Count)), Is.EqualTo(Count));
        Assert.That(await rig.Db.ExecManyAsync(InsertBoth, []), Is.Zero);
        Assert.That(rig.Keys.SequenceEqual(Enumerable.Range(0, Count).Select(key => (long)key)));
    }

    [Test]
    public async Task Rows_are_pulled_only_as_the_database_takes_them()
    {
        await using var rig = await OpenAsync(engine);
        using var stop = new CancellationTokenSource();
        var pulled = 0;
        using var rival = rig.LockTable();
        var many = rig.Db.ExecManyAsync(InsertBoth, Rows(int.MaxValue, key => pulled = key), stop.Token);
        await Wait.Until(() => Volatile.Read(ref pulled) > 0, "rows are pulled");
        await rig.UntilWaitingForLock();
        stop.Cancel();
        await IsCancelled(many);
        Assert.That(pulled, Is.LessThan(Count));
    }

    [Test]
    public async Task A_failure_undoes_all_rows_and_nothing_else([Values] bool inTransaction)
    {
        await using var rig = await OpenAsync(engine);
        await (inTransaction ? rig.Db.BeginWorkAsync() : Task.CompletedTask);
        await rig.Db.ExecAsync(Insert, [-1]);

        await RowFails([-1, "twice"], ErrorKind.Database);
        await RowFails([Count], ErrorKind.Usage);
        await RowFails([Count, new object()], ErrorKind.Usage);
        await RowFails(null, ErrorKind.Usage);

        // Slow rows, so that the source throws while the database is inside one.
        var thrown = new FormatException("The source broke.");
        var slow = $"insert into t select ?, ? where (select count(*) from ({Numbers(300)}) n) > 0";
        Assert.That(await Throws<FormatException>(rig.Db.ExecManyAsync(slow, Rows(Count, key => _ = key < 3500 ? 0 : throw thrown))), Is.SameAs(thrown));

        await rig.Db.ExecAsync(Insert, [-2]);
        await (inTransaction ? rig.Db.CommitAsync() : Task.CompletedTask);
        Assert.That(rig.Keys, Is.EqualTo([-2, -1]));

        async Task RowFails(object[] row, ErrorKind kind)
        {
            var error = await Fails(rig.Db.ExecManyAsync(InsertBoth, Rows(Count).Append(row)), kind, Outcome.Failed, naming: $"Row {Count + 1} ");
            Assert.That(error.RowIndex, Is.EqualTo(Count));
        }
    }

    [Test]
    public async Task The_rows_are_part_of_the_open_transaction()
    {
        await using var rig = await OpenAsync(engine);
        await rig.Db.BeginWorkAsync();
        await rig.Db.ExecManyAsync(InsertBoth, Rows(10));
        await rig.Db.RollbackAsync();
        Assert.That(rig.Keys, Is.Empty);
    }

    [Test]
    public async Task A_cancel_stores_no_row_and_does_not_wait_for_a_source_that_hangs()
    {
        await using var rig = await OpenAsync(engine);
        using var stop = new CancellationTokenSource();
        var (hanging, release) = (new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously), new TaskCompletionSource());
        var many = rig.Db.ExecManyAsync(InsertBoth, Rows(Count, key => _ = key == Count - 1 && hanging.TrySetResult() && release.Task.Wait(2 * Wait.Limit)), stop.Token);
        await hanging.Task;
        stop.Cancel();
        await IsCancelled(many);
        release.SetResult();
        await rig.AssertWorksAsync();
        Assert.That(rig.Keys, Is.Empty);
    }

    [Test]
    public async Task An_error_is_reported_although_the_source_hangs()
    {
        await using var rig = await OpenAsync(engine, Patient with { StallTimeout = TimeSpan.FromMilliseconds(300) });
        var release = new TaskCompletionSource();
        var rows = Rows(Count, key => _ = key == 1000 && release.Task.Wait(2 * Wait.Limit)).Prepend([0, "twice"]);
        await Fails(rig.Db.ExecManyAsync(InsertBoth, rows), ErrorKind.Database, Outcome.Failed, naming: "Row 2 ");
        release.SetResult();
    }

    [Test]
    public async Task Waiting_for_the_source_is_no_inactivity()
    {
        await using var rig = await OpenAsync(engine);
        var rows = Rows(1, _ =>
        {
            rig.Db.ActivityTimeout = TimeSpan.FromMilliseconds(200);
            Thread.Sleep(600);
            rig.Db.ActivityTimeout = null;
        });
        Assert.That(await rig.Db.ExecManyAsync(InsertBoth, rows), Is.EqualTo(1));
    }

    [Test]
    public async Task A_query_from_the_source_fails_and_names_the_cause()
    {
        await using var rig = await OpenAsync(engine, Patient with { StallTimeout = TimeSpan.FromMilliseconds(300) });
        var rows = Rows(10, _ => rig.Db.ExecAsync("select 1").GetAwaiter().GetResult());
        await Fails(rig.Db.ExecManyAsync(InsertBoth, rows), ErrorKind.Usage, Outcome.NotRun, naming: "source of rows");
        await rig.AssertWorksAsync();
    }

    private static IEnumerable<object[]> Rows(int count, Action<int> beforeEach = null)
    {
        for (var key = 0; key < count; key++)
        {
            beforeEach?.Invoke(key);
            yield return [key, Padding];
        }
    }
}
