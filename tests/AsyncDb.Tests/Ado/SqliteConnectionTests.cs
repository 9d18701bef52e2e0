using System.Data;
using System.Data.Common;
using AsyncDb.Ado;
using AsyncDb.Tests.Support;
using Dapper;
using Microsoft.Data.Sqlite;

namespace AsyncDb.Tests.Ado;

/// <summary>SQLite connections share sessions, and each behaves as if it had its own. Each test runs on the driver too.</summary>
[TestFixture(true)]
[TestFixture(false)]
internal sealed class SqliteConnectionTests(bool isAdapter)
{
    private readonly List<DbConnection> _connections = [];
    private TempFolder _folder;

    [SetUp]
    public void MakeFolder() => _folder = new TempFolder();

    [TearDown]
    public void CloseAll()
    {
        _connections.ForEach(connection => connection.Dispose());
        _connections.OfType<AsyncDbConnection>().ToList().ForEach(AsyncDbConnection.ClearPool);
        _connections.OfType<SqliteConnection>().ToList().ForEach(SqliteConnection.ClearPool);
        _connections.Clear();
        _folder.Dispose();
    }

    [Test]
    public void What_writes_nothing_passes_another_connections_transaction()
    {
        var (writer, other) = (Open(), Open());
        writer.Run($"create table big as {Calls.Numbers(50_000, "n, printf('%0100d', n) as filler")}; create index i on big (n)");
        using var transaction = writer.BeginTransaction();
        writer.Run("insert into big values (0, '')");
        Assert.That(other.Query<long>("select * from big").Count(), Is.EqualTo(50_000));
        other.Run("create table if not exists big (n); create index if not exists i on big (n); drop table if exists missing");
        transaction.Commit();
    }

    [Test]
    public void A_column_named_temp_does_not_lock_others_out_of_shared_memory()
    {
        var name = $"Data Source={Guid.NewGuid():N};Mode=Memory;Cache=Shared";
        Open(name).Run("create table weather (temp real); insert into weather values (1)");
        Assert.That(Open(name).Value("select count(*) from weather"), Is.EqualTo(1));
    }

    [Test]
    public void Two_parameters_with_one_number_never_get_the_same_value()
    {
        var command = Open().Command("select ?1 || $1", ("?1", "a"), ("$1", "b"));
        Assert.That(command.ExecuteScalar, isAdapter ? Throws.InvalidOperationException.With.Message.Contains("same number") : Throws.Nothing);
    }

    [Test]
    public void The_adapter_prefers_the_exact_name_to_none_and_none_to_another_prefix()
    {
        var command = Open().Command("select @p || :q || #r || $s", ("p", 0), ("@p", 1), ("$q", 0), ("q", 2), ("@r", 3), (":s", 4));
        Assert.That(() => command.ExecuteScalar(), isAdapter ? Is.EqualTo("1234") : Throws.InvalidOperationException);
    }

    [Test]
    public void Counts_of_changes_are_the_connections_own()
    {
        var (first, second) = (Open(), Open());
        first.Run("create table t (n); create table log (n); create trigger g after insert on t begin insert into log values (1); end");
        first.Run("create view counts as select changes() || ' ' || total_changes() || ' ' || last_insert_rowid()");
        first.Run("insert into t values (1), (2)");
        second.Run("insert into t values (3), (4), (5)");
        first.Run("insert into log values (0)");
        Assert.That((first.Value("select * from counts"), second.Value("select * from counts")), Is.EqualTo(("1 5 6", "3 6 5")));
    }

    [Test]
    public async Task They_stay_so_after_a_shared_commit_was_undone()
    {
        var connections = Enumerable.Range(0, 16).Select(_ => Open()).ToList();
        connections[0].Run("create table t (n unique on conflict rollback); insert into t values (0)");
        for (var round = 1; round <= 10; round++)
        {
            var writes = connections[1..].Select((connection, n) => connection.ExecuteAsync("insert into t values (@n)", new { n = (100 * round) + n })).ToList();
            Assert.CatchAsync<DbException>(() => connections[0].ExecuteAsync("insert into t values (0)"));
            await Task.WhenAll(writes);
            Assert.That(connections[1..].Select(connection => connection.Value("select total_changes()")), Is.All.EqualTo(round));
        }
    }

    [Test]
    public void A_pragma_lasts_while_Dapper_opens_and_closes_the_connection()
    {
        var connection = Open();
        connection.Close();
        connection.Execute("create table p (id integer primary key); create table c (p references p on delete cascade); insert into p values (1); insert into c values (1)");
        connection.Execute("pragma foreign_keys = off");
        connection.Execute("begin; pragma foreign_keys = on; commit");
        connection.Execute("create table q (id integer primary key); insert into q select * from p; drop table p; alter table q rename to p");
        Assert.That(connection.ExecuteScalar<int>("select count(*) from c"), Is.EqualTo(1));
        connection.Execute("pragma main.foreign_keys(1)");
        Assert.That(connection.ExecuteScalar<int>("pragma foreign_keys"), Is.EqualTo(1));
    }

    [Test]
    public void An_open_database_in_memory_names_no_file([Values("kept.db;Mode=Memory", "kept.db;Mode=Memory;Cache=Shared", ":memory:")] string name)
    {
        var connection = Open($"Data Source={name}");
        Assert.That(connection.DataSource, Is.Empty);
        connection.Close();
        Assert.That(connection.DataSource, Is.EqualTo(name.Split(';')[0]));
    }

    [Test]
    public void A_numeric_column_fills_a_data_table_with_numbers([Values("load", "factory", "own adapter")] string way, [Values] bool intoSet)
    {
        var connection = Open();
        connection.Run("create table t (price numeric(10, 2)); insert into t values (3.75), (10.00), (0.5)");
        using var set = new DataSet();
        var table = set.Tables.Add("Table");
        using var adapter = way == "factory" ? AsyncDbFactory.Instance.CreateDataAdapter() : new OwnAdapter();
        adapter.SelectCommand = connection.Command("select price from t");
        if (way == "load")
        {
            table.Load(adapter.SelectCommand.ExecuteReader());
        }
        else
        {
            Assert.That(intoSet ? adapter.Fill(set) : adapter.Fill(table), Is.EqualTo(3));
        }

        Assert.That(table.Compute("max(price)", null), Is.TypeOf<double>().And.EqualTo(10));
    }

    private DbConnection Open(string name = null)
    {
        name ??= $"Data Source={_folder.PathOf("test.db")}";
        _connections.Add(isAdapter ? new AsyncDbConnection(name) : new SqliteConnection(name));
        _connections[^1].Open();
        return _connections[^1];
    }

    private sealed class OwnAdapter : DbDataAdapter;
}
