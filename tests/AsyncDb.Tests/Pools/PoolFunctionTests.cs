using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Pools;

internal sealed class PoolFunctionTests() : PoolFixture(Engine.Sqlite)
{
    private string Copy => Database.FilePath + ".copy";

    [Test]
    public async Task A_backup_has_the_writes_made_before_it_and_can_be_restored([Values("wal", "delete")] string journal)
    {
        Database.Execute($"pragma journal_mode = {journal}");
        var pool = PoolOf(2);
        var writes = Enumerable.Range(0, 50).Select(n => Insert(pool, n)).ToList();

        Assert.That(await pool.FuncAsync<bool>("backup_to_file", [Copy]), Is.True);
        await Task.WhenAll(writes);
        await pool.ExecAsync("delete from t");
        Assert.That(await pool.FuncAsync<bool>("backup_from_file", [Copy]), Is.True);

        Assert.That(await pool.ExecAsync("select count(*) from t").Scalar<int>(), Is.EqualTo(50));
        Assert.That(Stored, Has.Count.EqualTo(50));
    }

    [Test]
    public async Task With_a_write_ahead_log_a_backup_needs_no_writer_and_copies_only_what_is_committed()
    {
        Database.Execute("pragma journal_mode = wal; insert into t values (1)");
        var pool = PoolOf(2);
        await using var scope = await pool.BeginScopeAsync();
        await Insert(scope, 2);

        await pool.FuncAsync<bool>("backup_to_file", [Copy]).WaitAsync(Wait.Limit);

        Assert.That(await pool.FuncAsync<string>("quote", ["it's"]), Is.EqualTo("'it''s'"));
        Assert.That(await Pool(dsn: $"sqlite:{Copy}").ExecAsync("select n from t").Column<int>(), Is.EqualTo(new[] { 1 }));
    }

    [Test]
    public async Task A_function_that_belongs_to_one_session_is_refused_and_works_on_a_lease()
    {
        var pool = PoolOf(2);
        await pool.FuncAsync<long>("last_insert_rowid").Fails(ErrorKind.Usage, Outcome.NotRun, "LeaseAsync");
        await pool.FuncAsync<bool>("load_extension", ["none"]).Fails(ErrorKind.Usage, Outcome.NotRun, "PoolOptions.InitFunction");
        await pool.FuncAsync<bool>("backup").Fails(ErrorKind.Usage, Outcome.NotRun, "backup_to_file");

        await using var lease = await pool.LeaseAsync();
        await lease.Handle.ExecAsync("insert into t(rowid, n) values (7, 1)");
        Assert.That(await lease.Handle.FuncAsync<long>("last_insert_rowid"), Is.EqualTo(7));
    }

    [Test]
    public async Task A_pool_on_a_server_has_the_functions_of_its_driver()
    {
        using var database = TestDatabase.Create(Engine.Postgres);
        await using var pool = new DbPool(database.Dsn);

        Assert.That(await pool.FuncAsync<string>("parameter_status", ["client_encoding"]), Is.EqualTo("UTF8"));
    }
}
