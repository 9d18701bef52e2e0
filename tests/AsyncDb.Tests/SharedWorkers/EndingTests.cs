using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Faults;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.SharedWorkers;

/// <summary>A session ends alone where it can, and otherwise with its worker.</summary>
[TestFixture(Engine.Sqlite)]
[TestFixture(Engine.Postgres)]
[Parallelizable]
internal sealed class EndingTests(Engine engine) : SharingFixture(engine)
{
    private static readonly DbOptions Impatient = Rig.Patient with { CancelGrace = TimeSpan.FromMilliseconds(200) };

    [Test]
    public async Task Kill_on_a_lease_ends_only_its_session([Values] bool isBusy)
    {
        var pool = await OpenPool(2);
        var pid = pool.Stats.WorkerProcessIds.Single();
        await using var other = await pool.LeaseAsync();
        await using var lease = await pool.LeaseAsync();
        await lease.Handle.BeginWorkAsync();
        await Insert(lease.Handle, 1);
        Task[] queued = isBusy ? [lease.Handle.ExecAsync(Rig.Spin), Insert(lease.Handle, 2), lease.Handle.CommitAsync()] : [];
        await (isBusy ? Rig.UntilSpinning(Database, pid) : Task.CompletedTask);
        lease.Handle.Kill();

        await Task.WhenAll(queued.Select((request, index) => request.Fails(ErrorKind.WorkerDied, index == 0 ? Outcome.Unknown : Outcome.NotRun, "Kill")));
        await lease.Handle.ExecAsync("select 1").Fails(ErrorKind.Closed, Outcome.NotRun);
        await lease.Handle.Completion.WaitAsync(Wait.Limit);
        await Insert(other.Handle, 1);
        await Insert(pool, 3);
        Assert.That(Keys, Is.EqualTo(new[] { 1, 3 }));
        Assert.That(pool.Stats.WorkerProcessIds, Is.EqualTo(new[] { pid }));
    }

    [Test]
    public async Task A_killed_leases_request_gets_the_kills_error_and_no_cancellation()
    {
        var pool = await OpenPool(2);
        for (var round = 0; round < 30; round++)
        {
            await using var lease = await pool.LeaseAsync();
            await using var rows = lease.Handle.StreamAsync(Rig.Endless).GetAsyncEnumerator();
            await rows.MoveNextAsync();
            lease.Handle.Kill();
            await ReadToEnd(rows).Fails(ErrorKind.WorkerDied);
        }

        static async Task ReadToEnd(IAsyncEnumerator<DbRow> rows)
        {
            while (await rows.MoveNextAsync())
            {
            }
        }
    }

    [Test]
    public async Task Ended_sessions_leave_no_threads_or_descriptors_behind()
    {
        Assume.That(OperatingSystem.IsLinux());
        var pool = await OpenPool(2);
        var pid = pool.Stats.WorkerProcessIds.Single();
        await using var keeper = await pool.LeaseAsync();
        var before = Resources();
        for (var round = 0; round < 40; round++)
        {
            await using var lease = await pool.LeaseAsync();
            await Insert(lease.Handle, round);
            lease.Handle.Kill();
        }

        await Wait.Until(() => Resources() < before + 30, "they are released");

        int Resources() => Directory.GetFileSystemEntries($"/proc/{pid}/task").Length + Directory.GetFileSystemEntries($"/proc/{pid}/fd").Length;
    }

    [Test]
    public async Task A_function_that_ignores_a_cancel_writes_nothing_after_its_caller_was_told_and_its_worker_is_given_up()
    {
        using var folder = new TempFolder();
        var marker = folder.PathOf("marker");
        var pool = await OpenPool(3, new() { SessionsPerWorker = 3 }, Impatient);
        var pid = pool.Stats.WorkerProcessIds.Single();
        await using var lease = await pool.LeaseAsync();
        using var stop = new CancellationTokenSource();
        var stubborn = pool.FuncAsync(WriteLateAndHang, [marker], stop.Token);
        await Wait.Until(() => File.Exists(marker), "the function runs");
        stop.Cancel();

        await stubborn.Fails(ErrorKind.Timeout, Outcome.Unknown, "CancelGrace");
        File.Delete(marker);
        await Wait.Until(() => File.Exists(marker), "the function has tried to write");

        // The lease has only a few seconds from then on, which another worker's start could use up.
        await Wait.Until(() => pool.Stats.Connections == 1, "the worker is given up, and has only the lease left");
        await Insert(lease.Handle, 2);
        Assert.That(await pool.FuncAsync<int>(static () => Environment.ProcessId), Is.Not.EqualTo(pid));
        await lease.DisposeAsync();

        await UntilGone(pid);
        Assert.That(Keys, Is.EqualTo(new[] { 2 }));
    }

    [Test]
    public async Task A_worker_that_was_given_up_is_killed_although_a_lease_goes_on()
    {
        var pool = await OpenPool(2, new() { SessionsPerWorker = 2 }, Impatient);
        var pid = pool.Stats.WorkerProcessIds.Single();
        await using var other = await pool.LeaseAsync();
        await using var lease = await pool.LeaseAsync();
        var endless = other.Handle.FuncAsync(static () => Thread.Sleep(Timeout.Infinite));
        using var pause = await WorkerPause.Begin(lease.Handle);
        lease.Handle.Kill();

        await pause.Request.Fails(ErrorKind.WorkerDied, Outcome.Unknown, "Kill");
        await endless.Fails(ErrorKind.WorkerDied, Outcome.Unknown, "could not be stopped");
        await UntilGone(pid);
        await AssertAnswers(pool);
    }

    [Test]
    public async Task A_workers_death_gives_each_sessions_requests_their_outcome()
    {
        var pool = await OpenPool(3);
        var pid = pool.Stats.WorkerProcessIds.Single();
        await using var busy = await pool.LeaseAsync();
        await using var idle = await pool.LeaseAsync();
        await Insert(idle.Handle, 1);
        await using var scope = await pool.BeginScopeAsync();
        await Insert(scope, 2);
        var (running, queued) = (busy.Handle.ExecAsync(Rig.Spin), Insert(busy.Handle, 3));
        await Rig.UntilSpinning(Database, pid);
        Support.Processes.Signal(pid, Signal.Kill);

        await running.Fails(ErrorKind.WorkerDied, Outcome.Unknown);
        await queued.Fails(ErrorKind.WorkerDied, Outcome.NotRun);
        await idle.Handle.Completion.WaitAsync(Wait.Limit);
        await Insert(idle.Handle, 4).Fails(ErrorKind.Closed, Outcome.NotRun);
        await Insert(pool, 5);
        Assert.That((await Rig.Throws<AsyncDbException>(scope.CommitAsync())).Outcome, Is.EqualTo(Outcome.NotRun));
        Assert.That(Keys, Is.EqualTo(new[] { 1, 5 }));
    }

    private static void WriteLateAndHang(WorkerContext context, string marker)
    {
        using var command = context.Connection.CreateCommand();
        command.CommandText = "insert into t(k) values (1)";
        File.Create(marker).Dispose();
        while (File.Exists(marker))
        {
            Thread.Sleep(1);
        }

        try
        {
            command.ExecuteNonQuery();
        }
        catch (Exception)
        {
            // The test looks at the table.
        }

        File.Create(marker).Dispose();
        Thread.Sleep(Timeout.Infinite);
    }
}
