using AsyncDb.Tests.Behaviour;

namespace AsyncDb.Tests.SqliteOnly;

internal sealed class ReaderRouteTests : FreshFileFixture
{
    [TestCase("select 1", "select group_concat(k, '; ') from t")]
    [TestCase("select 1", "with c as (select 'delete', 'changes(' from t) select count(*) from c; -- done")]
    [TestCase("create temp table x(a); insert into x values (1); drop table x", "select count(*) from t")]
    [TestCase("attach ':memory:' as extra; create table extra.x(a); detach extra", "select count(*) from t")]
    [TestCase("insert into side.s values (1)", "select count(*) from s")]
    [TestCase("/* nightly */ vacuum", "select count(*) from t")]
    public async Task A_read_runs_beside_a_write_scope(string earlier, string read)
    {
        await using var pool = Pool();
        await pool.ExecAsync(earlier);
        await using var scope = await pool.BeginScopeAsync();

        Assert.That((await pool.ExecAsync(read)).Rows, Has.Count.EqualTo(1));
    }

    [TestCase("insert into scratch values (1)", "select count(*) from scratch")]
    [TestCase("insert into memo.m values (1)", "select count(*) from m")]
    [TestCase("create table memo.more as select 1", "select count(*) from more")]
    [TestCase("begin; create temp view v as select 1; commit", "select * from v")]
    [TestCase("pragma full_column_names = on", "select * from pragma_full_column_names")]
    public async Task Reads_see_what_only_the_writer_has(string earlier, string read)
    {
        await using var pool = Pool();
        await pool.ExecAsync(earlier);

        var answers = await Task.WhenAll(Enumerable.Range(0, 20).Select(_ => pool.ExecAsync(read).Scalar<int>()));
        Assert.That(answers, Is.All.EqualTo(1));
    }

    [Test]
    public async Task Reads_see_a_temporary_table_that_was_made_at_the_second_try()
    {
        const string Create = "create temp table x as select json(?) as j";
        await using var pool = Pool();
        await pool.ExecAsync(Create, ["{"]).Fails(ErrorKind.Database, Outcome.Failed, "malformed");
        await pool.ExecAsync(Create, ["1"]);

        var answers = await Task.WhenAll(Enumerable.Range(0, 20).Select(_ => pool.ExecAsync("select count(*) from x").Scalar<int>()));
        Assert.That(answers, Is.All.EqualTo(1));
    }

    private DbPool Pool()
    {
        var attach = $"attach '{Database.FilePath}.side' as side";
        Database.Execute($"pragma journal_mode = wal; {attach}; pragma side.journal_mode = wal; create table side.s(k)");
        return new DbPool(Database.Dsn, new() { MaxWorkers = 2, MinIdle = 2 }, new()
        {
            OnConnectSql = [attach, "attach ':memory:' as memo; create table memo.m(k); create temp table scratch(k)"],
        });
    }
}
