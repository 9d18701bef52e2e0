using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Behaviour;

/// <summary>Each test starts with <c>t(k, v)</c>, whose keys are 1, 2, 3 and NULL.</summary>
[TestFixture("sqlite")]
[TestFixture("postgres")]
[TestFixture("mysql")]
[TestFixture("other")]
[Parallelizable]
public sealed class BoundSqlTests(string kind)
{
    private static readonly string[] Awkward = ["a'b", "a\"b", "a`b", "a]b", "a?b", "a$1", "@a", "a -- b", "/* a", "a;b", "a.b", "select", "Äß 日本"];

    private TestDatabase _database;
    private string _dsn;
    private DbHandle _db;

    [OneTimeSetUp]
    public void Open()
    {
        _database = kind == "mysql" ? null : TestDatabase.Create(kind == "postgres" ? Engine.Postgres : Engine.Sqlite);
        _dsn = kind switch
        {
            "mysql" => MariaDbServer.Shared.Dsn(MariaDbServer.Shared.CreateDatabase()),
            "other" => $"provider:Microsoft.Data.Sqlite.SqliteFactory;{_database.ConnectionString}",
            _ => _database.Dsn,
        };
        _db = DbHandle.Open(_dsn);
    }

    [SetUp]
    public Task MakeTable() =>
        _db.ExecAsync("drop table if exists t; create table t(k integer, v text); insert into t values (1, 'a'), (2, 'b'), (3, 'c'), (null, 'n')");

    [OneTimeTearDown]
    public async Task Close()
    {
        await _db.DisposeAsync();
        _database?.Dispose();
    }

    [Test]
    public async Task What_a_hole_holds_stays_a_value()
    {
        foreach (var text in Awkward.Concat(["x' or '1' = '1", @"a\", "{0}", null]))
        {
            Assert.That(await _db.QuerySingleAsync<string>($"insert into t values ({9},{text}); select v from t where k={9}; delete from t where k = {9}"), Is.EqualTo(text));
        }

        Assert.That(await Values($"v like {$"%{'b'}%"}"), Is.EqualTo("b"));
        Assert.That(await _db.QueryAsync<string>($"select v from t order by v limit{1}offset{2}"), Is.EqualTo(new[] { "c" }));
    }

    [Test]
    public async Task A_name_stays_a_name()
    {
        foreach (var text in kind == "other" ? Awkward : [.. Awkward, @"a\"])
        {
            var name = BoundSql.Name(text);
            await _db.ExecuteAsync($"create table {name}({name} integer); insert into {name} values ({5})");
            var row = await _db.QuerySingleAsync<DbRow>($"select {name}.{name} from {name} where {name} > {0}");
            Assert.That((row.Columns[0].Name, row.Get<int>(0)), Is.EqualTo((text, 5)));
        }

        await (kind == "other"
            ? _db.QueryAsync<string>($"select {BoundSql.Name(@"a\")} from t").Fails(ErrorKind.Usage, Outcome.NotRun, "backslash")
            : _db.QueryAsync<string>($"select {BoundSql.Name("missing")} from t").Fails(ErrorKind.Database, saying: "missing"));
    }

    [Test]
    public async Task Lists_are_right_for_in_and_not_in()
    {
        foreach (var (keys, inside, outside) in new (int?[], string, string)[] { ([], "", "abcn"), ([2], "b", "ac"), ([3, 9, 1], "ac", "b"), ([1, null], "a", "") })
        {
            var list = BoundSql.List(keys);
            Assert.That(await Values($"k in {list}"), Is.EqualTo(inside));
            Assert.That(await Values($"k NOT /* ? */ IN{list} and v <> {"z"}"), Is.EqualTo(outside));
            Assert.That(await Values($"not k + 0 in\n{list}"), Is.EqualTo(outside));
        }

        Assert.That(await Values($"v in {BoundSql.List(new HashSet<string> { "a", "c", "x" })} and v not in {BoundSql.List<string>([])}"), Is.EqualTo("ac"));
        Assert.That(await Values($"(k, v) in {BoundSql.List<BoundSql>([$"({1}, {"a"})", $"({2}, {"x"})"])}"), Is.EqualTo("a"));
        Assert.That(await Values($"(k, v) not in ({BoundSql.List<object>([1, "a"])})"), Is.EqualTo("bcn"));
    }

    [Test]
    public async Task A_list_is_as_long_as_given_anywhere_but_after_in()
    {
        await _db.ExecuteAsync($"create table three(a integer, b integer, c integer); insert into three values -- in\n{BoundSql.List([1, 2, 3])}");
        Assert.That(await _db.QuerySingleAsync<(int, int, int)>("select * from three"), Is.EqualTo((1, 2, 3)));
    }

    [Test]
    public async Task A_list_may_reach_the_limit_of_the_database()
    {
        var length = kind switch { "postgres" => 65_535, "sqlite" => 32_766, _ => 2_000 };
        Assert.That(await Values($"k in {BoundSql.List(Enumerable.Range(2, length))}"), Is.EqualTo("bc"));
    }

    [Test]
    public async Task A_hole_in_quotes_or_a_comment_is_refused_with_the_right_form()
    {
        BoundSql[] everywhere = [$"v like '%{"a"}%'", $"v = \"{"a"}\"", $"v = 'it''s {1}'", $"true -- {1}", $"true /* {1} */", $"v = '{BoundSql.Name("v")}'", $"v = '{BoundSql.List<int>([])}'"];
        BoundSql[] here = kind switch
        {
            "sqlite" => [$"[{1}] = 1", $"`{1}` = 1"],
            "postgres" => [$"v = $a${1}$a$", $@"v = e'\'{1}'", $"true /* /* */ {1} */"],
            "mysql" => [$"true # {1}", $@"v = '\'{1}'"],
            _ => [],
        };
        foreach (var condition in everywhere.Concat(here))
        {
            await _db.ExecuteAsync($"delete from t where k > {0} or {condition}").Fails(ErrorKind.Usage, Outcome.NotRun, "Hole 2 of the SQL is inside quotes or a comment");
        }

        Assert.That(await Values($"v <> '?''' /* ' */ -- '\n and v <> {"a"}"), Is.EqualTo("bcn"));
    }

    [Test]
    public async Task Other_likely_mistakes_are_refused_with_the_right_form()
    {
        int[] keys = [1];
        await Values($"k in {keys}").Fails(ErrorKind.Usage, Outcome.NotRun, "BoundSql.List(ids)");
        await Values($"k not in ({keys})").Fails(ErrorKind.Usage, Outcome.NotRun, "BoundSql.List(ids)");
        await Values($"k in ({BoundSql.List(keys)})").Fails(ErrorKind.Usage, Outcome.NotRun, "own parentheses");
        await Values($"k = {1} or k = $1").Fails(ErrorKind.Usage, Outcome.NotRun, "placeholder beside its holes");
        await _db.QueryAsync<int>($"select k from t{BoundSql.Name("2024")}").Fails(ErrorKind.Usage, Outcome.NotRun, "touches a word");
        Assert.That(() => BoundSql.List("1,2"), Throws.ArgumentException);
        Assert.That(() => BoundSql.Name("a\0"), Throws.ArgumentException);
    }

    [Test]
    public async Task Sorting_by_a_value_is_refused_with_the_right_form()
    {
        BoundSql[] sorts =
        [
            $"{"v"}", $"{1} desc", $"{"v"} {"desc"}", $"/* , */ {"v"}, k", $"{"v"} limit 1", $"coalesce(k, {0}), {"v"};",
            $"{BoundSql.Name("k")}, {"v"} asc", $"(select max(k) from t limit 1), {"v"}", $"k, row_number() over (order by {"v"})",
            $"{"v"} collate nocase", $"{"v"} collate pg_catalog.c collate nocase desc",
        ];
        foreach (var sort in sorts)
        {
            await _db.QueryAsync<string>($"select v from t ORDER BY {sort}").Fails(ErrorKind.Usage, Outcome.NotRun, "order by {BoundSql.Name(column)}");
        }
    }

    [Test]
    public async Task A_value_may_be_part_of_a_sort_term_or_follow_the_clause()
    {
        Assert.That(await Sorted($"{0} - k"), Is.EqualTo("cba"));
        Assert.That(await Sorted($"k = {2} desc, {0} - k"), Is.EqualTo("bca"));
        Assert.That(await Sorted($"nullif(k, {9}), coalesce(k, {1}, {2}) limit {2}"), Is.EqualTo("ab"));
        if (kind == "sqlite")
        {
            Assert.That(await Sorted($"{"B"} collate nocase = v desc, k"), Is.EqualTo("bac"));
        }

        Assert.That(await Sorted($"k; select {"d"}, {"e"}"), Is.EqualTo("abcd"));
        Assert.That(await Sorted(kind == "postgres" ? (BoundSql)$"array[k, {1}] offset {1}" : (BoundSql)$"k limit {1}, {2}"), Is.EqualTo("bc"));
        Assert.That(await _db.QueryAsync<string>($"select (select v from t order by v limit 1), {"x"}"), Is.EqualTo(["a"]));

        async Task<string> Sorted(BoundSql sort) => string.Concat(await _db.QueryAsync<string>($"select v from t where k > 0 order by {sort}"));
    }

    [Test]
    public async Task A_question_mark_is_an_operator_on_postgres_and_a_mistake_elsewhere()
    {
        if (kind != "postgres")
        {
            await Values($"k = ? or k = {1}").Fails(ErrorKind.Usage, Outcome.NotRun, "placeholder beside its holes");
            return;
        }

        string[] names = ["a", "c"];
        Assert.That(await Values($"jsonb_build_object(v, 1) ?{"b"}"), Is.EqualTo("b"));
        Assert.That(await Values($"jsonb_build_object(v, 1) ?| {names} and to_jsonb(k) @? '$ ? (@ > 1)'"), Is.EqualTo("c"));
        Assert.That(await Values($"jsonb_build_object(v, 1) ? 'a' and k not in {BoundSql.List<int>([])}"), Is.EqualTo("a"));
        Assert.That(await _db.QueryAsync<bool>($"select '[\"a\"]'::jsonb ? 'a'; select {1}::int = 2"), Is.EqualTo(new[] { true, false }));
    }

    [Test]
    public async Task Parts_join_without_changing_each_other()
    {
        BoundSql some = $"k > {1}";
        var fewer = some + $" and {BoundSql.Raw("v <> 'c'")}{default(BoundSql)}";
        Assert.That((await Values(fewer), await Values(some)), Is.EqualTo(("b", "bc")));
    }

    [Test]
    public async Task Its_statement_works_in_every_kind_of_request()
    {
        BoundSql update = $"update t set {BoundSql.Name("k")} = k + {1} where k not in {BoundSql.List<int>([])} and v in {BoundSql.List(["a", "x", "y"])}";
        var (sql, args) = update;
        var batch = new StatementBatch();
        batch.Add(sql, args);
        await using var pool = new DbPool(_dsn);
        await pool.ExecBatchAsync(batch);
        await pool.ExecManyAsync(sql, [args]);
        await pool.InTransactionAsync(scope => scope.ExecAsync(sql with { Sql = "/* tagged */ " + sql.Sql }, args));
        await _db.FuncInTransactionAsync<long>(static (WorkerTransaction tx) =>
        {
            var (inner, values) = (BoundSql)$"update t set {BoundSql.Name("k")} = k + {1} where k not in {BoundSql.List<int>([])} and v = 'a'";
            return tx.Exec(inner, values).RowsAffected;
        });
        await pool.ExecAsync(sql with { Sql = sql.Sql.ToUpperInvariant() }, args).Fails(ErrorKind.Usage, Outcome.NotRun, "was changed");
        Assert.That(await Values($"k = 5"), Is.EqualTo("a"));
    }

    [Test]
    public async Task ExecAsync_takes_an_interpolated_string_as_written()
    {
        var table = "t";
        Assert.That((await _db.ExecAsync($"select count(*) from {table}")).Scalar<int>(), Is.EqualTo(4));
    }

    [Test]
    public async Task Lists_of_any_length_leave_few_statements_in_the_cache()
    {
        var cached = new HashSet<string>();
        for (var length = 0; length < 1500; length += 1 + (length / 20))
        {
            var (sql, args) = (BoundSql)$"select count(*) from t where k in {BoundSql.List(Enumerable.Range(1, length))} and k not in {BoundSql.List(Enumerable.Repeat(2, 1 + (length / 3)))}";
            Assert.That(await _db.QuerySingleAsync<int>(sql, args), Is.EqualTo(length switch { 0 => 0, < 3 => 1, _ => 2 }));
            cached.Add(sql.PlanEachTime ? "" : sql.Sql);
        }

        Assert.That(cached, Has.Count.InRange(2, 12));
    }

    [Test]
    public async Task Lists_of_mixed_types_stay_out_of_the_cache()
    {
        foreach (var items in new object[][] { [1, null, 3], [1, 3L] })
        {
            var (sql, args) = (BoundSql)$"select count(*) from t where k in {BoundSql.List(items)}";
            Assert.That((await _db.QuerySingleAsync<int>(sql, args), sql.PlanEachTime), Is.EqualTo((2, true)));
        }
    }

    [Test]
    public async Task A_sole_item_matches_the_same_rows_beside_a_longer_list()
    {
        await _db.ExecAsync("create table measured(r real); insert into measured values (0.1)");
        var written = await _db.QuerySingleAsync<int>("select count(*) from measured where r in (?) and 1 in (?, ?)", [0.1m, 1, 2]);
        var listed = await _db.QuerySingleAsync<int>($"select count(*) from measured where r in {BoundSql.List([0.1m])} and 1 in {BoundSql.List([1, 2])}");
        Assert.That(listed, Is.EqualTo(written));
    }

    private async Task<string> Values(BoundSql condition) => string.Concat(await _db.QueryAsync<string>($"select v from t where {condition}\norder by v"));
}
