using System.Text;

namespace AsyncDb.Tests.PostgresOnly;

internal sealed class CopyTests : PostgresFixture
{
    private const string CopyIn = "copy t from stdin";

    [Test]
    public async Task What_goes_out_comes_back_in([Values("text", "csv", "binary")] string format)
    {
        const string Digest = "select md5(string_agg(t::text, '' order by k)) from t";
        await Db.ExecAsync("insert into t select n, nullif(repeat(E'\\t\"\u00e9', n % 50), '') from generate_series(1, 20000) n");
        var before = await Cell(Digest);
        using var data = new MemoryStream();
        Assert.That(await Db.CopyOutAsync($"copy t to stdout (format {format})", data), Is.EqualTo(20000));
        await Db.ExecAsync("truncate t");
        data.Position = 0;
        Assert.That(await Db.CopyInAsync($"{CopyIn} (format {format});", data), Is.EqualTo(20000));
        Assert.That(await Cell(Digest), Is.EqualTo(before));
    }

    [Test]
    public async Task A_bad_line_stores_nothing_and_is_named([Values] bool inTransaction)
    {
        await (inTransaction ? Db.BeginWorkAsync() : Task.CompletedTask);
        var error = await Failure(Db.CopyInAsync(CopyIn, Lines(200_000, k => k == 4 ? "private\ta" : $"{k}\ta")));
        Assert.That((error.SqlState, error.Outcome), Is.EqualTo(("22P02", Outcome.Failed)));
        Assert.That(error.Message, Does.Not.Contain("private"));
        Assert.That(error.Detail, Does.Contain("line 5"));
        Assert.That(await Cell("select count(*) from t"), Is.Zero);
    }

    [Test]
    public async Task A_source_that_stalls_can_be_cancelled_and_stores_nothing()
    {
        var pipe = new System.IO.Pipelines.Pipe();
        using var source = new CancellationTokenSource();
        await pipe.Writer.WriteAsync("1\ta\n"u8.ToArray());
        var copy = Db.CopyInAsync(CopyIn, pipe.Reader.AsStream(), source.Token);
        await Support.Wait.Until(() => Database.Scalar<int>("select count(*) from pg_stat_progress_copy where datname = current_database()") > 0, "the copy runs");
        await source.CancelAsync();
        await ((Task)copy).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        Assert.That(copy.IsCanceled);
        Assert.That(await Cell("select count(*) from t"), Is.Zero);
    }

    [Test]
    public async Task A_flood_of_notices_does_not_block_a_copy()
    {
        await Db.ExecAsync("""
            create function shout() returns trigger language plpgsql as $$ begin raise notice '%', new.v; return null; end $$;
            create trigger shouting before insert on t for each row execute function shout()
            """);
        Assert.That(await Db.CopyInAsync(CopyIn, Lines(20_000, k => $"{k}\t{new string('x', 1000)}")), Is.Zero);
    }

    [Test]
    public async Task A_destination_that_fails_stops_the_copy_and_keeps_the_transaction()
    {
        await Db.ExecAsync("begin; insert into t values (1)");
        var copy = Db.CopyOutAsync("copy (select generate_series(1, 2000000000)) to stdout", new MemoryStream(new byte[10]));
        await Assert.ThatAsync(() => copy, Throws.TypeOf<NotSupportedException>());
        await Db.CommitAsync();
        Assert.That(Keys(), Is.EqualTo(new[] { 1 }));
    }

    [Test]
    public async Task The_wrong_call_for_a_statement_is_refused_and_harms_nothing()
    {
        await Db.BeginWorkAsync();
        foreach (var (request, advice) in new (Task, string)[]
        {
            (Db.ExecAsync(CopyIn), "CopyInAsync"), (Db.ExecAsync("COPY (select 1 from t) TO STDOUT"), "CopyOutAsync"),
            (Db.CopyInAsync("insert into t values (1)", Stream.Null), "FROM STDIN"), (Db.CopyOutAsync(CopyIn, Stream.Null), "TO STDOUT"),
        })
        {
            var error = await Failure(request);
            Assert.That(error.Kind, Is.EqualTo(ErrorKind.Usage));
            Assert.That(error.Message, Does.Contain(advice));
        }

        await Db.CommitAsync();
        Assert.That(Keys(), Is.Empty);
    }

    private static MemoryStream Lines(int count, Func<int, string> line) =>
        new(Encoding.UTF8.GetBytes(string.Join('\n', Enumerable.Range(0, count).Select(line))));
}
