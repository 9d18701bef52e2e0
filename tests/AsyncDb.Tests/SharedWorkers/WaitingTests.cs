using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Faults;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.SharedWorkers;

/// <summary>Requests that wait in the worker, since every session is running a slow query.</summary>
[TestFixture(Engine.Sqlite)]
[TestFixture(Engine.Postgres)]
internal sealed class WaitingTests(Engine engine) : SharingFixture(engine)
{
    [Test]
    public async Task Whichever_session_is_free_first_takes_them([Values(0, 1)] int freed)
    {
        var (pool, slow) = await BusyPool();

        // More than the worker is sent at a time.
        var waiting = Echoes(pool, 3000);
        Assert.That((pool.Stats.Queued, pool.Stats.Running), Is.EqualTo((3000, 2)));
        await slow[freed].EndAsync();

        Assert.That(await Task.WhenAll(waiting).WaitAsync(Wait.Limit), Is.EqualTo(Enumerable.Range(0, 3000)));
    }

    [Test]
    public async Task A_lease_keeps_its_place_among_them()
    {
        var (pool, slow) = await BusyPool();
        var before = Echoes(pool, 20);
        var leasing = pool.LeaseAsync();
        var after = Echoes(pool, 20);
        await slow[1].EndAsync();

        await using (var lease = await leasing.WaitAsync(Wait.Limit))
        {
            await Task.WhenAll(before).WaitAsync(Wait.Limit);
            await AssertAnswers(lease.Handle);
            Assert.That(after.Select(request => request.IsCompleted), Is.All.False);
        }

        await Task.WhenAll(after).WaitAsync(Wait.Limit);
    }

    [Test]
    public async Task One_that_is_stopped_ends_without_waiting_for_its_turn()
    {
        var (pool, slow) = await BusyPool();
        using var stop = new CancellationTokenSource();
        var before = Echoes(pool, 3);
        var cancelled = new[] { pool.ExecAsync("select 1", default, stop.Token), Insert(pool, 1, stop.Token) };
        var timedOut = pool.ExecAsync(new Statement("select 1") { Timeout = TimeSpan.FromMilliseconds(20) });
        var after = Insert(pool, 2);
        stop.Cancel();

        await Task.WhenAll(cancelled.Select(Rig.IsCancelled));
        await timedOut.Fails(ErrorKind.Timeout, Outcome.NotRun);
        await Task.WhenAll(slow.Select(query => query.EndAsync()));
        await Task.WhenAll([.. before, after]);
        Assert.That(Keys, Is.EqualTo(new[] { 2 }));
    }

    [Test]
    public async Task WaitTimeout_ends_them_unrun()
    {
        // The first start of a worker must not have to fit into that time.
        var pool = Pool(new() { MaxWorkers = 2, MinIdle = 2, WaitTimeout = TimeSpan.FromSeconds(1) });
        await Wait.Until(() => pool.Stats.Idle == 2, "both sessions are open");
        var slow = new[] { await Occupy(pool), await Occupy(pool) };

        Task[] waiting = [.. Echoes(pool, 10), .. Enumerable.Range(0, 10).Select(key => Insert(pool, key))];
        await Task.WhenAll(waiting.Select(request => request.Fails(ErrorKind.Timeout, Outcome.NotRun, "WaitTimeout")));
        Assert.That((pool.Stats.WaitTimeouts, pool.Stats.Queued), Is.EqualTo((20, 0)));
        await Task.WhenAll(slow.Select(query => query.EndAsync()));
        await pool.DisposeAsync();
        Assert.That(Keys, Is.Empty);
    }

    [Test]
    public async Task A_disposal_finishes_them()
    {
        var (pool, slow) = await BusyPool();
        Task[] waiting = [.. Echoes(pool, 10), .. Enumerable.Range(0, 10).Select(key => Insert(pool, key))];
        var disposal = pool.DisposeAsync();
        await Task.WhenAll(slow.Select(query => query.EndAsync()));

        await disposal;
        Assert.That(waiting.Select(request => request.IsCompletedSuccessfully), Is.All.True);
        Assert.That(Keys, Has.Count.EqualTo(10));
    }

    [Test]
    public async Task After_the_workers_death_they_run_once_and_spend_no_try()
    {
        var (pool, slow) = await BusyPool(new() { MaxRetries = 0 });
        var pid = pool.Stats.WorkerProcessIds.Single();
        Task[] waiting = [.. Echoes(pool, 10), .. Enumerable.Range(0, 10).Select(key => Insert(pool, key))];
        Support.Processes.Signal(pid, Signal.Kill);

        await Task.WhenAll(slow.Select(query => query.Request.Fails(ErrorKind.WorkerDied)));
        await Task.WhenAll(waiting).WaitAsync(Wait.Limit);
        Assert.That(Keys, Has.Count.EqualTo(10));
        await Wait.Until(() => pool.Stats.Restarts > 0, "the death is counted");
        Assert.That(pool.Stats.Restarts, Is.EqualTo(1));
    }

    [Test]
    public async Task They_move_on_when_their_worker_retires()
    {
        var pool = Pool(new() { MaxWorkers = 2, RetireAfterRequests = 150 });

        Assert.That(await Task.WhenAll(Echoes(pool, 400)).WaitAsync(Wait.Limit), Is.EqualTo(Enumerable.Range(0, 400)));
        Assert.That(pool.Stats.Restarts, Is.Zero);
    }

    [Test]
    public async Task They_move_on_when_a_function_ends_the_sharing()
    {
        var (pool, slow) = await BusyPool();
        var waiting = Echoes(pool, 50);
        var function = pool.FuncAsync<int>(static () => 7);
        await Task.WhenAll(slow.Select(query => query.EndAsync()));

        Assert.That(await Task.WhenAll(waiting).WaitAsync(Wait.Limit), Is.EqualTo(Enumerable.Range(0, 50)));
        Assert.That(await function, Is.EqualTo(7));
    }

    [Test]
    public async Task None_falls_into_a_scope_or_a_lease()
    {
        var pool = await OpenPool(3);
        var holding = Task.Run(async () =>
        {
            for (var round = 0; round < 60; round++)
            {
                await using var lease = round % 2 == 0 ? await pool.LeaseAsync() : null;
                await using var scope = await ((IDbExecutor)lease?.Handle ?? pool).BeginScopeAsync();
                await Insert(scope, round);
                await AssertAnswers(scope);
            }
        });

        await Task.WhenAll(Enumerable.Range(0, 16).Select(async _ =>
        {
            while (!holding.IsCompleted)
            {
                Assert.That(await pool.ExecAsync("select count(*) from t").Scalar<int>(), Is.Zero);
            }
        }));
        await holding;
    }

    private static Task<int>[] Echoes(DbPool pool, int count) => [.. Enumerable.Range(0, count).Select(number => pool.ExecAsync("select ?", [number]).Scalar<int>())];

    private async Task<(DbPool Pool, SlowQuery[] Slow)> BusyPool(PoolOptions options = null)
    {
        var pool = await OpenPool(2, options);
        return (pool, [await Occupy(pool), await Occupy(pool)]);
    }
}
