using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.SqliteOnly;
using AsyncDb.Tests.Support;
using static AsyncDb.Tests.Transactions.Blocks;

namespace AsyncDb.Tests.Transactions;

/// <summary>Batches and functions as members of SQLite's group commit.</summary>
internal sealed class SharedCommitTests : FreshFileFixture
{
    private string Marker => $"{Database.FilePath}.reached";

    [Test]
    public async Task They_share_commits_also_with_those_that_fail([Values] Form form)
    {
        const int Count = 300;
        await using var db = await Open();
        await db.Whole(form, "pragma defer_foreign_keys = on", "delete from t");
        var before = Commits.Count(Database.FilePath);

        var sent = await Queued(db, () => [.. Enumerable.Range(0, Count).Select(n => db.Whole(form, Add(n), n % 10 == 9 ? Add(n) : "select 1"))]);

        Assert.That(sent.Index().Where(one => one.Item.IsFaulted).Select(one => one.Index % 10), Is.EqualTo(Enumerable.Repeat(9, Count / 10)));
        Assert.That(StoredKeys, Is.EqualTo(Enumerable.Range(0, Count).Where(n => n % 10 != 9)));
        Assert.That(Commits.Count(Database.FilePath) - before, Is.LessThan(Count * 2 / 3));
    }

    [Test]
    public async Task A_member_that_spoils_the_group_fails_alone(
        [Values] Form form,
        [Values("insert or rollback into t values (1)", "insert or fail into t values (7), (1)", "insert into late values (99)", "select * from missing")] string sql)
    {
        await using var db = await Open("create table late(k references t deferrable initially deferred)");
        for (var round = 0; round < 3; round++)
        {
            await db.ExecAsync("delete from t");

            var sent = await Queued(db, () => [db.ExecAsync(Add(1)), db.Whole(form, Add(2)), db.Whole(form, Add(3), sql), db.Whole(form, Add(99))]);

            await sent[2].Fails(ErrorKind.Database, Outcome.Failed);
            await Task.WhenAll(sent[0], sent[1], sent[3]);
            Assert.That(StoredKeys, Is.EqualTo([1, 2, 99]));
        }
    }

    [Test]
    public async Task A_function_that_catches_the_end_of_its_transaction_stores_nothing([Values] bool batching)
    {
        await using var db = await DbHandle.OpenAsync(Database.Dsn, new() { Batching = batching });

        var sent = await Queued(db, () =>
            [db.ExecAsync(Add(1)), db.FuncInTransactionAsync(TryAll, [Add(2), "insert or rollback into t values (1)", Add(3)]), db.ExecAsync(Add(4))]);

        await sent[1].Fails(ErrorKind.Database, Outcome.Failed);
        Assert.That(StoredKeys, Is.EqualTo([1, 4]));
    }

    [TestCase("insert into words values ('a')")]
    [TestCase("create table more(k)")]
    [TestCase("select changes()")]
    [TestCase("savepoint s")]
    public async Task A_function_that_catches_everything_succeeds_with_what_cannot_be_shared(string sql)
    {
        await using var db = await Open("create virtual table words using fts5(text)");

        var sent = await Queued(db, () => [db.ExecAsync(Add(1)), db.FuncInTransactionAsync<int>(TryAll, [Add(2), sql, Add(3)]), db.ExecAsync(Add(4))]);

        Assert.That(await (Task<int>)sent[1], Is.Zero);
        Assert.That(StoredKeys, Is.EqualTo([1, 2, 3, 4]));
        Assert.That(Database.Scalar<int>("select count(*) from words"), Is.EqualTo(sql.Contains("words", StringComparison.Ordinal) ? 1 : 0));
    }

    [Test]
    public async Task A_function_that_stays_does_not_hold_back_earlier_members([Values("select 1", "select changes()")] string caught, [Values] bool isCancelled)
    {
        using var source = new CancellationTokenSource();
        await using var db = await DbHandle.OpenAsync(Database.Dsn, new() { CancelGrace = Wait.Limit, OnConnectSql = ["pragma journal_mode = wal"] });
        await db.FuncInTransactionAsync(Stay, [null, "select 1", "select 1"]);
        Task earlier, slow, later;
        using (await WorkerPause.Begin(db))
        {
            earlier = db.ExecAsync(Add(1));
            slow = db.FuncInTransactionAsync(Stay, [Marker, Add(2), caught], source.Token);
            later = db.ExecAsync(Add(3));
        }

        await earlier.WaitAsync(Wait.Limit / 4);
        await UntilReached(Marker);
        Assert.That(StoredKeys, Is.EqualTo([1]));
        await (isCancelled ? source.CancelAsync() : Task.CompletedTask);
        LetGo(Marker);

        await Task.WhenAll(slow, later).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        Assert.That(slow.IsCompletedSuccessfully || (isCancelled && slow.IsCanceled), slow.Exception?.Message);
        Assert.That(StoredKeys, Is.EqualTo(slow.IsCanceled ? [1, 3] : new[] { 1, 2, 3 }));

        static void Stay(WorkerTransaction tx, string marker, string write, string caught)
        {
            TryAll(tx, write, caught);
            if (marker is not null)
            {
                StayUntilLetGo(marker);
            }
        }
    }

    [Test]
    public async Task A_function_that_obeys_its_token_is_run_again_and_not_cancelled()
    {
        await using var db = await Open();
        for (var key = 0; key < 6; key += 2)
        {
            var sent = await Queued(db, () => [db.ExecAsync(Add(key)), db.FuncInTransactionAsync(Dawdle, [key + 1])]);
            await Task.WhenAll(sent);
        }

        Assert.That(StoredKeys, Is.EqualTo([0, 1, 2, 3, 4, 5]));

        static async Task Dawdle(WorkerTransaction tx, int key)
        {
            tx.Exec(Insert, [key]);
            await Task.Delay(30, tx.CancellationToken);
        }
    }

    [Test]
    public async Task The_first_member_keeps_its_retries_while_another_process_writes([Values] Form form)
    {
        await using var db = await Open("pragma journal_mode = wal", "pragma busy_timeout = 1");
        await db.Whole(form, Add(1), "delete from t");
        var patient = new ScopeOptions { MaxRetries = 1000 };
        Task first, second;
        using (var rival = Holding($"begin immediate; {Add(3)}"))
        {
            await db.Whole(form, new ScopeOptions { MaxRetries = 2 }, Add(1)).Fails(ErrorKind.Database, saying: "locked");
            using (await WorkerPause.Begin(db))
            {
                first = db.Whole(form, patient, Add(1));
                second = db.Whole(form, patient, Add(2));
            }

            // Only a failure can end this early.
            await Task.WhenAny(first, Task.Delay(100));
            Run(rival, "commit");
        }

        await Task.WhenAll(first, second);
        Assert.That(StoredKeys, Is.EqualTo([1, 2, 3]));
    }

    [Test]
    public async Task Two_writing_processes_lose_no_update()
    {
        await using DbHandle one = await Open("pragma journal_mode = wal", Add(0)), other = await Open();

        await Task.WhenAll(Enumerable.Range(0, 400).Select(n => (n % 2 == 0 ? one : other).FuncInTransactionAsync(
            (WorkerTransaction tx) => RunAll(tx, $"update t set k = {tx.Exec("select k from t").Scalar<int>() + 1}"))));

        Assert.That(StoredKeys, Is.EqualTo([400]));
    }

    private static async Task<Task[]> Queued(DbHandle db, Func<Task[]> send)
    {
        Task[] sent;
        using (await WorkerPause.Begin(db))
        {
            sent = send();
        }

        await Task.WhenAll(sent).WaitAsync(Wait.Limit).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        return sent;
    }
}
