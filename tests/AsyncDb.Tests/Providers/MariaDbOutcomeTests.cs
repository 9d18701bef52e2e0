using AsyncDb.Tests.Behaviour;

namespace AsyncDb.Tests.Providers;

internal sealed class MariaDbOutcomeTests : MariaDbFixture
{
    private const string Note = "create function note(n int) returns int modifies sql data begin insert into log values (n); return n; end";

    private List<object> Logged => Outside("select k from log");

    [TestCase("create view front as select k from log", "insert into front values (1), (1)")]
    [TestCase("create trigger copy before insert on t for each row insert into log values (new.k)", "insert into t(k) values (1), (1)")]
    [TestCase(Note, "insert into t(k) values (note(1)), (1)")]
    [TestCase(Note, "select note(1), note(1)")]
    [TestCase(Note, "select note(1); select nothing")]
    [TestCase("create view `2 ``ways` as select k from log", "insert into `2 ``ways` values (1), (1)")]
    public async Task A_write_that_reaches_a_table_without_rollback_indirectly_is_unknown(string setUp, string sql)
    {
        Outside("create table log (k int primary key) engine = MyISAM");
        Outside(setUp);

        await Db.ExecAsync(sql).Fails(ErrorKind.Database, Outcome.Unknown);

        Assert.That(Logged, Is.EqualTo(new[] { 1 }));
    }

    [Test]
    public async Task An_engine_that_another_session_has_changed_is_noticed()
    {
        await Db.ExecAsync("insert into t(k) values (1), (1)").Fails(ErrorKind.Database, Outcome.Failed);
        Outside("alter table t engine = MyISAM");

        await Db.ExecAsync("insert into t(k) values (1), (1)").Fails(ErrorKind.Database, Outcome.Unknown);

        Assert.That(Keys, Is.EqualTo(new[] { 1 }));
    }

    [Test]
    public async Task A_query_that_writes_and_passes_the_result_limit_is_unknown()
    {
        Outside("create table log (k int primary key)");
        Outside(Note);
        await using var db = DbHandle.Open(Dsn, Patient with { MaxResultBytes = 1 << 16 });

        await db.ExecAsync("select note(1), repeat('x', 100000)").Fails(ErrorKind.Limit, Outcome.Unknown);
        await db.ExecAsync("select repeat('x', 100000)").Fails(ErrorKind.Limit, Outcome.Failed);
    }
}
