using System.Text.Json;
using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.SqliteOnly;

[TestFixture("wal")]
[TestFixture("delete")]
public sealed class BatchingTests(string journalMode)
{
    private const string Endless = "with recursive c(n) as (select 1 union all select n + 1 from c) select count(*) from c";

    private static long _ticks;

    [Test]
    public async Task Random_queues_give_the_same_replies_and_database_with_and_without_batching([Values(1, 2)] int seed)
    {
        using TestDatabase batchedFile = TestDatabase.Create(Engine.Sqlite), singlyFile = TestDatabase.Create(Engine.Sqlite);
        await using DbHandle batched = Open(batchedFile), singly = Open(singlyFile, batching: false);
        await Task.WhenAll(new[] { batched, singly }.SelectMany(db => new[] { db.CreateFunctionAsync("tick", () => ++_ticks), db.ExecAsync(RandomQueue.Schema) }));

        var random = new Random(seed);
        for (var round = 0; round < 30; round++)
        {
            var queue = RandomQueue.Make(random, 120);
            var replies = await Task.WhenAll(Run(batched, queue), Run(singly, queue));

            var first = Enumerable.Range(0, replies[0].Length).FirstOrDefault(index => replies[0][index] != replies[1][index]);
            Assert.That(replies[0][first], Is.EqualTo(replies[1][first]), $"Round {round}, after:\n{string.Join('\n', queue.Take(first + 1).TakeLast(15).Select(step => step.Text))}");
        }

        Assert.That(Commits.Count(batchedFile.FilePath), Is.LessThan(Commits.Count(singlyFile.FilePath)), "No batch formed, so nothing was compared.");
    }

    [TestCase("create virtual table words using fts5(text)", "insert into words values ('a')")]
    [TestCase("create virtual table words using fts5(text); create trigger copying after insert on t begin insert into words values ('a'); end", "insert into t(v) values ('a')")]
    public async Task The_writes_that_a_full_text_index_puts_off_are_not_counted_as_a_later_requests(string schema, string write)
    {
        using var database = TestDatabase.Create(Engine.Sqlite);
        await using var db = await OpenWithTable(database);
        await db.ExecAsync(schema);
        for (var round = 0; round < 5; round++)
        {
            var queue = await Queue(db, () => [db.ExecAsync(write), db.ExecAsync("delete from t where k < 0"), db.ExecAsync("select changes()")]);

            Assert.That(await ((Task<DbResult>)queue[^1]).Scalar<int>(), Is.Zero);
        }
    }

    [Test]
    public async Task Queued_writes_share_commits_unless_batching_is_off([Values] bool batching)
    {
        using var database = TestDatabase.Create(Engine.Sqlite);
        await using var db = await OpenWithTable(database, batching);
        var before = Commits.Count(database.FilePath);

        await Task.WhenAll(await Queue(db, () => Inserts(db, 400)));

        Assert.That(Commits.Count(database.FilePath) - before, batching ? Is.InRange(1, 200) : Is.EqualTo(400));
    }

    [Test]
    public async Task A_write_is_visible_to_others_by_the_time_it_is_acknowledged()
    {
        using var database = TestDatabase.Create(Engine.Sqlite);
        await using var db = await OpenWithTable(database);
        using var other = database.Connect();
        using var highest = other.CreateCommand();
        highest.CommandText = "select coalesce(max(k), -1) from t";

        foreach (var (key, insert) in (await Queue(db, () => Inserts(db, 2000))).Index())
        {
            await insert;
            Assert.That(highest.ExecuteScalar(), Is.AtLeast(key));
        }
    }

    [Test]
    public async Task No_write_is_acknowledged_while_a_lock_keeps_it_from_being_committed()
    {
        using var database = TestDatabase.Create(Engine.Sqlite);
        await using var db = await OpenWithTable(database);
        await db.SetAttrAsync("BusyTimeout", 0);
        using (var other = database.Connect())
        {
            // With a rollback journal a reader lets the statements run, and stops only their commit.
            using var command = other.CreateCommand();
            command.CommandText = journalMode == "wal" ? "begin immediate" : "begin; select * from t";
            command.ExecuteNonQuery();

            await Task.WhenAll((await Queue(db, () => Inserts(db, 20))).Select(insert => insert.Fails(ErrorKind.Database, Outcome.Failed, "locked")));
        }

        Assert.That(await db.ExecAsync("select count(*) from t").Scalar<int>(), Is.Zero);
    }

    [Test]
    public async Task A_read_sees_a_write_that_was_acknowledged_elsewhere_before_it_was_sent()
    {
        using var database = TestDatabase.Create(Engine.Sqlite);
        await using var db = await OpenWithTable(database);
        using var other = database.Connect();
        using var write = other.CreateCommand();
        write.CommandText = "pragma synchronous = off; insert into t(v) values (null)";

        for (var count = 1; count <= (journalMode == "wal" ? 200 : 5); count++)
        {
            // These keep a snapshot open while the write happens.
            var earlier = Task.WhenAll(Enumerable.Range(0, 20).Select(_ => db.ExecAsync("select length(randomblob(20000)), count(*) from t")));
            write.ExecuteNonQuery();

            Assert.That(await db.ExecAsync("select count(*) from t").Scalar<int>(), Is.EqualTo(count));
            await earlier;
        }
    }

    [TestCase("insert into t(k) values (?)", Endless, 5)]
    [TestCase("insert into t(k) values (?)", $"insert into t(v) {Endless}", 5)]
    [TestCase("select ?", Endless, 0)]
    public async Task Finished_requests_are_answered_while_a_later_member_of_their_batch_never_ends(string quick, string endless, int stored)
    {
        using var database = TestDatabase.Create(Engine.Sqlite);
        await using var db = await OpenWithTable(database);
        using var stop = new CancellationTokenSource();

        // Prepared and compiled beforehand, so that the batch is still open when the endless request's turn comes.
        await Task.WhenAll(await Queue(db, () => [.. Enumerable.Range(0, 50).Select(key => db.ExecAsync(quick, [key]))]));
        await db.ExecAsync("delete from t");
        var queue = await Queue(db, () => [.. Enumerable.Range(0, 5).Select(key => db.ExecAsync(quick, [key])), db.ExecAsync(endless, [], stop.Token)]);
        try
        {
            await Task.WhenAll(queue[..^1]).WaitAsync(Wait.Limit);
            Assert.That((database.Scalar<int>("select count(*) from t"), queue[^1].IsCompleted), Is.EqualTo((stored, false)));
        }
        finally
        {
            await stop.CancelAsync();
        }
    }

    private static Task[] Inserts(DbHandle db, int count) => [.. Enumerable.Range(0, count).Select(key => db.ExecAsync("insert into t(k) values (?)", [key]))];

    private static async Task<Task[]> Queue(DbHandle db, Func<Task[]> send)
    {
        using var pause = await WorkerPause.Begin(db);
        return send();
    }

    private static async Task<string[]> Run(DbHandle db, List<RandomQueue.Step> steps) =>
        await Task.WhenAll((await Queue(db, () => [.. steps.Select(step => step.Send(db)), db.ExecAsync(RandomQueue.Dump)])).Select(Describe));

    private static async Task<string> Describe(Task request)
    {
        try
        {
            await request;
        }
        catch (AsyncDbException error)
        {
            return $"{error.Kind} {error.Outcome} {error.ErrorCode} {error.IsFatal} {error.Message}";
        }

        return JsonSerializer.Serialize(request switch
        {
            Task<DbResult> exec => exec.Result.AndFollowing().Select(result => new { result.RowsAffected, result.Columns, Rows = result.Rows.Select(row => row.ToArray()) }),
            Task<long> count => count.Result,
            _ => (request as Task<object>)?.Result,
        });
    }

    private DbHandle Open(TestDatabase database, bool batching = true) => DbHandle.Open(database.Dsn, new()
    {
        Batching = batching,
        OnConnectSql = [$"pragma page_size = 512; pragma journal_mode = {journalMode}; pragma synchronous = off; pragma wal_autocheckpoint = 0"],
    });

    private async Task<DbHandle> OpenWithTable(TestDatabase database, bool batching = true)
    {
        var db = Open(database, batching);
        await db.ExecAsync("create table t(k integer primary key, v text)");
        return db;
    }
}
