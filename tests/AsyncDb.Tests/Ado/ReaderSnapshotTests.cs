using System.Data;
using System.Data.Common;
using AsyncDb.Ado;
using AsyncDb.Tests.Support;
using Dapper;

namespace AsyncDb.Tests.Ado;

/// <summary>What a query sees inside the loop over a SQLite reader, while another connection commits.</summary>
internal sealed class ReaderSnapshotTests : ReaderLoopFixture
{
    [Test]
    public async Task It_sees_the_readers_snapshot_until_the_last_row([Values] Way way)
    {
        var connection = Open(way);
        string[] readers = [Rows, $"select 1; {Rows}", "select n, zeroblob(400000) from t"];
        foreach (var (sql, behavior) in readers.SelectMany(sql => new[] { (sql, CommandBehavior.Default), (sql, CommandBehavior.SequentialAccess) }))
        {
            var before = Other.Value(Count);
            using var reader = connection.Reader(sql, behavior);
            _ = sql.Contains(';', StringComparison.Ordinal) && reader.NextResult();
            reader.Read();
            Other.Run("insert into t values (3)");
            Assert.That(reader.GetColumnSchema(), Is.Not.Empty);
            Assert.That(connection.Value($"{Count} where changes() >= 0"), Is.EqualTo(before), sql);
            Assert.Catch<DbException>(() => connection.Value("select missing from t"));
            Assert.That(connection.Query<long>(Rows).Count(), Is.EqualTo(before), sql);
            Assert.That(connection.Value(Count), Is.EqualTo(before), sql);
            while (reader.Read())
            {
            }

            Assert.That(connection.Value(Count), Is.EqualTo((long)before + 1), sql);
        }

        connection.Reader(Rows).Dispose();
        await Wait.Until(IsCheckpointed, "the end of the snapshot");
    }

    [Test]
    public void It_sees_the_connections_own_write([Values] Way way)
    {
        var connection = Open(way);
        foreach (var n in connection.Query<long>($"{Rows} limit 1", buffered: false))
        {
            connection.Run("insert into t values (3)");
            Assert.That((connection.Value(Count), Other.Value(Count)), Is.EqualTo((3L, 3L)));
        }

        Assert.That(Other.Value(Count), Is.EqualTo(3));
    }

    [Test]
    public void A_reader_of_no_table_has_no_snapshot([Values] Way way)
    {
        var connection = Open(way);
        using var reader = connection.Reader("values (1), (2)");
        reader.Read();
        var before = (connection.Value(Count), connection.QuerySingle<long>(Count));
        Other.Run("insert into t values (3)");
        Assert.That((before, connection.Value(Count)), Is.EqualTo(((2L, 2L), 3L)));
    }

    [Test]
    public void A_reader_that_fails_leaves_no_snapshot(
        [Values] Way way, [Values("select missing from t", "select json(n || '{') from t", "select json(iif(n = 1, n, '{')) from t")] string sql)
    {
        var connection = Open(way);
        Assert.Catch<DbException>(() => connection.Reader(sql).Cast<object>().ToList());
        var before = connection.QuerySingle<long>(Count);
        Other.Run("insert into t values (3)");
        Assert.That((before, connection.QuerySingle<long>(Count)), Is.EqualTo((2L, 3L)));
    }

    [Test]
    public void A_log_that_another_program_has_just_turned_on_counts([Values] Way way, [Values(Rows, "select n, zeroblob(400001) from t")] string sql)
    {
        Other.Run("pragma journal_mode = delete");
        var connection = Open(way);

        // From now on a large result streams at once.
        connection.Query(sql);
        Other.Run("pragma journal_mode = wal");
        using var reader = connection.Reader(sql);
        Other.Run("insert into t values (3)");
        Assert.That((connection.Value(Count), reader.Cast<object>().Count()), Is.EqualTo((2L, 2)));
    }

    [Test]
    public void A_batch_of_queries_sees_the_snapshot_too([Values(Way.Pool, Way.Pinned, Way.Handle)] Way way, [Values(1, 900_000)] int rowBytes)
    {
        var connection = Open(way);
        using var reader = connection.Reader($"select zeroblob({rowBytes}) from t");
        Other.Run("insert into t values (3)");
        using var batch = connection.CreateBatch();
        batch.BatchCommands.Add(new AsyncDbBatchCommand { CommandText = Count });
        batch.BatchCommands.Add(new AsyncDbBatchCommand { CommandText = Count });
        Assert.That((batch.ExecuteScalar(), connection.Value(Count)), Is.EqualTo((2L, 2L)));
    }

    [Test]
    public void Without_a_log_a_reader_does_not_keep_others_from_committing([Values(Way.Pool, Way.Pinned, Way.Handle)] Way way)
    {
        Other.Run("pragma journal_mode = delete");
        using var reader = Open(way).Reader(Rows);
        Assert.That((reader.Read(), Other.Run("insert into t values (3)")), Is.EqualTo((true, 1)));
    }

    [Test]
    public void What_a_readers_function_writes_is_stored_at_once([Values("declared", "registered")] string function)
    {
        var options = new PoolOptions { SqlFunctions = new Dictionary<string, Delegate> { ["declared"] = Declared }, InitFunction = Register };
        using var reader = Connect(Hold(new DbPool(Name, options))).Reader($"select {function}() from (select max(n) from t)");
        Assert.That((reader.Read(), Other.Value(Count)), Is.EqualTo((true, 3L)));

        static long Declared(WorkerContext context) => context.Connection.Run("begin; insert into t values (3); commit");
    }

    [Test]
    public void A_function_runs_once_and_a_failure_after_its_write_is_unknown()
    {
        Other.Run("pragma journal_mode = delete");
        var connection = Open(Way.PoolWithRegisteredFunction);
        Other.Run("pragma journal_mode = wal");
        connection.Reader("select registered() from (select max(n) from t)").Dispose();
        Assert.That(Other.Value(Count), Is.EqualTo(3));
        var failure = Assert.Throws<AsyncDbException>(() => connection.Query("select json(registered() || '{')"));
        Assert.That((failure.Outcome, Other.Value(Count)), Is.EqualTo((Outcome.Unknown, 4L)));
    }
}
