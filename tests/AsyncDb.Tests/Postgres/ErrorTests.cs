using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.PostgresOnly;

internal sealed class ErrorTests : PostgresFixture
{
    private const string Secret = "s3cret-value";

    [TestCase("insert into t values (1, ?)")]
    [TestCase("select * from missing where v = ?")]
    public async Task A_caught_failure_fails_the_commit_unless_a_savepoint_undoes_it(string failing)
    {
        await Db.ExecAsync("begin; insert into t values (1)");
        await Failure(Db.ExecAsync(failing, ["a"]));
        Assert.That((await Failure(Db.CommitAsync())).Kind, Is.EqualTo(ErrorKind.TransactionAborted));
        Assert.That(Keys(), Is.Empty);

        await Db.ExecAsync("begin; insert into t values (1); savepoint s");
        await Failure(Db.ExecAsync(failing, ["a"]));
        await Db.ExecAsync("rollback to s");
        await Db.CommitAsync();
        Assert.That(Keys(), Is.EqualTo(new[] { 1 }));
    }

    [Test]
    public async Task An_error_has_the_fields_of_the_server()
    {
        await Db.ExecAsync("insert into t values (7)");
        var error = await Failure(Db.ExecAsync("insert into t values (?)", [7]));
        Assert.That((error.Kind, error.Outcome, error.SqlState, error.IsTransient), Is.EqualTo((ErrorKind.Database, Outcome.Failed, "23505", false)));
        Assert.That((error.ConstraintName, error.SchemaName, error.TableName), Is.EqualTo(("t_pkey", "public", "t")));
        Assert.That(error.Detail, Does.Contain("(k)=(7)"));
        Assert.That((await Failure(Db.ExecAsync("do $$ begin raise serialization_failure; end $$"))).IsTransient);
    }

    [Test]
    public async Task The_position_is_in_the_text_that_the_app_wrote()
    {
        const string Sql = "select 1; select '\U0001F600', @first, kk from t";
        var error = await Failure(Db.ExecAsync(Sql, [new NamedArg("first", 1)]));
        Assert.That(error.Position, Is.EqualTo(Sql.IndexOf("kk", StringComparison.Ordinal) + 1));
        Assert.That(error.Hint, Does.Contain("t.k"));
    }

    [TestCase("select ?::int")]
    [TestCase("select ('{' || ? || '}')::int[]")]
    [TestCase("select upper(?)::uuid")]
    [TestCase("select ?::regclass")]
    [TestCase("select complain(?)")]
    public async Task A_message_does_not_quote_an_argument(string sql)
    {
        await Db.ExecAsync("create function complain(v text) returns void language plpgsql as $$ begin raise 'no % here', v; end $$");
        var error = await Failure(Db.ExecAsync(sql, [Secret]));
        Assert.That(error.ToString(), Does.Not.Contain(Secret).IgnoreCase);
        Assert.That(error.Detail, Does.Contain(Secret).IgnoreCase);
    }

    [Test]
    public async Task A_procedure_that_may_have_committed_does_not_claim_to_have_failed()
    {
        await Db.ExecAsync("create procedure plain() language plpgsql as $$ begin insert into t values (1); raise 'no'; end $$");
        Assert.That((await Failure(Db.ExecAsync("call plain()"))).Outcome, Is.EqualTo(Outcome.Failed));
        await Db.ExecAsync("create procedure halfway() language plpgsql as $$ begin insert into t values (2); commit; raise 'no'; end $$");
        Assert.That((await Failure(Db.ExecAsync("call halfway()"))).Outcome, Is.EqualTo(Outcome.Unknown));
        Assert.That(Keys(), Is.EqualTo(new[] { 2 }));
    }

    [TestCase(false, Outcome.Unknown, 1)]
    [TestCase(true, Outcome.NotRun, 0)]
    public async Task A_lost_reply_is_unknown_only_where_it_may_have_committed(bool inTransaction, Outcome outcome, int rows)
    {
        using var proxy = new TcpProxy(Database.Server);
        await using var db = await DbHandle.OpenAsync(Database.DsnThrough(proxy));
        await (inTransaction ? db.BeginWorkAsync() : Task.CompletedTask);
        var dropped = proxy.DropRepliesAfter("marker");
        var insert = db.ExecAsync("insert into t values (1, ?)", ["marker"]);
        await dropped;
        await Wait.Until(() => Keys().Count == rows, "the server has run the insert");
        proxy.CutConnections();
        var error = await Failure(insert);
        Assert.That((error.Kind, error.Outcome, error.IsFatal), Is.EqualTo((ErrorKind.ConnectionLost, outcome, true)));
    }

    [Test]
    public async Task A_connection_that_ended_while_idle_runs_nothing()
    {
        await using var db = await DbHandle.OpenAsync(Database.Dsn);
        Database.Execute($"select pg_terminate_backend({await db.AttrAsync("BackendPid")}, 60000)");
        var error = await Failure(db.ExecAsync("insert into t values (1)"));
        Assert.That((error.Kind, error.Outcome, error.SqlState), Is.EqualTo((ErrorKind.ConnectionLost, Outcome.NotRun, "57P01")));
    }

    [Test]
    public async Task A_failed_connect_names_its_cause_and_no_password()
    {
        var server = Database.Server;
        foreach (var (dsn, cause, isTransient) in new[]
        {
            (Database.ConnectionString + $";Password={Secret}", "password authentication failed", false),
            (server.Dsn("absent"), "\"absent\" does not exist", false),
            (server.Dsn(port: ServerFolder.FreePort()), "refused", true),
            (Database.Dsn + (Database.Dsn.Contains('?') ? "&" : "?") + "target_session_attrs=standby", "No suitable host", true),
        })
        {
            var error = await Failure(DbHandle.OpenAsync(dsn));
            Assert.That((error.Kind, error.IsTransient), Is.EqualTo((ErrorKind.Connect, isTransient)), cause);
            Assert.That(error.ToString(), Does.Contain(cause).And.Not.Contain(Secret).And.Not.Contain(server.Password));
        }
    }
}
