namespace AsyncDb.Tests.Behaviour;

public sealed partial class ExecutorTests
{
    [Test]
    public async Task A_script_gives_one_result_for_each_statement_in_order()
    {
        var first = await Db.ExecAsync("insert into t(k) values (1), (2); select k from t order by k;; -- a; comment\n update t set v = ';'; select v from t where k = 1;");

        Assert.That(
            first.AndFollowing().Select(result => (result.RowsAffected, string.Join(",", result.Rows.Select(row => row[0])))),
            Is.EqualTo(new[] { (2L, ""), (0L, "1,2"), (2L, ""), (0L, ";") }));
    }

    [Test]
    public async Task An_error_after_a_select_reaches_the_caller_says_which_statement_and_undoes_the_script()
    {
        await Db.ExecAsync("insert into t(k) values (7)");
        var error = await Fails(
            db => db.ExecAsync("select 0; insert into t(k) values(8);\ninsert into t(k) values(7); insert into t(k) values(9)"),
            ErrorKind.Database,
            Outcome.Failed,
            "statement 3 of 4, on line 2");

        Assert.That(error.StatementIndex, Is.EqualTo(2));
        Assert.That(await Keys(), Is.EqualTo(new[] { 7 }));
    }

    [Test]
    public async Task A_script_can_use_what_it_has_just_created()
    {
        var first = await Db.ExecAsync("create table made(n integer); insert into made values (?); select n from made; drop table made", [4]);

        Assert.That(first.Next.Next.Scalar<int>(), Is.EqualTo(4));
    }

    [Test]
    public async Task Arguments_run_through_the_statements_of_a_script()
    {
        await Db.ExecAsync("insert into t values (?, ?); insert into t values (?, ?)", [1, "a", 2, "b"]);
        await Db.ExecAsync("insert into t values (@k, 'c'); update t set v = v || :tail where k = @k", [new NamedArg("tail", "d"), new NamedArg("k", 3)]);

        Assert.That(await Db.ExecAsync("select v from t order by k").Column<string>(), Is.EqualTo(new[] { "a", "b", "cd" }));
    }

    [Test]
    public async Task A_script_with_too_few_arguments_does_not_start()
    {
        await Fails(db => db.ExecAsync("insert into t(k) values (?); insert into t(k) values (?)", [1]), ErrorKind.Usage, Outcome.NotRun);

        Assert.That(await Keys(), Is.Empty);
    }

    [Test]
    public async Task Semicolons_in_the_body_of_a_trigger_do_not_end_it()
    {
        var trigger = IsSqlite
            ? "create trigger mark after insert on t begin update t set v = 'a'; update t set v = case when v = 'a' then 'a;b' end; end"
            : """
              create or replace function mark() returns trigger language plpgsql as $$ begin new.v := 'a;b'; return new; end $$;
              create trigger mark before insert on t for each row execute function mark()
              """;
        await Db.ExecAsync($"{trigger}; insert into t(k) values (1)");

        Assert.That(await Db.ExecAsync("select v from t").Scalar<string>(), Is.EqualTo("a;b"));
    }

    [Test]
    public async Task Text_without_a_statement_gives_an_empty_result([Values("", " ; ", "-- nothing", "/* nothing */")] string sql)
    {
        var result = await Db.ExecAsync(sql);

        Assert.That((result.Columns.Count, result.Rows.Count, result.RowsAffected, result.Next), Is.EqualTo((0, 0, 0L, (DbResult)null)));
    }
}
