using System.Runtime.CompilerServices;
using AsyncDb.Ado;
using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Faults;
using AsyncDb.Tests.Scopes;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Pools;

/// <summary>A pool whose worker is held by something that the app has left lying.</summary>
[Parallelizable]
internal sealed class WaitingOnAppTests() : PoolFixture(Engine.Sqlite)
{
    [Test]
    public async Task A_body_that_throws_while_its_ExecMany_waits_for_rows_is_rolled_back([Values] bool isNested)
    {
        var pool = PoolOf(2, new() { StallTimeout = Timeout.InfiniteTimeSpan });
        using var source = new BlockedRows([[2]]);
        Task many = null;
        await (isNested
            ? pool.InTransactionAsync(async outer =>
            {
                await Insert(outer, 3);
                await Rig.Throws<FormatException>(outer.InTransactionAsync(Throw));
            })
            : Rig.Throws<FormatException>(pool.InTransactionAsync(Throw)));

        await many.Fails(ErrorKind.Closed, Outcome.Failed, "rolled back");
        await Insert(pool, 4);
        Assert.That(Stored, Is.EqualTo(isNested ? [3, 4] : new[] { 4 }));

        async Task Throw(DbScope scope)
        {
            await Insert(scope, 1);
            many = scope.ExecManyAsync("insert into t values (?)", source.Rows());
            await source.Reached;
            throw new FormatException();
        }
    }

    [Test]
    public async Task A_commit_behind_a_source_that_has_stalled_rolls_back()
    {
        var pool = PoolOf(1, new() { StallTimeout = Ms(200) });
        using var source = new BlockedRows([[2]]);
        await using var scope = await pool.BeginScopeAsync();
        await Insert(scope, 1);
        var many = scope.ExecManyAsync("insert into t values (?)", source.Rows());
        await scope.CommitAsync().Fails(ErrorKind.Usage, Outcome.NotRun, "has not moved");
        await many.Fails(ErrorKind.Closed);
        Assert.That(Stored, Is.Empty);
    }

    [Test]
    public async Task A_dropped_reader_of_a_large_stream_frees_the_writer_once_it_is_collected([Values] bool isAdo)
    {
        var pool = PoolOf(2);
        await (isAdo ? ReadAndDropConnection(pool) : ReadAndDrop(pool));
        await Wait.Until(() => ScopeTests.Collect() && pool.Stats is { Running: 0, Held: 0 }, "the reader is collected");
        await Insert(pool, 1);
        Assert.That(pool.Stats.Restarts, Is.Zero);
    }

    [Test]
    public async Task Waiting_for_ones_own_lease_is_an_error_that_names_the_cause()
    {
        var pool = Pool(new() { MaxWorkers = 1, WaitTimeout = TimeSpan.FromSeconds(2) }, new() { StallTimeout = Ms(50) });
        await Wait.Until(async () => (await Task.WhenAny(pool.ExecAsync("select 1"))).IsCompletedSuccessfully, "the worker has started");
        var leased = new TaskCompletionSource();
        var ofOtherFlow = leased.Task.ContinueWith(_ => Insert(pool, 2), TaskScheduler.Default).Unwrap();
        await using var lease = await pool.LeaseAsync();
        leased.SetResult();
        await Insert(pool, 1).Fails(ErrorKind.Usage, Outcome.NotRun, "own lease from WaitingOnAppTests.cs");
        await ofOtherFlow.Fails(ErrorKind.Timeout, Outcome.NotRun, "WaitTimeout");
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private static async Task ReadAndDrop(DbPool pool) => Assert.That(await pool.StreamAsync(ManyRows).GetAsyncEnumerator().MoveNextAsync());

    [MethodImpl(MethodImplOptions.NoInlining)]
    private static async Task ReadAndDropConnection(DbPool pool)
    {
        var connection = new AsyncDbDataSource(pool).CreateConnection();
        await connection.OpenAsync();
        var command = connection.CreateCommand();
        command.CommandText = ManyRows;
        var reader = await command.ExecuteReaderAsync();
        for (var row = 0; row < 200_000; row++)
        {
            Assert.That(await reader.ReadAsync());
        }
    }
}
