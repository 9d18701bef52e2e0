using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Sql;

internal sealed class AtomicScriptTests
{
    private const string Routines = """
        create type mood as enum ('sad');
        create procedure quiet() language plpgsql as $$ begin null; end $$;
        create procedure cheer() language plpgsql as $$ begin alter type mood add value 'glad'; end $$;
        create procedure commits() language plpgsql as $$ begin insert into t values (50); commit; end $$
        """;

    private TestDatabase _database;
    private DbHandle _db;

    private List<int> Keys => _database.Column<int>("select k from t order by k");

    [TearDown]
    public async Task Close()
    {
        await _db.DisposeAsync();
        _database.Dispose();
    }

    [TestCase("do $$ begin null; end $$")]
    [TestCase("call quiet()")]
    [TestCase("reindex table t")]
    [TestCase("cluster t using t_pkey")]
    [TestCase("alter type mood add value 'glad'")]
    public async Task PostgreSQL_undoes_a_script_whose_statements_it_can_run_in_a_transaction(string statement)
    {
        await Open(Engine.Postgres);

        await _db.ExecAsync($"insert into t values (1); {statement}; select 1/0").Fails(ErrorKind.Database, Outcome.Failed, "whole script");

        Assert.That(Keys, Is.Empty);
        Assert.That(await _db.ExecAsync("select cardinality(enum_range(null::mood))").Scalar<int>(), Is.EqualTo(1));
    }

    [Test]
    public async Task A_local_setting_lasts_to_the_end_of_a_script()
    {
        await Open(Engine.Postgres);

        var first = await _db.ExecAsync("set local lock_timeout = '7s'; do $$ begin null; end $$; call quiet(); show lock_timeout");

        Assert.That(first.AndFollowing().Last().Scalar<string>(), Is.EqualTo("7s"));
    }

    [TestCase("vacuum t", new[] { 1, 2 })]
    [TestCase("create index concurrently on t(k)", new[] { 1, 2 })]
    [TestCase("reindex schema public", new[] { 1, 2 })]
    [TestCase("call commits()", new[] { 1, 2, 50 })]
    [TestCase("do $$ begin insert into t values (50); commit; end $$", new[] { 1, 2, 50 })]
    [TestCase("alter type mood add value 'glad'; select 'glad'::mood", new[] { 1, 2 })]
    [TestCase("call cheer(); select 'glad'::mood", new[] { 1, 2 })]
    public async Task A_script_that_PostgreSQL_refuses_in_a_transaction_runs_as_written_and_once(string statement, int[] keys)
    {
        await Open(Engine.Postgres);
        await _db.ExecAsync("create sequence s");

        await _db.ExecAsync($"insert into t values (nextval('s')); {statement}; insert into t values (nextval('s')); select 1/0")
            .Fails(ErrorKind.Database, Outcome.Unknown, "statements before it took effect");

        Assert.That(Keys, Is.EqualTo(keys));
        Assert.That(await _db.AttrAsync("InTransaction"), Is.False);
    }

    [Test]
    public async Task A_refused_statement_gives_one_result_like_any_other()
    {
        await Open(Engine.Postgres);

        var first = await _db.ExecAsync("select 1; alter type mood add value 'glad'; select 'glad'::mood::text; vacuum t; select 2");

        Assert.That(first.AndFollowing().Select(result => string.Join(",", result.Rows.Select(row => row[0]))), Is.EqualTo(new[] { "1", "", "glad", "", "2" }));
    }

    [TestCase("insert into t values (1); insert into nosuch values (1); pragma user_version = 1")]
    [TestCase("pragma user_version = 1; insert into t values (1); insert into nosuch values (1)")]
    [TestCase("insert into t values (1); pragma main.user_version = 1; pragma table_info(t); pragma foreign_keys; select nosuch")]
    [TestCase("insert into t values (1); insert into nosuch values (1); vacuum")]
    public async Task SQLite_undoes_a_script_with_pragmas_that_work_in_a_transaction(string script)
    {
        await Open(Engine.Sqlite);

        await _db.ExecAsync(script).Fails(ErrorKind.Database, Outcome.Failed, "whole script");

        Assert.That(Keys, Is.Empty);
        Assert.That(_database.Scalar<int>("pragma user_version"), Is.Zero);
    }

    [TestCase("pragma foreign_keys = off; insert into t values (1); select nosuch; pragma foreign_keys = on", "except for what precedes statement 2")]
    [TestCase("insert into t values (1); pragma recursive_triggers = on; select nosuch", "except for what it set on the connection")]
    [TestCase("attach ':memory:' as side; insert into t values (1); select nosuch", "except for what it set on the connection")]
    public async Task A_setting_that_outlasts_the_rollback_is_reported(string script, string saying)
    {
        await Open(Engine.Sqlite);

        await _db.ExecAsync(script).Fails(ErrorKind.Database, Outcome.Unknown, saying);

        Assert.That(Keys, Is.Empty);
    }

    [Test]
    public async Task Pragmas_that_SQLite_ignores_in_a_transaction_still_take_effect()
    {
        _database = TestDatabase.Create(Engine.Sqlite);
        _db = await DbHandle.OpenAsync(_database.Dsn);

        await _db.ExecAsync("select 1; pragma cache_size = 9; pragma page_size = 1024; create table t(k); pragma foreign_keys = off; pragma journal_mode = wal");

        var settings = await _db.ExecAsync("pragma page_size; pragma foreign_keys; pragma journal_mode");
        Assert.That(settings.AndFollowing().Select(result => result.Rows[0][0]), Is.EqualTo(new object[] { 1024, 0, "wal" }));
    }

    [Test]
    public async Task A_script_of_pragmas_that_read_takes_no_write_lock()
    {
        await Open(Engine.Sqlite);
        await using var writer = await DbHandle.OpenAsync(_database.Dsn);
        await writer.ExecAsync("begin immediate");
        await _db.SetAttrAsync("BusyTimeout", 0);

        Assert.That((await _db.ExecAsync("pragma user_version; pragma table_info(t)")).Next.Rows, Has.Count.EqualTo(1));
    }

    [Test]
    public async Task In_a_transaction_a_script_with_a_pragma_is_undone_alone()
    {
        await Open(Engine.Sqlite);
        await _db.ExecAsync("begin; insert into t values (1)");

        await _db.ExecAsync("insert into t values (2); pragma user_version = 1; select nosuch").Fails(ErrorKind.Database, Outcome.Failed);

        await _db.CommitAsync();
        Assert.That(Keys, Is.EqualTo(new[] { 1 }));
    }

    [Test]
    public async Task A_script_that_fails_after_committing_earlier_requests_has_taken_effect([Values] Engine engine)
    {
        await Open(engine);
        await _db.ExecAsync("begin; insert into t values (1)");

        await _db.ExecAsync("commit; select nosuch").Fails(ErrorKind.Database, Outcome.Unknown);

        Assert.That(Keys, Is.EqualTo(new[] { 1 }));
    }

    [Test]
    public async Task Changes_that_a_savepoint_of_the_script_can_still_save_are_reported()
    {
        await Open(Engine.Postgres);
        await _db.BeginWorkAsync();

        await _db.ExecAsync("insert into t values (1); savepoint a; select 1/0").Fails(ErrorKind.Database, Outcome.Unknown);

        await _db.ExecAsync("rollback to a; commit");
        Assert.That(Keys, Is.EqualTo(new[] { 1 }));
    }

    [Test]
    public async Task A_transaction_that_a_script_opened_with_a_savepoint_does_not_outlast_its_failure()
    {
        await Open(Engine.Sqlite);

        await _db.ExecAsync("savepoint a; insert into t values (1); select nosuch; release a").Fails(ErrorKind.Database, Outcome.Failed);

        await _db.ExecAsync("insert into t values (2)");
        Assert.That(Keys, Is.EqualTo(new[] { 2 }));
    }

    [Test]
    public async Task An_error_names_the_line_of_the_statement_and_not_of_the_comments_above_it([Values] Engine engine)
    {
        await Open(engine);

        await _db.ExecAsync("select 1;\nselect 2; -- two\n-- three\n/* four\n   five */\nselect nosuch").Fails(ErrorKind.Database, saying: "on line 6");
    }

    private async Task Open(Engine engine)
    {
        _database = TestDatabase.Create(engine);
        _database.Execute($"create table t(k integer primary key); {(engine == Engine.Postgres ? Routines : "")}");
        _db = await DbHandle.OpenAsync(_database.Dsn);
    }
}
