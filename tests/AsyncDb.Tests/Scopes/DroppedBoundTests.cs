using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Faults;
using AsyncDb.Tests.Handles;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Scopes;

/// <summary>A begin, savepoint, commit or rollback that never runs, with requests queued behind it.</summary>
[TestFixture(Engine.Sqlite)]
[TestFixture(Engine.Postgres)]
[Parallelizable]
public sealed class DroppedBoundTests(Engine engine) : HandleSuite(engine)
{
    // The larger number keeps the begin from being sent to the worker at all.
    [Test]
    public async Task Nothing_runs_behind_a_begin_that_is_cancelled_in_the_queue(
        [Values(null, "begin", "/* first */ begin; insert into t(k) values (9)")] string sql, [Values(0, 4100)] int requestsAhead)
    {
        using var stop = new CancellationTokenSource();
        Task[] behind;
        using (await WorkerPause.Begin(Db))
        {
            _ = Enumerable.Range(0, requestsAhead).Select(_ => Db.AttrAsync("AutoCommit")).ToList();
            var begin = sql is null ? Db.BeginWorkAsync(stop.Token) : Db.ExecAsync(sql, default, stop.Token);
            behind = QueueTransaction();
            await stop.CancelAsync();
            await Rig.IsCancelled(begin);
        }

        await AssertOnlyTheLastRan(behind);
    }

    [Test]
    public async Task Nothing_runs_behind_a_begin_that_is_cancelled_while_it_waits_for_a_scope()
    {
        using var stop = new CancellationTokenSource();
        Task[] behind;
        await using (await Task.Run(() => Db.BeginScopeAsync()))
        {
            var begin = Db.BeginWorkAsync(stop.Token);
            behind = QueueTransaction();
            await stop.CancelAsync();
            await Rig.IsCancelled(begin);
        }

        await AssertOnlyTheLastRan(behind);
    }

    [Test]
    public async Task Nothing_runs_behind_a_begin_that_fails_before_its_turn([Values("timeout", "token", "argument", "two arguments")] string cause)
    {
        const string Script = "begin; insert into t(k) values (?)";
        Func<Task> start = cause switch
        {
            "timeout" => () => Db.ExecAsync(new Statement("begin") { Timeout = TimeSpan.FromMilliseconds(50) }),
            "token" => () => Db.BeginWorkAsync(new CancellationToken(canceled: true)),
            "argument" => () => Db.ExecAsync(Script, [new object()]),
            _ => () => Db.ExecAsync(Script, [8, 9]),
        };

        // A try counts only if this thread has queued all before the begin is answered.
        for (var tries = 0; tries < 10; tries++)
        {
            Task begin;
            Task[] behind;
            bool wasUnanswered;
            using (await WorkerPause.Begin(Db))
            {
                begin = start();
                behind = QueueTransaction();
                wasUnanswered = !begin.IsCompleted;
                await (cause == "timeout" ? begin.Fails(ErrorKind.Timeout, Outcome.NotRun) : Task.CompletedTask);
            }

            await Task.WhenAll([begin, .. behind]).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            if (wasUnanswered)
            {
                Assert.That(begin.IsCompletedSuccessfully, Is.False);
                await AssertOnlyTheLastRan(behind);
                return;
            }

            Database.Execute("delete from t");
        }

        Assert.Fail("The begin was always answered before anything could be queued behind it.");
    }

    [Test]
    public async Task A_commit_ends_the_transaction_that_a_cancelled_script_has_begun()
    {
        using var stop = new CancellationTokenSource();
        var db = Open(Rig.Patient);
        await db.PingAsync();
        var script = db.ExecAsync($"begin; {Rig.Spin}", default, stop.Token);
        var (commit, later) = (db.CommitAsync(), Insert(db, 1));
        await Rig.UntilSpinning(Database, db.WorkerProcessId.Value);
        await stop.CancelAsync();
        await Task.WhenAll(script, commit).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);

        await later;
        Assert.That(StoredKeys, Is.EqualTo([1]));
    }

    [Test]
    public async Task A_query_is_answered_inside_the_loop_over_a_script_that_begins_a_transaction()
    {
        var db = Open(Rig.Patient);
        await using var rows = db.StreamAsync($"begin; select n, '{new string('x', 1000)}' from ({Rig.Numbers(5000)}) n").GetAsyncEnumerator();
        Assert.That(await rows.MoveNextAsync());
        Assert.That((await db.ExecAsync("select 7").WaitAsync(Wait.Limit)).Scalar<int>(), Is.EqualTo(7));
    }

    [Test]
    public async Task A_caller_that_has_seen_its_begin_cancelled_goes_on_without_a_rollback()
    {
        Task insert;
        using (await WorkerPause.Begin(Db))
        {
            await Rig.IsCancelled(Db.BeginWorkAsync(new CancellationToken(canceled: true)));
            insert = Insert(Db, 1);
        }

        await insert;
        Assert.That(StoredKeys, Is.EqualTo([1]));
    }

    [Test]
    public async Task Bounds_whose_token_is_not_cancelled_keep_the_order_of_the_queue()
    {
        using var stop = new CancellationTokenSource();
        await Task.WhenAll(
            Db.BeginWorkAsync(stop.Token), Insert(Db, 1), Db.ExecAsync("savepoint s", default, stop.Token), Insert(Db, 2),
            Db.ExecAsync("rollback to s", default, stop.Token), Db.CommitAsync(stop.Token), Insert(Db, 3));
        Assert.That(StoredKeys, Is.EqualTo([1, 3]));
    }

    [Test]
    public async Task Nothing_runs_behind_another_bound_that_is_cancelled(
        [Values("Commit", "Rollback", "AutoCommit", "commit", "rollback", "savepoint s", "rollback to s", "release s")] string bound)
    {
        using var stop = new CancellationTokenSource();
        await Task.WhenAll(Db.BeginWorkAsync(), Db.ExecAsync("savepoint s"), Insert(Db, 1));
        Task[] behind;
        using (await WorkerPause.Begin(Db))
        {
            var cancelled = bound switch
            {
                "Commit" => Db.CommitAsync(stop.Token),
                "Rollback" => Db.RollbackAsync(stop.Token),
                "AutoCommit" => Db.SetAttrAsync(bound, false, stop.Token),
                _ => Db.ExecAsync(bound, default, stop.Token),
            };
            behind = QueueTransaction();
            await stop.CancelAsync();
            await Rig.IsCancelled(cancelled);
        }

        await Task.WhenAll(behind.Select(request => request.Fails(ErrorKind.TransactionAborted, Outcome.NotRun)));
        await Db.RollbackAsync();
        Assert.That(StoredKeys, Is.Empty);
    }

    [Test]
    public async Task A_scope_does_not_commit_behind_a_rollback_to_a_savepoint_that_is_cancelled()
    {
        using var stop = new CancellationTokenSource();
        await using var scope = await Db.BeginScopeAsync();
        await scope.ExecAsync("savepoint s; insert into t(k) values (1)");
        Task commit;
        using (await WorkerPause.Begin(scope))
        {
            var undo = scope.ExecAsync("rollback to s", default, stop.Token);
            commit = scope.CommitAsync();
            await stop.CancelAsync();
            await Rig.IsCancelled(undo);
        }

        await commit.Fails(ErrorKind.TransactionAborted, Outcome.Failed);
        Assert.That(StoredKeys, Is.Empty);
    }

    [Test]
    public async Task A_scopes_commit_obeys_its_token_while_a_nested_scope_is_at_work()
    {
        using var stop = new CancellationTokenSource();
        await using var outer = await Db.BeginScopeAsync();
        await outer.ExecAsync("insert into t(k) values (1)");
        await using var inner = await Task.Run(() => outer.BeginScopeAsync());
        using (await WorkerPause.Begin(inner))
        {
            var commit = outer.CommitAsync(stop.Token);
            await stop.CancelAsync();
            await Rig.IsCancelled(commit);
        }

        await inner.CommitAsync().Fails(ErrorKind.Closed, Outcome.NotRun);
        await Insert(Db, 2);
        Assert.That(StoredKeys, Is.EqualTo([2]));
    }

    [Test]
    public async Task A_full_queue_takes_a_typed_commit()
    {
        var db = Open(new() { MaxQueuedBytes = 4000 });
        await Task.WhenAll(db.BeginWorkAsync(), Insert(db, 1));
        Task commit;
        using (await WorkerPause.Begin(db))
        {
            await Fill(db);
            commit = db.ExecAsync("commit");
        }

        await commit;
        Assert.That(StoredKeys, Is.EqualTo([1]));
    }

    [Test]
    public async Task A_full_queue_takes_the_commit_of_a_nested_scope()
    {
        var db = Open(new() { MaxQueuedBytes = 4000 });
        await db.InTransactionAsync(async outer =>
        {
            await using var inner = await outer.BeginScopeAsync();
            await inner.ExecAsync("insert into t(k) values (1)");
            Task commit;
            using (await WorkerPause.Begin(inner))
            {
                await Fill(inner);
                commit = inner.CommitAsync();
            }

            await commit;
        });
        Assert.That(StoredKeys, Is.EqualTo([1]));
    }

    [Test]
    public async Task A_full_queue_behind_a_scope_takes_the_commit_of_a_begin_that_it_took()
    {
        var db = Open(new() { MaxQueuedBytes = 4000 });
        Task transaction;
        await using (await Task.Run(() => db.BeginScopeAsync()))
        {
            Task[] start = [db.BeginWorkAsync(), Insert(db, 1)];
            await Fill(db);
            transaction = Task.WhenAll([.. start, db.CommitAsync()]);
        }

        await transaction;
        Assert.That(StoredKeys, Is.EqualTo([1]));
    }

    [Test]
    public async Task A_rollback_behind_a_source_that_has_stalled_stops_the_source()
    {
        var db = Open(new() { StallTimeout = TimeSpan.FromMilliseconds(200) });
        using var source = new BlockedRows([[2]]);
        await Task.WhenAll(db.BeginWorkAsync(), Insert(db, 1));
        var many = db.ExecManyAsync("insert into t(k) values (?)", source.Rows());
        await db.RollbackAsync();
        await many.Fails(ErrorKind.Closed, saying: "rollback");
        await Insert(db, 3);
        Assert.That(StoredKeys, Is.EqualTo([3]));
    }

    /// <summary>Leaves no room for even the smallest request.</summary>
    private static async Task Fill(IDbExecutor db)
    {
        Task last;
        do
        {
            last = db.ExecAsync(";");
        }
        while (!last.IsCompleted);

        await last.Fails(ErrorKind.Limit, Outcome.NotRun);
    }

    private Task[] QueueTransaction() => [Insert(Db, 1), Db.ExecManyAsync("insert into t(k) values (?)", [[2]]), Db.CommitAsync(), Insert(Db, 3)];

    private async Task AssertOnlyTheLastRan(Task[] behind)
    {
        await Task.WhenAll(behind[..^1].Select(request => request.Fails(ErrorKind.TransactionAborted, Outcome.NotRun, "could not be begun")));
        await behind[^1];
        Assert.That(StoredKeys, Is.EqualTo([3]));
    }
}
