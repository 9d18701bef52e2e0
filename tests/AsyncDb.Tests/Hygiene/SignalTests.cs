using System.Diagnostics;
using AsyncDb.Tests.Support;
using static AsyncDb.Tests.Faults.Rig;

namespace AsyncDb.Tests.Hygiene;

/// <summary>Signals that ask a whole service or terminal to stop are the app's to obey.</summary>
[Parallelizable]
[Platform(Exclude = "Win")]
public class SignalTests
{
    private const string Dsn = "sqlite::memory:";

    [Test]
    public async Task A_transaction_outlasts_the_signals_that_stop_a_service([Values] Engine engine)
    {
        await using var rig = await OpenAsync(engine);
        await rig.Db.BeginWorkAsync();
        foreach (var signal in (Signal[])[Signal.Terminate, Signal.Hangup, Signal.Interrupt, Signal.Quit])
        {
            var write = rig.Db.ExecAsync($"insert into t(k) select count(*) + ? from ({Numbers(100_000)}) n", [(int)signal]);
            Support.Processes.Signal(rig.WorkerId, signal);
            await write;
        }

        await rig.Db.CommitAsync();
        Assert.That(rig.Keys, Is.EqualTo([100_001, 100_002, 100_003, 100_015]));
    }

    [Test]
    public async Task A_worker_that_is_hit_while_it_starts_is_started_again()
    {
        // The first start goes no further than the wrapper.
        using var folder = new TempFolder();
        string[] command = ["sh", "-c", "mkdir \"$0\" && exec sleep 300; exec \"$@\"", folder.PathOf("started"), .. WorkerTemplate.DefaultCommand];
        await using var db = DbHandle.Open(Dsn, Patient with { Template = new() { Command = command } });
        var query = db.ExecAsync("select 7");
        await Wait.Until(() => Directory.Exists(folder.PathOf("started")) && db.WorkerProcessId is not null, "the first start is under way");
        var first = db.WorkerProcessId.Value;
        Support.Processes.Signal(first, Signal.Terminate);

        Assert.That((await query).Scalar<int>(), Is.EqualTo(7));
        Assert.That(Support.Processes.IsGone(first));
    }

    [Test]
    public async Task No_moment_of_a_start_is_open_to_a_signal([Values(Signal.Interrupt, Signal.Terminate)] Signal signal)
    {
        foreach (var milliseconds in (int[])[0, 10, 25, 50])
        {
            await using var db = DbHandle.Open(Dsn, Patient);
            var query = db.ExecAsync("select 7");
            await Wait.Until(() => db.WorkerProcessId is not null, "the worker is launched");
            await Task.Delay(milliseconds);
            Support.Processes.Signal(db.WorkerProcessId.Value, signal);
            Assert.That((await query).Scalar<int>(), Is.EqualTo(7));
        }
    }

    [Test]
    public async Task A_command_that_is_always_hit_is_given_up_and_named_without_its_arguments()
    {
        var options = Patient with { Template = new() { Command = ["sh", "-c", "kill $$", "top-secret"] } };
        var error = await Fails(DbHandle.OpenAsync(Dsn, options), ErrorKind.WorkerDied, Outcome.NotRun, fatal: true, naming: "started as 'sh'");
        Assert.That(error.Message, Does.Contain("SIGTERM").And.Not.Contain("top-secret"));
    }

    [Test]
    public async Task A_program_that_a_function_starts_can_be_terminated_and_its_worker_cannot()
    {
        await using var db = await DbHandle.OpenAsync(Dsn, Patient);
        var exitCode = await db.FuncAsync<int>(() =>
        {
            using var child = Process.Start("sh", ["-c", "kill $$; exit 0"]);
            child.WaitForExit();
            return child.ExitCode;
        });
        Assert.That(exitCode, Is.EqualTo(128 + (int)Signal.Terminate));

        // Starting a program has made the runtime put in signal handlers of its own.
        foreach (var signal in (Signal[])[Signal.Terminate, Signal.Hangup, Signal.Interrupt, Signal.Quit])
        {
            Support.Processes.Signal(db.WorkerProcessId.Value, signal);
            Assert.That((await db.ExecAsync($"select count(*) from ({Numbers(100_000)})")).Scalar<int>(), Is.EqualTo(100_000));
        }
    }
}
