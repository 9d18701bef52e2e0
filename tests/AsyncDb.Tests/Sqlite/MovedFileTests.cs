using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.SqliteOnly;

[Platform(Exclude = "Win", Reason = "An open file cannot be deleted there.")]
internal sealed class MovedFileTests : FreshFileFixture
{
    private const string Saying = "deleted, renamed or replaced";

    [Test]
    public async Task A_pool_does_not_acknowledge_a_write_to_a_deleted_file([Values("wal", "delete")] string journal)
    {
        await using var pool = new DbPool(Database.Dsn, new() { MaxWorkers = 1 }, new() { OnConnectSql = [$"pragma journal_mode = {journal}"] });
        await pool.ExecAsync("insert into t values (1)");
        File.Delete(Database.FilePath);

        var error = await pool.ExecAsync("insert into t values (2)").Fails(ErrorKind.Database, Outcome.NotRun, Saying);
        Assert.That(error.Message.Contains("-wal file", StringComparison.Ordinal), Is.EqualTo(journal == "wal"));
    }

    [Test]
    public async Task A_pool_says_that_its_file_was_replaced_and_then_reads_the_new_one()
    {
        using var newer = TestDatabase.Create(Engine.Sqlite);
        newer.Execute("create table t(k); insert into t values (1)");
        await using var pool = new DbPool(Database.Dsn, new() { MaxWorkers = 1 });
        await pool.ExecAsync("select count(*) from t");
        File.Move(newer.FilePath, Database.FilePath, overwrite: true);

        Task<DbResult> read = null;
        await Wait.Until(() => (read = pool.ExecAsync("select count(*) from t")).ContinueWith(done => done.IsFaulted), "a read fails");
        await read.Fails(ErrorKind.Database, Outcome.NotRun, Saying);
        Assert.That(await pool.ExecAsync("select count(*) from t").Scalar<int>(), Is.EqualTo(1));
    }

    [Test]
    public async Task A_handle_commits_nothing_to_a_deleted_file_but_can_still_save_its_data()
    {
        using var rescue = TestDatabase.Create(Engine.Sqlite);
        await using var db = await Open("pragma journal_mode = wal", "insert into t values (1); begin; insert into t values (2)");
        File.Delete(Database.FilePath);

        await db.CommitAsync().Fails(ErrorKind.Database, saying: Saying);
        var queue = await Together(db, "insert into t values (3)", "insert into t values (4)", "select 1; delete from t");
        await Task.WhenAll(queue.Select(write => write.Fails(ErrorKind.Database, saying: Saying)));
        await db.ExecManyAsync("insert into t values (?)", [[5]]).Fails(ErrorKind.Database, saying: Saying);
        await db.FuncAsync<bool>("backup_from_file", [rescue.FilePath]).Fails(ErrorKind.Database, saying: Saying);

        await db.FuncAsync<bool>("backup_to_file", [rescue.FilePath]);
        Assert.That(rescue.Column<int>("select k from t"), Is.EqualTo([1]));
    }
}
