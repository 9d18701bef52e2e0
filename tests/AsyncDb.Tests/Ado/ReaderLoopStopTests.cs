using Microsoft.Data.Sqlite;

namespace AsyncDb.Tests.Ado;

/// <summary>Stopping a command inside the loop over a SQLite reader.</summary>
internal sealed class ReaderLoopStopTests : ReaderLoopFixture
{
    // The rows are large enough to stream.
    private const string EightRowsThenNoEnd = "with recursive c (i) as (select 0 union all select i + 1 from c) select zeroblob(300000) from c where i < 8";

    [Test]
    public async Task It_outlasts_a_query_that_is_stopped([Values(Way.Pool, Way.Pinned, Way.Handle, Way.PoolWithRegisteredFunction)] Way way, [Values] bool isCancelled)
    {
        var connection = Open(way);
        using var reader = connection.Reader(Rows);
        Other.Run("insert into t values (3)");
        using (var endless = connection.Reader(EightRowsThenNoEnd))
        {
            Assert.That(Enumerable.Range(0, 8).Select(_ => endless.Read()).ToList(), Is.All.True);
            if (isCancelled)
            {
                using var stop = new CancellationTokenSource();
                var next = endless.ReadAsync(stop.Token);
                await stop.CancelAsync();
                Assert.CatchAsync<OperationCanceledException>(() => next);
            }
        }

        Assert.That(connection.Value(Count), Is.EqualTo(2));
    }

    [Test]
    public void The_apps_own_progress_handler_stays()
    {
        var connection = Connect(Hold(new DbPool(Name, new PoolOptions { InitFunction = Limit })));
        using var reader = connection.Reader(Rows);
        Assert.That(connection.Value(Count), Is.EqualTo(2));
        Assert.That(Assert.Throws<AsyncDbException>(() => connection.Value($"select count(*) from ({Calls.Numbers(5_000_000)})")).Message, Does.Contain("interrupted"));

        static void Limit(WorkerContext context)
        {
            Register(context);
            SQLitePCL.raw.sqlite3_progress_handler(((SqliteConnection)context.Connection).Handle, 1_000_000, _ => 1, null);
        }
    }

    [Test]
    public async Task A_command_that_is_cancelled_while_it_waits_for_the_readers_rows_does_not_run([Values] bool byToken)
    {
        var connection = Open(Way.Pool);

        // An insert that is sent and then stopped only sometimes takes effect.
        for (var round = 0; round < 50; round++)
        {
            using var reader = connection.Reader(EightRowsThenNoEnd);
            using var stop = new CancellationTokenSource();
            var command = connection.Command("insert into t values (3)");
            var insert = command.ExecuteNonQueryAsync(stop.Token);
            await (byToken ? stop.CancelAsync() : Task.Run(command.Cancel));
            Assert.CatchAsync<OperationCanceledException>(() => insert);
            Assert.That(Other.Value(Count), Is.EqualTo(2));

            // And not by its own timeout.
            Assert.Catch<OperationCanceledException>(() => reader.Cast<object>().ToList());
        }
    }

    [Test]
    public void Cancelling_a_command_that_has_failed_leaves_the_reader_alone()
    {
        var connection = Connect(Hold(new DbPool(Name, null, new DbOptions { MaxResultBytes = 1 << 20 })));
        using var reader = connection.Reader($"select zeroblob(100000) from ({Calls.Numbers(100)})");
        var command = connection.Command(Count);
        Assert.That(Assert.Throws<AsyncDbException>(() => command.ExecuteScalar()).Kind, Is.EqualTo(ErrorKind.Limit));
        command.Cancel();
        Assert.That(reader.Cast<object>().Count(), Is.EqualTo(100));
    }
}
