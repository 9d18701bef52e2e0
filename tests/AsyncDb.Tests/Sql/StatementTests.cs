using AsyncDb.Sql;
using static AsyncDb.Sql.SqlDialect;
using static AsyncDb.Sql.StatementKind;

namespace AsyncDb.Tests.Sql;

internal sealed class StatementTests
{
    [TestCase(Sqlite, "select ';', \";\", [;], `;` /* ; */ -- ;\n, 1")]
    [TestCase(Sqlite, "create temp trigger g after insert on t begin select case 1 when 1 then 2 end; delete from t; end")]
    [TestCase(Sqlite, "/* a /* b */ select 1")]
    [TestCase(Postgres, "do $a$ begin perform 1; end $a$")]
    [TestCase(Postgres, "create rule r as on insert to t do (select 1; select 2)")]
    [TestCase(Postgres, "create function f() returns int begin atomic select case when true then 1 end; select 2; end")]
    [TestCase(Postgres, "create procedure p() begin atomic end")]
    [TestCase(Postgres, "create trigger g after insert on t execute function f()")]
    [TestCase(MySql, "select 'a\\';', 5--1, $a$ # ;\n, $a$")]
    [TestCase(Generic, "select 'a\\', $a$;$a$ from #t")]
    public void A_statement_ends_only_at_its_own_semicolon(SqlDialect dialect, string sql) =>
        Assert.That(Texts($"\uFEFF{sql};\r\n; -- nothing\n; select 9; /* nor here */", dialect), Is.EqualTo(new[] { sql, "select 9" }));

    [Test]
    public void Another_provider_gets_a_routine_whole()
    {
        const string Sql = "create definer = me@here procedure p() begin if 1 then select 1; end if; end";
        Assert.That(Texts(Sql + ";", Generic), Is.EqualTo(new[] { Sql }));
    }

    [TestCase(Sqlite, "select 'a; b")]
    [TestCase(Postgres, "select $$a; b")]
    [TestCase(Postgres, "/* a; b")]
    public void What_never_ends_is_left_to_the_database(SqlDialect dialect, string sql) => Assert.That(Texts(sql, dialect), Is.EqualTo(new[] { sql }));

    [TestCase(Postgres, Query, "SELECT 1|(select 1) union select 2|values (1)|table t|select * from t for update|with merge as (select 1) select 2")]
    [TestCase(Sqlite, Query, "/* insert */ select 1|with a as (select (replace(v, 1, 2)) from t), replace as (select 1) select 1")]
    [TestCase(Postgres, Write, "insert into t|merge into t|with a as materialized (delete from t returning k) select 1|with a as (select 1) update t")]
    [TestCase(Postgres, Write, "with a as (with b as (select 1) insert into t table b returning k) table a")]
    [TestCase(Sqlite, Write, "replace into t|with a(n) as (select 1) replace into t")]
    [TestCase(Sqlite, Standalone, "pragma foreign_keys = on|vacuum|attach 'a' as a|detach a")]
    [TestCase(Postgres, Standalone, "vacuum t|create database d|drop tablespace s|create unique index concurrently on t(k)|alter system reset all")]
    [TestCase(Postgres, Standalone, "reindex table t|discard all|call p()|do $$ $$|alter type e add value 'x'|commit prepared 'x'|rollback prepared 'x'")]
    [TestCase(Postgres, Other, "create index on t(k)|discard temp|select 1 into u|with a as (select 1) select 1 into u|prepare transaction as select 1")]
    [TestCase(Postgres, Begin, "begin|start transaction read only")]
    [TestCase(Postgres, Commit, "commit|end work|prepare transaction 'x'|commit and chain")]
    [TestCase(Postgres, Rollback, "rollback|abort")]
    [TestCase(Sqlite, RollbackTo, "rollback to a|rollback transaction to savepoint a")]
    [TestCase(Sqlite, Savepoint, "savepoint a")]
    [TestCase(Sqlite, Release, "release a")]
    public void The_words_give_the_kind(SqlDialect dialect, StatementKind kind, string statements) => Assert.That(
        statements.Split('|').Where(sql => SqlScript.Parse(sql, dialect, ArgumentStyle.None).Statements.Single().Kind != kind), Is.Empty);

    [TestCase("commit and chain", true)]
    [TestCase("rollback work and chain", true)]
    [TestCase("commit and no chain", false)]
    public void Chaining_is_noticed(string sql, bool chains) =>
        Assert.That(SqlScript.Parse(sql, Postgres, ArgumentStyle.None).Statements.Single().Chains, Is.EqualTo(chains));

    private static string[] Texts(string sql, SqlDialect dialect) =>
        [.. SqlScript.Parse(sql, dialect, ArgumentStyle.None).Statements.Select(statement => statement.Text)];
}
