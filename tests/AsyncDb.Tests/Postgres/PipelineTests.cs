using System.Data.Common;
using AsyncDb.Tests.Support;
using CsCheck;

namespace AsyncDb.Tests.PostgresOnly;

internal sealed class PipelineTests : PostgresFixture
{
    // It waits while the test holds the advisory lock of that number, and is quick otherwise.
    private const string Gated = "select ?1 from pg_advisory_xact_lock_shared(?1)";
    private const string Insert = "insert into t values (?)";

    private const string Schema = """
        drop schema public cascade; create schema public;
        create table t(k integer primary key, v text check (v <> '3'));
        create table child(id serial, k integer references t deferrable initially deferred);
        create function note() returns trigger language plpgsql as $$ begin insert into child(k) values (new.k); return new; end $$;
        create trigger noting after update on t for each row execute function note()
        """;

    private static readonly string[] Repeatable =
    [
        "insert into t values (?1, ?1::text)", "insert into t values (?1) on conflict do nothing returning k", "update t set v = v || '+' where k <= ?",
        "delete from t where k = ?", "insert into child(k) values (?) returning id", "select k, v from t where k >= ? order by k", "select 6 / ?",
        "select count(*) + ? from child", "select ?, ?", "select missing + ?",
    ];

    private static readonly string[] Control = ["begin", "begin", "commit", "rollback", "savepoint s", "rollback to s", "create index on t(v)"];

    [Test]
    public async Task A_random_queue_gives_the_same_replies_and_database_as_one_by_one()
    {
        using var other = TestDatabase.Create(Engine.Postgres);
        await using var oneByOne = await DbHandle.OpenAsync(other.Dsn, new DbOptions { Batching = false });
        var request = Gen.Frequency(
            (8, Gen.Select(Gen.OneOfConst(Repeatable), Gen.Int[0, 5], Gen.Int[0, 9], (sql, k, dice) => (new Statement(sql) { Idempotent = dice > 0 }, new object[] { k }))),
            (1, Gen.OneOfConst(Control).Select(sql => (new Statement(sql), Array.Empty<object>()))));
        await request.Array[30, 120].SampleAsync(
            async queue => Assert.That(await Play(Db, queue), Is.EqualTo(await Play(oneByOne, queue))),
            seed: "0000PgQueue1", iter: 25, threads: 1);
    }

    [Test]
    public async Task Requests_go_out_before_the_answers_to_earlier_ones([Values] bool inTransaction)
    {
        var echo = new Statement("select ?") { Idempotent = !inTransaction };

        // A statement whose last run was slow goes alone, and on a busy machine any run may be slow.
        await Wait.Until(
            async () =>
            {
                using var proxy = new TcpProxy(Database.Server);
                using var gate = Lock(1);
                await using var db = await DbHandle.OpenAsync(Database.DsnThrough(proxy));
                await (inTransaction ? db.BeginWorkAsync() : Task.CompletedTask);
                await db.ExecAsync(echo, ["cold"]);
                await db.ExecAsync(echo, ["warm"]);
                var (hold, first, second) = (db.ExecAsync(Gated, [1]), db.ExecAsync(echo, ["one"]), db.ExecAsync(echo, ["marker"]));
                await UntilRunning("advisory");
                var dropped = proxy.DropRepliesAfter("marker");
                gate.Close();
                await Task.WhenAll(hold, dropped);
                proxy.CutConnections();
                await Failure(second);
                await ((Task)first).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
                return first.IsFaulted;
            },
            "the second request reaches the server before the first has its answer");
    }

    [Test]
    public async Task A_slow_request_holds_back_none_before_it([Values] bool inTransaction)
    {
        var gated = new Statement(Gated) { Idempotent = !inTransaction };
        using var gate = Lock(1);
        await (inTransaction ? Db.BeginWorkAsync() : Task.CompletedTask);
        var before = Enumerable.Range(100, 50).Select(n => Db.ExecAsync(gated, [n])).ToArray();
        var slow = Db.ExecAsync(gated, [1]);
        await Task.WhenAll(before);
        Assert.That(slow.IsCompleted, Is.False);
        gate.Close();
        await slow;
    }

    [Test]
    public async Task Cancelling_some_idempotent_queries_disturbs_no_other()
    {
        var gated = new Statement(Gated) { Idempotent = true };
        using var gate = Lock(1);
        for (var round = 0; round < 10; round++)
        {
            await Db.ExecAsync(gated, [0]);
            using var source = new CancellationTokenSource();
            var queue = Enumerable.Range(1000, 40).Select(n => n % 10 == 5 ? Db.ExecAsync(gated, [1], source.Token) : Db.ExecAsync(gated, [n])).ToArray();
            await UntilRunning("advisory");
            await source.CancelAsync();
            for (var i = 0; i < queue.Length; i++)
            {
                await ((Task)queue[i]).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
                Assert.That(queue[i].IsCanceled ? -1 : (await queue[i]).Scalar<int>(), Is.EqualTo(i % 10 == 5 ? -1 : 1000 + i));
            }
        }
    }

    [Test]
    public async Task A_write_that_is_cancelled_behind_a_slow_request_never_runs([Values] bool inTransaction)
    {
        var (gated, insert) = (new Statement(Gated) { Idempotent = true }, new Statement(Insert) { Idempotent = true });
        using var gate = Lock(1);
        using var source = new CancellationTokenSource();
        await (inTransaction ? Db.BeginWorkAsync() : Task.CompletedTask);
        await Task.WhenAll(Db.ExecAsync(gated, [0]), Db.ExecAsync(insert, [1]));
        var (slow, cancelled, last) = (Db.ExecAsync(gated, [1]), Db.ExecAsync(insert, [2], source.Token), Db.ExecAsync(insert, [3]));
        await UntilRunning("advisory");
        await source.CancelAsync();
        await ((Task)cancelled).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        gate.Close();
        await Task.WhenAll(slow, last);
        await (inTransaction ? Db.CommitAsync() : Task.CompletedTask);
        Assert.That(cancelled.IsCanceled);
        Assert.That(Keys(), Is.EqualTo(new[] { 1, 3 }));
    }

    [Test]
    public async Task A_queue_of_queries_survives_a_column_added_elsewhere()
    {
        var byKey = new Statement("select * from t where k = ?") { Idempotent = true };
        await Task.WhenAll(Enumerable.Range(0, 50).Select(k => Db.ExecAsync(byKey, [k])));
        Database.Execute("alter table t add w integer");
        var hold = Db.ExecAsync("select pg_sleep(0.02)");
        var results = await Task.WhenAll(Enumerable.Range(0, 50).Select(k => Db.ExecAsync(byKey, [k])));
        await hold;
        Assert.That(results.Select(result => result.Columns.Count), Is.All.EqualTo(3));
    }

    private static async Task<string[]> Play(DbHandle db, (Statement Sql, object[] Args)[] queue)
    {
        await db.ExecAsync(Schema);
        (Statement Sql, object[] Args)[] ending = [("rollback", []), ("select * from t order by k", []), ("select * from child order by id", [])];
        return await Task.WhenAll(queue.Concat(ending).Select(async request =>
        {
            try
            {
                var result = await db.ExecAsync(request.Sql, request.Args);
                return $"{result.RowsAffected}: {string.Join("; ", result.Rows.Select(row => string.Join(", ", Enumerable.Range(0, row.Count).Select(i => Show(row[i])))))}";
            }
            catch (AsyncDbException error)
            {
                return $"{error.Kind} {error.Outcome} {error.SqlState} {error.Message} {error.Detail}";
            }
        }));
    }

    private DbConnection Lock(int number)
    {
        var connection = Database.Connect();
        using var command = connection.CreateCommand();
        command.CommandText = $"select pg_advisory_lock({number})";
        command.ExecuteNonQuery();
        return connection;
    }
}
