using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Support;
using Microsoft.Data.Sqlite;

namespace AsyncDb.Tests.SqliteOnly;

internal sealed class DeterministicFunctionTests : FreshFileFixture
{
    private static readonly string[] Schemas =
    [
        "create index i on t(twice(k))",
        "create index i on t(k) where twice(k) > 0",
        "alter table t add column d as (twice(k))",
    ];

    [Test]
    public async Task A_marked_function_may_be_used_in_the_schema_and_the_error_for_another_names_the_attribute([ValueSource(nameof(Schemas))] string schema)
    {
        await using var db = await Open();
        await db.CreateFunctionAsync("twice", static (long n) => 2 * n);
        await db.ExecAsync(schema).Fails(ErrorKind.Database, Outcome.Failed, "[Deterministic]");

        await db.CreateFunctionAsync("twice", [Deterministic] static (long n) => 2 * n);
        await db.ExecAsync($"{schema}; insert into t(k) values (1), (2)");

        Assert.That(await db.ExecAsync("select k from t where twice(k) = 4").Scalar<int>(), Is.EqualTo(2));
        Assert.That(await db.ExecAsync("pragma integrity_check").Scalar<string>(), Is.EqualTo("ok"));
    }

    [Test]
    public async Task A_handle_on_a_file_whose_schema_uses_a_function_says_what_is_missing([ValueSource(nameof(Schemas))] string schema)
    {
        MakeWithPlainDriver(schema);
        await using var without = await Open();
        await without.ExecAsync("insert into t(k) values (?)", [1]).Fails(ErrorKind.Database, Outcome.Failed, "CreateFunctionAsync");

        await using var db = await DbHandle.OpenAsync(Database.Dsn);
        await db.CreateFunctionAsync("twice", static (long n) => 2 * n);
        await db.ExecAsync("select * from t").Fails(ErrorKind.Database, Outcome.Failed, "[Deterministic]");

        await db.CreateFunctionAsync("twice", Twice);
        Assert.That(await db.ExecAsync("insert into t(k) values (3) returning twice(k)").Scalar<int>(), Is.EqualTo(6));
    }

    [Test]
    public async Task A_pool_works_on_a_file_with_an_index_on_a_marked_function_and_says_so_if_the_mark_is_missing()
    {
        MakeWithPlainDriver($"pragma journal_mode = wal; {Schemas[0]}");
        await using var unmarked = PoolWith(static (long n) => 2 * n);
        var error = Assert.ThrowsAsync<AsyncDbException>(() => unmarked.ExecAsync("select * from t").WaitAsync(Wait.Limit));
        Assert.That(error.Message, Does.Contain("[Deterministic]"));

        await using var pool = PoolWith(Twice);
        await pool.ExecAsync("insert into t values (1), (2)");
        Assert.That(await pool.ExecAsync("select k from t indexed by i where twice(k) = 4").Scalar<int>(), Is.EqualTo(2));
    }

    [TestCase("insert into t values (twice(?))", true)]
    [TestCase("insert into t values (unmarked(?))", false)]
    [TestCase("insert into t values (with_context(?))", false)]
    public async Task Writes_share_commits_only_if_their_function_is_marked_and_takes_no_context(string sql, bool shares)
    {
        await using var db = await Open();
        await db.CreateFunctionAsync("twice", Twice);
        await db.CreateFunctionAsync("unmarked", static (long n) => 2 * n);
        await db.CreateFunctionAsync("with_context", [Deterministic] static (WorkerContext _, long n) => 2 * n);
        await db.ExecAsync(Schemas[0]);
        var before = Commits.Count(Database.FilePath);

        await Task.WhenAll(await Together(db, [.. Enumerable.Range(0, 100).Select(key => sql.Replace("?", $"{key}", StringComparison.Ordinal))]));

        Assert.That(Commits.Count(Database.FilePath) - before, shares ? Is.InRange(1, 70) : Is.EqualTo(100));
        Assert.That(await db.ExecAsync("select sum(k) from t").Scalar<int>(), Is.EqualTo(9900));
    }

    [Test]
    public async Task Functions_that_throw_or_are_slow_give_the_same_replies_and_data_with_and_without_batching()
    {
        var random = new Random(1);
        string[] forms =
        [
            "insert into t(k) values (#)", "insert into t(k) values (#), (picky(# + 1))", "insert or fail into t(k) values (# + 100), (picky(#))",
            "update t set v = picky(k + #)", "update t set k = k + 1 where k = #", "delete from t where k = picky(#)",
            "select sum(picky(k + #)) from t", "select last_insert_rowid(), total_changes(), picky(#)", "insert into t(k) values (slow(#))",
        ];
        var queue = Enumerable.Range(0, 300).Select(_ => forms[random.Next(forms.Length)].Replace("#", $"{random.Next(40)}", StringComparison.Ordinal))
            .Append("select group_concat(k || ':' || ifnull(v, '')) from t").Append("pragma integrity_check").ToArray();

        var (batched, singly) = (await RepliesTo(queue, batching: true), await RepliesTo(queue, batching: false));

        Assert.That(batched, Is.EqualTo(singly));
        Assert.That(singly, Has.Some.Contains("Not this one").And.Some.EqualTo("0 ok"));
    }

    [Deterministic]
    private static long Twice(long n) => 2 * n;

    private static async Task<string[]> RepliesTo(string[] queue, bool batching)
    {
        await using var db = await DbHandle.OpenAsync("sqlite::memory:", new() { Batching = batching });
        await db.CreateFunctionAsync("picky", [Deterministic] static (long n) => n % 13 == 5 ? throw new InvalidOperationException("Not this one.") : n);
        await db.CreateFunctionAsync("slow", [Deterministic] static async (long n) =>
        {
            await Task.Delay(n % 2 == 0 ? 8 : 0);
            return n;
        });
        await db.ExecAsync("create table t(k integer primary key, v); create index plain on t(v); create index i on t(picky(k))");
        return await Task.WhenAll((await Together(db, queue)).Select(async request =>
        {
            try
            {
                var result = await request;
                return $"{result.RowsAffected} {string.Join(' ', result.Rows.SelectMany(row => row.ToArray()))}";
            }
            catch (AsyncDbException error)
            {
                return $"{error.Kind} {error.Outcome} {error.Message}";
            }
        }));
    }

    private DbPool PoolWith(Delegate twice) => new(Database.Dsn, new() { SqlFunctions = new Dictionary<string, Delegate> { ["twice"] = twice } });

    private void MakeWithPlainDriver(string schema)
    {
        using var connection = (SqliteConnection)Database.Connect();
        connection.CreateFunction<long, long>("twice", Twice, isDeterministic: true);
        Run(connection, schema);
    }
}
