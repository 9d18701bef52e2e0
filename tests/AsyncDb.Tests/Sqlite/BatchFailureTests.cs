using AsyncDb.Tests.Behaviour;
using Microsoft.Data.Sqlite;
using SQLitePCL;

namespace AsyncDb.Tests.SqliteOnly;

internal sealed class BatchFailureTests : FreshFileFixture
{
    // A member that is slow because its code is being compiled runs alone, which would hide the fault.
    private const int Rounds = 5;

    [TestCase("update s set qty = qty * 1.5")]
    [TestCase("insert into s values (1), ('many')")]
    public async Task A_member_that_fails_half_way_changes_nothing(string write)
    {
        await using var db = await Open("create table s(qty integer) strict; insert into s values (10), (20), (5)");
        for (var round = 1; round <= Rounds; round++)
        {
            var queue = await Together(db, "insert into t values (null)", write, "insert into t values (null)");

            await queue[1].Fails(ErrorKind.Database, Outcome.Failed, "cannot store");
            await Task.WhenAll(queue[0], queue[2]);
            Assert.That(Database.Column<int>("select qty from s"), Is.EqualTo([10, 20, 5]));
            Assert.That(StoredKeys, Has.Count.EqualTo(2 * round));
        }
    }

    [Test]
    public async Task A_slow_member_that_writes_to_an_rtree_is_run_again_alone()
    {
        // SQLite does not look for an interrupt between the slow function and the statement's end.
        await using var db = await Open("""
            create virtual table box using rtree(id, low, high);
            create table slow(k);
            create trigger boxing after insert on slow begin
              insert into box values (null, 1, 2);
              select length(randomblob(30000000));
            end
            """);
        for (var round = 0; round < Rounds; round++)
        {
            await Task.WhenAll(await Together(db, "insert into t values (null)", "insert into slow values (1)"));
        }

        Assert.That(await db.ExecAsync("select count(*), (select count(*) from box) from t").Row(), Is.EqualTo([Rounds, Rounds]));
    }

    [Test]
    public async Task Writes_to_a_full_text_index_wait_for_the_lock([Values("wal", "delete")] string journal)
    {
        const string Insert = "insert into words values ('a')";
        Database.Execute($"pragma journal_mode = {journal}; create virtual table words using fts5(text)");
        await using var db = await Open("pragma busy_timeout = 300");
        using var writer = Holding("begin immediate");

        var pause = await WorkerPause.Begin(db);
        Task[] queue = [db.ExecAsync(Insert), db.ExecAsync(Insert)];
        var clock = System.Diagnostics.Stopwatch.StartNew();
        pause.Dispose();

        await queue[0].Fails(ErrorKind.Database, Outcome.Failed, "locked");
        Assert.That(clock.ElapsedMilliseconds, Is.AtLeast(300));
        await queue[1].Fails(ErrorKind.Database, Outcome.Failed, "locked");
    }

    [TestCase("select * from damaged", "select count(*) from t")]
    [TestCase("insert into damaged values (1)", "insert into t values (1)")]
    public async Task A_damaged_table_fails_only_the_request_that_uses_it(string doomed, string sound)
    {
        Database.Execute("create table damaged(k); insert into damaged values (1)");
        var pageSize = Database.Scalar<int>("pragma page_size");
        var page = Database.Scalar<int>("select rootpage from sqlite_schema where name = 'damaged'");
        using (var file = File.OpenHandle(Database.FilePath, access: FileAccess.Write))
        {
            RandomAccess.Write(file, new byte[pageSize], (page - 1L) * pageSize);
        }

        await using var db = await Open();
        var queue = await Together(db, doomed, sound);

        await queue[0].Fails(ErrorKind.Database, Outcome.Failed, "malformed");
        await queue[1];
        Assert.That(await db.AttrAsync("InTransaction"), Is.False);
    }

    [Test]
    public async Task Requests_run_alone_when_the_hidden_transaction_is_refused([Values("BEGIN", "COMMIT")] string refused)
    {
        await using var db = await Open();
        await db.FuncAsync<int>(Refuse, [refused]);

        await Task.WhenAll(await Together(db, "insert into t values (1)", "insert into t values (2)"));
        var reads = await Task.WhenAll(await Together(db, "select count(*) from t", "select max(k) from t"));

        Assert.That(reads.Select(read => read.Scalar<int>()), Is.EqualTo([2, 2]));
        Assert.That(StoredKeys, Is.EqualTo([1, 2]));

        static int Refuse(WorkerContext context, string word) => raw.sqlite3_set_authorizer(
            ((SqliteConnection)context.Connection).Handle,
            (object _, int action, string first, string _, string _, string _) =>
                action == raw.SQLITE_TRANSACTION && first == word ? raw.SQLITE_DENY : raw.SQLITE_OK,
            null);
    }

    [Test]
    public async Task A_read_does_not_take_a_cancelled_ones_place_in_an_older_snapshot()
    {
        const string Read = "select length(randomblob(20000)), count(*) from t";
        await using var db = await Open("pragma journal_mode = wal");
        using var other = Holding("pragma synchronous = off");
        for (var count = 1; count <= 600; count++)
        {
            using var stop = new CancellationTokenSource();
            Task[] earlier =
            [
                .. Enumerable.Range(0, 10 + (count % 40)).Select(_ => db.ExecAsync(Read)),
                .. Enumerable.Range(0, 4).Select(_ => db.ExecAsync(Read, [], stop.Token)),
            ];
            await earlier[1];
            Run(other, "insert into t values (null)");
            await stop.CancelAsync();

            Assert.That(await db.ExecAsync("select count(*) from t").Scalar<int>(), Is.EqualTo(count));
            await Task.WhenAll(earlier).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        }
    }

    [Test]
    public async Task Adopting_old_orphans_does_not_excuse_another_members_new_ones()
    {
        await using var db = await Open("create table node(id integer primary key, parent references node deferrable initially deferred)");
        for (var round = 0; round < Rounds; round++)
        {
            Database.Execute("pragma foreign_keys = off; delete from node; insert into node values (1, 10), (2, 10)");
            var queue = await Together(db, "insert into node values (3, 10), (10, null)", "insert into node values (4, 98), (5, 99)");

            await queue[1].Fails(ErrorKind.Database, Outcome.Failed, "FOREIGN KEY");
            Assert.That(Database.Column<int>("select id from node where id in (4, 5)"), Is.Empty);
        }
    }

    [Test]
    public async Task A_trigger_that_another_process_adds_is_seen_in_a_statement_that_is_prepared_already()
    {
        const string Insert = "insert into t values (null)";
        await using var db = await Open("create virtual table words using fts5(text)");
        for (var round = 0; round < Rounds; round++)
        {
            Database.Execute("drop trigger if exists copying");
            await Task.WhenAll(await Together(db, Insert, Insert, Insert));
            Database.Execute("create trigger copying after insert on t begin insert into words values ('a'); end");

            var queue = await Task.WhenAll(await Together(db, Insert, "delete from t where k < 0", "select changes()"));
            Assert.That((queue[0].RowsAffected, queue[2].Scalar<int>()), Is.EqualTo((1, 0)));
        }
    }

    [Test]
    public async Task Writes_that_SQLite_prepares_again_for_each_argument_still_share_commits()
    {
        await using var db = await Open("create table word(text collate nocase unique, uses); insert into word values ('ab', 0)");
        var before = Commits.Count(Database.FilePath);
        Task<DbResult>[] queue;
        using (await WorkerPause.Begin(db))
        {
            queue = [.. Enumerable.Range(0, 400).Select(_ => db.ExecAsync("update word set uses = uses + 1 where text like ?", ["a%"]))];
        }

        Assert.That((await Task.WhenAll(queue)).Select(result => result.RowsAffected), Is.All.EqualTo(1));
        Assert.That(Commits.Count(Database.FilePath) - before, Is.InRange(1, 200));
    }

    [Test]
    public async Task Inserts_with_a_deferred_key_and_refused_duplicates_still_share_commits()
    {
        await using var db = await Open(
            "insert into t values (1); create table child(id integer primary key, k references t deferrable initially deferred)");
        var before = Commits.Count(Database.FilePath);

        var queue = await Together(db, [.. Enumerable.Range(0, 400).Select(id => $"insert into child values ({(id % 50 == 1 ? 0 : id)}, 1)")]);
        await ((Task)Task.WhenAll(queue)).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);

        Assert.That(queue.Count(insert => insert.IsFaulted), Is.EqualTo(8));
        Assert.That(Commits.Count(Database.FilePath) - before, Is.InRange(1, 200));
    }
}
