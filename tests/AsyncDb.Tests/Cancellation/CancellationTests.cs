using System.Diagnostics;
using AsyncDb.Tests.Faults;
using AsyncDb.Tests.Support;
using static AsyncDb.Tests.Faults.Rig;

namespace AsyncDb.Tests.Cancellation;

[TestFixture(Engine.Sqlite)]
[TestFixture(Engine.Postgres)]
[Parallelizable]
public sealed class CancellationTests(Engine engine)
{
    private Rig _rig;
    private CancellationTokenSource _stop;

    private DbHandle Db => _rig.Db;

    [SetUp]
    public async Task Open() => (_rig, _stop) = (await OpenAsync(engine), new CancellationTokenSource());

    [TearDown]
    public async Task Close()
    {
        _stop.Dispose();
        await _rig.DisposeAsync();
    }

    [Test]
    public async Task A_running_query_stops_and_the_session_lives_on()
    {
        await Db.ExecAsync("create temp table kept as select 7 as n");
        var spin = Db.ExecAsync(Spin, default, _stop.Token);
        await _rig.UntilSpinning();
        _stop.Cancel();

        Assert.That((await Throws<OperationCanceledException>(spin)).CancellationToken, Is.EqualTo(_stop.Token));
        Assert.That((await Db.ExecAsync("select n from kept")).Scalar<int>(), Is.EqualTo(7));
    }

    [Test]
    public async Task A_token_that_is_cancelled_already_runs_nothing()
    {
        _stop.Cancel();
        await IsCancelled(Db.ExecAsync(Insert, [1], _stop.Token));
        await _rig.AssertWorksAsync();
        Assert.That(_rig.Keys, Is.Empty);
    }

    [Test]
    [HangGuard(600)]
    public async Task A_cancel_near_the_end_of_a_write_tells_the_truth_and_spares_the_next_request()
    {
        await Db.ExecAsync(engine == Engine.Sqlite ? "pragma synchronous = off" : "select 1");
        var (random, written, rounds) = (new Random(2), new List<long>(), engine == Engine.Sqlite ? 10_000 : 500);
        string[] writes = [Insert, $"insert into t(k, v) select ?, count(*) from ({Numbers(10_000)}) n"];
        double[] microseconds = [20, 1000];
        for (var key = 0; key < rounds; key++)
        {
            using var stop = new CancellationTokenSource();
            var kind = key % 10 == 0 ? 1 : 0;
            var write = Db.ExecAsync(writes[kind], [key], stop.Token);
            var query = Db.ExecAsync($"select count(*) from ({Numbers(100)}) n");
            var delay = TimeSpan.FromMicroseconds(2 * microseconds[kind] * random.NextDouble());
            for (var start = Stopwatch.GetTimestamp(); Stopwatch.GetElapsedTime(start) < delay;)
            {
                Thread.SpinWait(10);
            }

            stop.Cancel();
            Assert.That((await query).Scalar<int>(), Is.EqualTo(100));
            try
            {
                await write;
                written.Add(key);
            }
            catch (OperationCanceledException)
            {
                // The table must not have this key.
            }

            // Homes in on the moment at which the write ends.
            microseconds[kind] = Math.Clamp(microseconds[kind] * (write.IsCanceled ? 1.1 : 0.9), 1, kind == 0 ? 300 : 5000);
        }

        Assert.That(_rig.Keys, Is.EqualTo(written));
        Assert.That(written, Has.Count.InRange(1, rounds - 1), "both outcomes should occur");
    }

    [Test]
    public async Task A_write_that_waits_for_a_lock_stops_and_never_happens([Values("statement", "script", "many")] string form)
    {
        using (_rig.LockTable())
        {
            Task write = form switch
            {
                "statement" => Db.ExecAsync(Insert, [1], _stop.Token),
                "script" => Db.ExecAsync("insert into t(k) values (1); insert into t(k) values (2)", default, _stop.Token),
                _ => Db.ExecManyAsync(Insert, [[1], [2]], _stop.Token),
            };
            await _rig.UntilWaitingForLock();
            _stop.Cancel();
            await IsCancelled(write);
        }

        await Db.ExecAsync(Insert, [3]);
        Assert.That(_rig.Keys, Is.EqualTo([3]));
    }

    // The larger number keeps the write from being sent to the worker at all.
    [Test]
    public async Task A_queued_request_ends_at_once_and_never_runs([Values(0, 4100)] int requestsAhead)
    {
        using var stopWrite = new CancellationTokenSource();
        var spin = Db.ExecAsync(Spin, default, _stop.Token);
        var ahead = Task.WhenAll(Enumerable.Range(0, requestsAhead).Select(_ => Db.AttrAsync("AutoCommit")));
        var write = Db.ExecAsync(Insert, [1], stopWrite.Token);
        var three = Db.ExecAsync("select 3");
        await _rig.UntilSpinning();

        stopWrite.Cancel();
        await IsCancelled(write);
        Assert.That(spin.IsCompleted, Is.False);
        _stop.Cancel();
        await IsCancelled(spin);
        await ahead;
        Assert.That((await three).Scalar<int>(), Is.EqualTo(3));
        Assert.That(_rig.Keys, Is.Empty);
    }

    [Test]
    public async Task A_timeout_stops_a_running_statement_and_drops_a_queued_one()
    {
        var spin = Db.ExecAsync(Spin, default, _stop.Token);
        await Fails(Db.ExecAsync(new Statement(Insert) { Timeout = TimeSpan.FromMilliseconds(50) }, [1]), ErrorKind.Timeout, Outcome.NotRun, naming: "Statement.Timeout");
        _stop.Cancel();
        await IsCancelled(spin);

        var heard = new TaskCompletionSource<Reply<DbResult>>();
        Db.Exec(new Statement($"insert into t(k) {Spin}") { Timeout = TimeSpan.FromMilliseconds(200) }, [], heard.SetResult);
        var error = await Fails(Task.FromException((await heard.Task).Error), ErrorKind.Timeout, null, naming: "200 ms");
        Assert.That(error.Outcome, Is.Not.EqualTo(Outcome.Unknown));
        await Db.ExecAsync(new Statement(Insert) { Timeout = Wait.Limit }, [2]);
        Assert.That(_rig.Keys, Is.EqualTo([2]));
    }

    [Test]
    public async Task A_cancelled_script_is_rolled_back()
    {
        var script = Db.ExecAsync($"insert into t(k) values (1); {Spin}; insert into t(k) values (2)", default, _stop.Token);
        await _rig.UntilSpinning();
        _stop.Cancel();
        await IsCancelled(script);
        await Db.ExecAsync(Insert, [3]);
        Assert.That(_rig.Keys, Is.EqualTo([3]));
    }

    [Test]
    public async Task A_script_that_has_committed_a_part_is_not_called_cancelled()
    {
        var script = Db.ExecAsync($"begin; insert into t(k) values (1); commit; {Spin}", default, _stop.Token);
        await Wait.Until(() => _rig.Keys.Count == 1, "the first part is committed");
        _stop.Cancel();
        await Fails(script, ErrorKind.Database, Outcome.Unknown, naming: "cancelled");
    }

    [Test]
    public async Task A_write_cancelled_in_a_transaction_fails_that_transaction()
    {
        await Db.BeginWorkAsync();
        await Db.ExecAsync(Insert, [1]);
        var write = Db.ExecAsync($"insert into t(k) {Spin}", default, _stop.Token);
        var (next, commit) = (Db.ExecAsync(Insert, [2]), Db.CommitAsync());
        await _rig.UntilSpinning();
        _stop.Cancel();

        await IsCancelled(write);
        await Fails(next, ErrorKind.TransactionAborted, Outcome.NotRun);
        await Fails(commit, ErrorKind.TransactionAborted, Outcome.Failed);
        await Db.ExecAsync(Insert, [3]);
        Assert.That(_rig.Keys, Is.EqualTo([3]));
    }

    [Test]
    public async Task A_script_that_stops_between_statements_leaves_no_part_of_itself_in_a_transaction()
    {
        // The stream waits for its reader, so the cancel finds the database with nothing to interrupt.
        await Db.BeginWorkAsync();
        var script = $"insert into t(k) values (1); {string.Concat(Enumerable.Repeat($"select '{new string('x', 10_000)}';", 100))}";
        await using (var rows = Db.StreamAsync(script, default, _stop.Token).GetAsyncEnumerator())
        {
            await rows.MoveNextAsync();
            await _rig.UntilAtRest();
            _stop.Cancel();
            await IsCancelled(rows.MoveNextAsync().AsTask());
        }

        await (engine == Engine.Sqlite ? Db.CommitAsync() : Fails(Db.CommitAsync(), ErrorKind.TransactionAborted, Outcome.Failed));
        Assert.That(_rig.Keys, Is.Empty);
    }

    [Test]
    public async Task A_query_cancelled_in_a_transaction_fails_it_only_on_PostgreSQL()
    {
        await Db.BeginWorkAsync();
        await Db.ExecAsync(Insert, [1]);
        var spin = Db.ExecAsync(Spin, default, _stop.Token);
        await _rig.UntilSpinning();
        _stop.Cancel();
        await IsCancelled(spin);

        await (engine == Engine.Sqlite ? Db.CommitAsync() : Fails(Db.CommitAsync(), ErrorKind.TransactionAborted, Outcome.Failed));
        Assert.That(_rig.Keys, Has.Count.EqualTo(engine == Engine.Sqlite ? 1 : 0));
    }

    [Test]
    public async Task A_commit_that_waits_can_be_cancelled_and_then_has_stored_nothing()
    {
        // On SQLite the commit waits for a reader, and on PostgreSQL for a deferred check of a rival's key.
        await Db.ExecAsync(engine == Engine.Sqlite ? "pragma journal_mode = delete" : "alter table t add unique (v) deferrable initially deferred");
        using (var rival = _rig.Database.Connect())
        {
            using var command = rival.CreateCommand();
            command.CommandText = engine == Engine.Sqlite ? "begin; select * from t" : "begin; insert into t values (9, 'same')";
            command.ExecuteNonQuery();
            await Db.BeginWorkAsync();
            await Db.ExecAsync("insert into t values (1, 'same')");
            var commit = Db.CommitAsync(_stop.Token);
            await _rig.UntilWaitingForLock();
            _stop.Cancel();
            await IsCancelled(commit);
        }

        Assert.That(await Db.AttrAsync("InTransaction"), Is.True);
        await Db.RollbackAsync();
        await Db.ExecAsync(Insert, [2]);
        Assert.That(_rig.Keys, Is.EqualTo([2]));
    }

    [Test]
    public async Task Cancelling_members_of_a_batch_leaves_the_others_alone()
    {
        using var stopMembers = new CancellationTokenSource();
        var insert = new Statement(Insert) { Idempotent = true };
        await Db.ExecAsync(insert, [0]);
        var gate = Db.ExecAsync(Spin, default, _stop.Token);
        var before = Enumerable.Range(1, 20).Select(key => Db.ExecAsync(insert, [key])).ToArray();
        var slow = Db.ExecAsync(new Statement($"insert into t(k) {Spin}") { Idempotent = true }, default, stopMembers.Token);
        var after = Enumerable.Range(21, 20).Select(key => Db.ExecAsync(insert, [key], key % 2 == 1 ? stopMembers.Token : default)).ToArray();
        _stop.Cancel();
        await IsCancelled(gate);

        // The slow member must not hold back the finished ones.
        await Task.WhenAll(before).WaitAsync(Wait.Limit);
        stopMembers.Cancel();
        await IsCancelled(slow);
        await IsCancelled(Task.WhenAll(after));
        Assert.That(after.Select(task => task.IsCanceled), Is.EqualTo(Enumerable.Range(21, 20).Select(key => key % 2 == 1)));
        Assert.That(_rig.Keys, Is.EqualTo(Enumerable.Range(0, 41).Where(key => key <= 20 || key % 2 == 0)));
    }
}
