using System.Collections.Concurrent;
using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Pools;

internal sealed class HealingTests() : PoolFixture(Engine.Sqlite)
{
    private static readonly Dictionary<string, Delegate> Deadly = new() { ["die_unless_marked"] = DieUnlessMarked };

    [Test]
    public async Task Requests_that_were_not_run_move_to_a_new_worker_in_order()
    {
        var pool = Pool(new() { MaxWorkers = 1, MaxRetries = 0 });
        var pid = await Pid(pool);
        using var pause = await WorkerPause.Begin(pool);
        Task[] inserts = [.. Enumerable.Range(0, 50).Select(n => Insert(pool, n))];
        await Kill(pid);
        await Task.WhenAll([.. inserts, .. Enumerable.Range(50, 50).Select(n => Insert(pool, n))]);
        await pause.Request.Fails(ErrorKind.WorkerDied, Outcome.Unknown);
        Assert.That(Database.Column<long>("select n from t order by rowid"), Is.EqualTo(Enumerable.Range(0, 100)));
        Assert.That(pool.Stats.Restarts, Is.EqualTo(1));
    }

    [Test]
    public async Task An_unknown_outcome_is_run_again_only_if_the_statement_is_idempotent()
    {
        using var folder = new TempFolder();
        var pool = Pool(new() { MaxWorkers = 1, SqlFunctions = Deadly });
        var statement = new Statement("select die_unless_marked(?)");
        await pool.ExecAsync(statement, [folder.PathOf("a")]).Fails(ErrorKind.WorkerDied, Outcome.Unknown);
        Assert.That(await pool.ExecAsync(statement with { Idempotent = true }, [folder.PathOf("b")]).Scalar<int>(), Is.EqualTo(1));
    }

    [Test]
    public async Task A_request_that_kills_every_worker_is_given_up_and_its_neighbours_are_not()
    {
        var gaveUp = new TaskCompletionSource<AsyncDbException>();
        var pool = Pool(new() { MaxWorkers = 1, SqlFunctions = Deadly, OnGiveUp = gaveUp.SetResult });
        var (poison, neighbour) = (pool.ExecAsync(new Statement("select die_unless_marked(null)") { Idempotent = true, MaxRetries = 2 }), Insert(pool, 1));
        await poison.Fails(ErrorKind.WorkerDied, Outcome.Unknown);
        await neighbour;
        Assert.That((pool.Stats.Restarts, (await gaveUp.Task).Kind), Is.EqualTo((3, ErrorKind.WorkerDied)));
    }

    [Test]
    public async Task A_retry_that_never_gets_a_worker_still_says_that_the_first_try_may_have_run()
    {
        var pool = Pool(new() { MaxWorkers = 1, SqlFunctions = Deadly, MaxConnectAttempts = 1 }, new() { OnConnectSql = ["insert into t values (1)"] });
        await pool.ExecAsync(new Statement("select die_unless_marked(null)") { Idempotent = true }).Fails(ErrorKind.Connect, Outcome.Unknown);
    }

    [Test]
    public async Task Nothing_is_run_again_inside_a_scope_or_after_rows_were_streamed()
    {
        var pool = PoolOf(1);
        await using (var scope = await pool.BeginScopeAsync())
        {
            await Insert(scope, 1);
            await Kill(await Pid(scope));
            Assert.That(Assert.ThrowsAsync<AsyncDbException>(() => scope.ExecAsync(new Statement("insert into t values (2)") { Idempotent = true })).IsFatal, Is.True);
        }

        var pid = await Pid(pool);
        await using var rows = pool.StreamAsync(new Statement(ManyRows) { Idempotent = true }).GetAsyncEnumerator();
        await rows.MoveNextAsync();
        await Kill(pid);
        await Task.Run(async () =>
        {
            for (var expected = 2; await rows.MoveNextAsync(); expected++)
            {
                Assert.That(rows.Current[0], Is.EqualTo(expected));
            }
        }).Fails(ErrorKind.WorkerDied);
        Assert.That(Stored, Is.Empty);
    }

    [Test]
    public async Task A_begin_moves_on_from_a_worker_that_dies_under_it()
    {
        var pool = PoolOf(1);
        var pid = await Pid(pool);
        Support.Processes.Signal(pid, Signal.Stop);
        var work = pool.InTransactionAsync(scope => Insert(scope, 1));
        await Kill(pid);
        await work;
        Assert.That(Stored, Is.EqualTo([1]));
    }

    [Test]
    public async Task A_health_check_replaces_a_worker_that_has_stopped_answering()
    {
        var pool = Pool(new() { MaxWorkers = 1, MinIdle = 1, HealthCheckInterval = Ms(50) }, new() { CancelGrace = Ms(100) });
        var pid = await Pid(pool);
        Support.Processes.Signal(pid, Signal.Stop);
        await Wait.Until(() => pool.Stats.WorkerProcessIds is [var other] && other != pid, "the worker is replaced");
        Assert.That(Support.Processes.IsAlive(pid), Is.False);
    }

    [Test]
    public async Task A_database_that_was_never_reached_fails_at_once_and_works_once_it_is_there()
    {
        using var folder = new TempFolder();
        var pool = Pool(dsn: $"sqlite:{Path.Combine(folder.PathOf("later"), "a.db")}");
        await pool.ExecAsync("select 1").Fails(ErrorKind.Connect, Outcome.NotRun, "does not exist");
        Directory.CreateDirectory(folder.PathOf("later"));
        await pool.ExecAsync("select 1");
        await Pool(dsn: "nonsense").LeaseAsync().Fails(ErrorKind.Connect, Outcome.NotRun);
    }

    [Test]
    public async Task Reconnects_are_bounded_and_told_to_the_hooks_and_a_later_request_starts_afresh()
    {
        ConcurrentQueue<string> heard = [];
        var pool = Pool(
            new() { MaxConnectAttempts = 3, ReconnectDelay = Ms(1), OnTransientError = error => heard.Enqueue($"again {error.Kind}"), OnGiveUp = error => heard.Enqueue($"end {error.Kind}") },
            new() { OnConnectSql = ["select n from t"] });
        var pid = await Pid(pool);
        Database.Execute("drop table t");
        await Kill(pid);
        await pool.ExecAsync("select 1").Fails(ErrorKind.Connect, Outcome.NotRun, "gave up after 3 failed connects");
        await Wait.Until(() => heard.Count == 4, "the hooks have heard it all");
        Assert.That(heard, Is.EqualTo(["again WorkerDied", "again Connect", "again Connect", "end Connect"]));

        Database.Execute("create table t (n)");
        await Insert(pool, 1);
    }

    [Test]
    public void Pauses_double_up_to_their_limit_with_jitter()
    {
        var backoff = new Timing.Backoff(Ms(100), Ms(1000));
        foreach (var (failures, most) in new[] { (1, 100), (3, 400), (5, 1000), (int.MaxValue, 1000) })
        {
            var pauses = Enumerable.Range(0, 50).Select(_ => backoff.Delay(failures)).ToList();
            Assert.That(pauses, Is.All.InRange(Ms(most / 2), Ms(most)));
            Assert.That(pauses.Distinct().Count(), Is.GreaterThan(1));
        }
    }

    [Test]
    public async Task Under_random_kills_every_outcome_is_true()
    {
        var pool = PoolOf(3, new() { OnConnectSql = ["pragma journal_mode = wal", "pragma synchronous = off"] });
        var (next, isOver) = (0L, false);
        ConcurrentDictionary<long, bool?> claimed = [];
        Task[] callers = [.. Enumerable.Range(0, 12).Select(caller => Task.Run(async () =>
        {
            while (!Volatile.Read(ref isOver))
            {
                var n = Interlocked.Increment(ref next);
                try
                {
                    await (caller % 4 == 0 ? pool.InTransactionAsync(scope => Insert(scope, n)) : Insert(pool, n));
                    claimed[n] = true;
                    Assert.That(await pool.ExecAsync(new Statement("select count(*) from t where n = ?") { Idempotent = true, MaxRetries = 20 }, [n]).Scalar<int>(), Is.EqualTo(1));
                }
                catch (AsyncDbException error) when (error.IsFatal)
                {
                    claimed.TryAdd(n, error.Outcome == Outcome.Unknown ? null : false);
                }
            }
        }))];

        var random = new Random(3);
        for (var kills = 0; kills < 8; kills++)
        {
            var (goal, pids) = (claimed.Count + 100, (IReadOnlyList<int>)[]);
            await Wait.Until(() => Array.Exists(callers, task => task.IsFaulted) | (claimed.Count >= goal && (pids = pool.Stats.WorkerProcessIds).Count > 0), "work goes on");
            await (pids.Count > 0 ? Kill(pids[random.Next(pids.Count)]) : Task.CompletedTask);
        }

        Volatile.Write(ref isOver, true);
        await Task.WhenAll(callers);
        var stored = Stored.ToHashSet();
        Assert.That(claimed.Where(claim => claim.Value is { } isStored && isStored != stored.Contains(claim.Key)), Is.Empty);
        Assert.That((pool.Stats.Running, pool.Stats.Queued, pool.Stats.Held), Is.EqualTo((0, 0, 0)));
    }

    private static int DieUnlessMarked(string marker)
    {
        if (!File.Exists(marker))
        {
            if (marker is not null)
            {
                File.Create(marker).Dispose();
            }

            System.Diagnostics.Process.GetCurrentProcess().Kill();
        }

        return 1;
    }
}
