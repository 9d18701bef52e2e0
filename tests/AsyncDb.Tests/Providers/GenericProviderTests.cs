using AsyncDb.Sql;
using AsyncDb.Tests.Support;
using AsyncDb.Worker.Drivers.Provider;
using Microsoft.Data.Sqlite;

namespace AsyncDb.Tests.Providers;

/// <summary>Through <c>provider:</c>, these two are providers of which nothing is known, and they treat errors differently.</summary>
[TestFixture(Engine.Sqlite, "Microsoft.Data.Sqlite.SqliteFactory")]
[TestFixture(Engine.Postgres, "Npgsql.NpgsqlFactory")]
internal sealed class GenericProviderTests(Engine engine, string factory)
{
    private TestDatabase _database;
    private DbHandle _db;

    private List<int> Keys => _database.Column<int>("select k from t order by k");

    [SetUp]
    public void Open()
    {
        _database = TestDatabase.Create(engine);
        _database.Execute("create table t (k int primary key, v text)");
        _db = DbHandle.Open($"provider:{factory};{_database.ConnectionString}");
    }

    [TearDown]
    public async Task Close()
    {
        await _db.DisposeAsync();
        _database.Dispose();
    }

    [Test]
    public async Task Statements_streams_and_bulk_writes_run()
    {
        Assert.That((await _db.ExecAsync("insert into t values (?, 'C:\\'), (?, ?)", [1, 2, null])).RowsAffected, Is.EqualTo(2));
        Assert.That(await _db.ExecManyAsync("insert into t values (?, ?)", [[3, "c"], [4, null]]), Is.EqualTo(2));
        Assert.That(await _db.StreamAsync("select v from t order by k").Select(row => row[0]).ToListAsync(), Is.EqualTo(new[] { "C:\\", null, "c", null }));
        Assert.That(await _db.StAttrAsync("NULLABLE"), Has.Length.EqualTo(1));
        await _db.PingAsync();
    }

    [Test]
    public async Task Transaction_control_in_SQL_goes_through_the_provider()
    {
        await _db.ExecAsync("begin; insert into t values (1, 'a')");
        Assert.That(Keys, Is.Empty);
        await _db.CommitAsync();
        await _db.BeginWorkAsync();
        await _db.ExecAsync("insert into t values (2, 'b'); rollback");

        Assert.That(await _db.AttrAsync("InTransaction"), Is.False);
        Assert.That(Assert.ThrowsAsync<AsyncDbException>(() => _db.ExecAsync("begin read only")).Kind, Is.EqualTo(ErrorKind.Usage));
        Assert.That(Keys, Is.EqualTo(new[] { 1 }));
    }

    [Test]
    public async Task An_error_fails_the_transaction_unless_a_savepoint_takes_it_back([Values] bool recovers)
    {
        await _db.ExecAsync("begin; insert into t values (1, 'a'); savepoint before_it");
        Assert.ThrowsAsync<AsyncDbException>(() => _db.ExecAsync("insert into t values (1, 'b')"));
        await _db.PingAsync();
        if (recovers)
        {
            await _db.ExecAsync("rollback to savepoint before_it; commit");
        }
        else
        {
            Assert.That(Assert.ThrowsAsync<AsyncDbException>(() => _db.CommitAsync()).Kind, Is.EqualTo(ErrorKind.TransactionAborted));
        }

        Assert.That(Keys, Has.Count.EqualTo(recovers ? 1 : 0));
    }

    [Test]
    public async Task A_nested_scope_takes_an_error_back_and_the_outer_one_commits()
    {
        await _db.InTransactionAsync(async outer =>
        {
            await outer.ExecAsync("insert into t values (1, 'a')");
            await using (var inner = await outer.BeginScopeAsync())
            {
                Assert.ThrowsAsync<AsyncDbException>(() => inner.ExecAsync("insert into t values (2, 'b'); insert into t values (1, 'c')"));
            }

            await outer.InTransactionAsync(inner => inner.ExecAsync("insert into t values (3, 'd')"));
        });
        Assert.That(Keys, Is.EqualTo(new[] { 1, 3 }));
    }

    [TestCase("select 1", Outcome.Failed, 0)]
    [TestCase("create table u (k int)", Outcome.Unknown, 1)]
    public void A_script_is_all_or_nothing_only_without_DDL(string middle, Outcome outcome, int rows)
    {
        var error = Assert.ThrowsAsync<AsyncDbException>(() => _db.ExecAsync($"insert into t values (1, 'a'); {middle}; insert into t values (1, 'b')"));
        Assert.That((error.Outcome, Keys.Count), Is.EqualTo((outcome, rows)));
    }

    [Test]
    public async Task A_cancelled_write_is_not_said_to_have_had_no_effect()
    {
        // One provider obeys the cancel; the other ignores it, and its worker is killed.
        const string Sql = "insert into t with recursive n(i) as (select 1 union all select i + 1 from n) select 1, 'a' from n where i < 0";
        using var source = new CancellationTokenSource();
        await _db.PingAsync();
        var write = _db.ExecAsync(Sql, default, source.Token);
        await Wait.Until(
            () => engine == Engine.Postgres ? _database.Scalar<int>("select count(*) from pg_locks where relation = 't'::regclass") > 0 : IsLocked(),
            "the write runs");
        await source.CancelAsync();

        Assert.That(Assert.ThrowsAsync<AsyncDbException>(() => write).Outcome, Is.EqualTo(Outcome.Unknown));
    }

    [TestCase('?', "select ?, '@p1', ?, ?")]
    [TestCase(':', "select :p1, '@p1', :p2, :p3")]
    public void A_provider_with_another_marker_gets_a_parameter_for_each_use(char sign, string expected)
    {
        using var connection = _database.Connect();
        using var command = connection.CreateCommand();
        var statement = SqlScript.Parse("select ?2, '@p1', ?1, ?2", SqlDialect.Generic, ArgumentStyle.Positional).Statements[0];

        Assert.That(new ParameterStyle(sign).Apply(command, statement), Is.EqualTo(new[] { 1, 0, 1 }));
        Assert.That(command.CommandText, Is.EqualTo(expected));
    }

    private bool IsLocked()
    {
        using var connection = (SqliteConnection)_database.Connect();
        return SQLitePCL.raw.sqlite3_exec(connection.Handle, "begin immediate; rollback") == SQLitePCL.raw.SQLITE_BUSY;
    }
}
