using AsyncDb.Sql;
using AsyncDb.Telemetry;
using static AsyncDb.Sql.SqlDialect;

namespace AsyncDb.Tests.Telemetry;

internal sealed class SqlOutlineTests
{
    [TestCase(Sqlite, "select 'it''s', x'ff', 1.5e10, 0xFF, -7, t1.c2, ?1, @p /* a */\r\n from t1", "select ?, x?, ?, ?, -?, t1.c2, ?1, @p from t1")]
    [TestCase(Sqlite, "select \"t\".\"a\", [b] from \"t\" where a = \"text\"", "select \"t\".\"a\", [b] from \"t\" where a = ?")]
    [TestCase(Sqlite, "select 'never ends", "select ?")]
    [TestCase(Postgres, "select \"a\", $1, $x$ b $x$, E'c\\'d', 1_000 /* /* e */ f */ -- g", "select \"a\", $1, ?, ?, ?")]
    [TestCase(Postgres, "select 1 /* never ends", "select ? ?")]
    [TestCase(Postgres, "select 'a\\' b', 'c'", "select ? ...")]
    [TestCase(MySql, "select `a`, \"b\", /*! 'c' */ 1 # d", "select `a`, ?, ? ?")]
    [TestCase(MySql, "select 'C:\\', 'b'", "select ? ...")]
    [TestCase(Generic, "select q'[it's]' from dual", "select q? ...")]
    public void Literals_and_comments_are_masked(SqlDialect dialect, string sql, string expected) => Assert.That(SqlOutline.Mask(sql, dialect), Is.EqualTo(expected));

    [Test]
    public void Long_text_is_cut() =>
        Assert.That(SqlOutline.Mask("select " + string.Join(", ", Enumerable.Range(0, 100_000)), Sqlite), Has.Length.LessThan(2100).And.EndsWith("..."));

    [TestCase("/* a */ (Select (select b from c) from s.\"D e\" f)", "SELECT", null)]
    [TestCase("select (select b from c) from s.\"D e\" f", "SELECT", "s.\"D e\"")]
    [TestCase("update or replace t set a = ?", "UPDATE", "t")]
    [TestCase("insert into t(a) select a from u", "INSERT", "t")]
    [TestCase("select ?; delete from t", "SELECT", null)]
    [TestCase("", null, null)]
    public void A_summary_is_the_first_keyword_and_table(string sql, string operation, string table) =>
        Assert.That((SqlOutline.Operation(sql, Sqlite), SqlOutline.Table(sql, Sqlite)), Is.EqualTo((operation, table)));
}
