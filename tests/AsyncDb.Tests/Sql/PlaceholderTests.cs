using AsyncDb.Sql;

namespace AsyncDb.Tests.Sql;

internal sealed class PlaceholderTests
{
    [TestCase("select '?', ? as \"a?\" /* ? */", new[] { 0 })]
    [TestCase("select [?], `?`, 'it''s ?', ? -- ?", new[] { 0 })]
    [TestCase("select ?2, ?1", new[] { 0, 1 })]
    [TestCase("select ?3, ?", new[] { -1, -1, 2, 3 })]
    [TestCase("select $2, $1, $2", new[] { 1, 0 })]
    [TestCase("select @a, :b, $a, @a", new[] { 0, 1, 0 })]
    [TestCase("select a$1, '\\', ?", new[] { 0 })]
    public void SQLite_text_stays_as_written(string sql, int[] slots)
    {
        var statement = SqlScript.Parse(sql, SqlDialect.Sqlite, ArgumentStyle.Positional).Statements.Single();
        Assert.That(statement.Text, Is.EqualTo(sql));
        Assert.That(statement.Slots, Is.EqualTo(slots));
    }

    [TestCase("select '?', ? as \"a?\" /* ? /* ? */ ? */", "select '?', $1 as \"a?\" /* ? /* ? */ ? */", 1)]
    [TestCase(@"select '{""x"":1}'::jsonb ? $1, $$?$$, E'\'?'", null, 1)]
    [TestCase("select E'a'\n'\\'?', $t$ $$ ? $t$, '\\', ?", "select E'a'\n'\\'?', $t$ $$ ? $t$, '\\', $1", 1)]
    [TestCase("select j ?? ?, j ??| ?::text[], j @?? ?", "select j ? $1, j ?| $2::text[], j @? $3", 3)]
    [TestCase("select 1 limit?offset?", "select 1 limit $1 offset $2", 2)]
    [TestCase("select $3, $1, $3", "select $2, $1, $2", 3)]
    [TestCase("select ?2, ?1, @a", "select $2, $1, @a", 2)]
    public void PostgreSQL_gets_positional_placeholders_as_dense_numbers(string sql, string expected, int slots)
    {
        var script = SqlScript.Parse(sql, SqlDialect.Postgres, ArgumentStyle.Positional);
        Assert.That((script.Statements.Single().Text, script.SlotCount), Is.EqualTo((expected ?? sql, slots)));
    }

    [TestCase("select @a::int, :b, :a, j ? 'x'", "select $1::int, $2, $1, j ? 'x'", "a b")]
    [TestCase("select a[1:n], a[m:n], a[:i], a[:i:n], array[:i, :j]", "select a[1:n], a[m:n], a[$1], a[$1:n], array[$1, $2]", "i j")]
    [TestCase("select array[case when :a then :b end]", "select array[case when $1 then $2 end]", "a b")]
    [TestCase("select v @@to_tsquery(@q), a @> @b, a<@array[1], k<@b, @ -1", "select v @@to_tsquery($1), a @> $2, a<@array[1], k<$2, @ -1", "q b")]
    [TestCase("select f(x := :x), json_object('k':v)", "select f(x := $1), json_object('k':v)", "x")]
    public void PostgreSQL_names_are_told_from_operators(string sql, string expected, string names)
    {
        var script = SqlScript.Parse(sql, SqlDialect.Postgres, ArgumentStyle.Named);
        Assert.That(script.Statements.Single().Text, Is.EqualTo(expected));
        Assert.That(script.SlotNames, Is.EqualTo(names.Split(' ')));
    }

    [TestCase("select j ? 'x', @a, :b", 0)]
    [TestCase("select $1, $2", 2)]
    [TestCase("prepare p as select $1", 0)]
    [TestCase("create or replace function f(int) returns int return $1", 0)]
    public void Without_arguments_PostgreSQL_text_stays_as_written(string sql, int slots)
    {
        var script = SqlScript.Parse(sql, SqlDialect.Postgres, ArgumentStyle.None);
        Assert.That((script.Statements.Single().Text, script.SlotCount), Is.EqualTo((sql, slots)));
    }

    [TestCase("select ?, `?`, 'a\\'?', @x, @@y, ? # ?", ArgumentStyle.Positional, "select @p1, `?`, 'a\\'?', @x, @@y, @p2 # ?")]
    [TestCase("select @x, @@y, :x, 'u'@host", ArgumentStyle.Named, "select @p1, @@y, @p1, 'u'@host")]
    public void Other_providers_get_named_parameters(string sql, ArgumentStyle style, string expected) =>
        Assert.That(SqlScript.Parse(sql, SqlDialect.MySql, style).Statements.Single().Text, Is.EqualTo(expected));

    [Test]
    public void Slots_run_across_a_script([Values] SqlDialect dialect)
    {
        var bare = SqlScript.Parse("select ?, ?; select ?", dialect, ArgumentStyle.Positional);
        var named = SqlScript.Parse("select @a, @b; select :b", dialect, ArgumentStyle.Named);
        Assert.That(bare.Statements.Select(statement => statement.Slots), Is.EqualTo(new int[][] { [0, 1], [2] }));
        Assert.That(named.Statements.Select(statement => statement.Slots), Is.EqualTo(new int[][] { [0, 1], [1] }));
    }

    [TestCase("select ?0", "number from 1")]
    [TestCase("select $99999999999999999999", "number from 1")]
    [TestCase("select ?, @a", "mixes named")]
    [TestCase("select ?; select ?1", "order of its arguments")]
    [TestCase("select $2, ?1", "same argument")]
    [TestCase("select 1\0; drop table t", "NUL at character 9")]
    public void Unclear_SQL_is_refused(string sql, string cause)
    {
        var error = Assert.Throws<RequestException>(() => SqlScript.Parse(sql, SqlDialect.Sqlite, ArgumentStyle.Positional)).Error;
        Assert.That(error.Kind, Is.EqualTo(ErrorKind.Usage));
        Assert.That(error.Message, Does.Contain(cause));
    }

    [Test]
    public void A_short_script_cannot_demand_huge_tables() => Assert.That(
        () => SqlScript.Parse(string.Concat(Enumerable.Repeat("select ?65535;", 1000)), SqlDialect.Sqlite, ArgumentStyle.Positional),
        Throws.TypeOf<RequestException>().With.Message.Contains("skip too many"));

    [Test]
    public void An_offset_in_rewritten_text_leads_back_to_the_script()
    {
        const string Sql = "select 1;\n select @first,:second, oops";
        var statement = SqlScript.Parse(Sql, SqlDialect.Postgres, ArgumentStyle.Named).Statements[1];
        Assert.That(statement.OffsetInScript(statement.Text.IndexOf("oops", StringComparison.Ordinal)), Is.EqualTo(Sql.Length - 4));
        Assert.That(statement.OffsetInScript(statement.Text.IndexOf("$2", StringComparison.Ordinal)), Is.EqualTo(Sql.IndexOf(':')));
    }
}
