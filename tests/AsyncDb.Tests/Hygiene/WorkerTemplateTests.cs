using System.Globalization;
using AsyncDb.Tests.Support;
using static AsyncDb.Tests.Faults.Rig;

namespace AsyncDb.Tests.Hygiene;

[Parallelizable]
public class WorkerTemplateTests
{
    private const string Dsn = "sqlite::memory:";

    [Test]
    public async Task A_worker_runs_behind_a_wrapper_that_relays_its_pipes([Values] Engine engine)
    {
        using var folder = new TempFolder();
        await using var rig = await OpenAsync(engine, Patient with { Template = new() { Command = Wrapped(folder, "cat | WRAPPED=yes \"$@\" | cat") } });
        Assert.That(await rig.Db.FuncAsync<string>(Variable, ["WRAPPED"]), Is.EqualTo("yes"));
        await Fails(rig.Db.ExecAsync(new Statement(Spin) { Timeout = TimeSpan.FromMilliseconds(100) }), ErrorKind.Timeout, null);

        var worker = await rig.Db.FuncAsync<int>(() => Environment.ProcessId);
        await rig.Db.DisposeAsync();
        await Wait.Until(() => !Support.Processes.IsAlive(worker), "the worker has gone");
        Assert.That(Support.Processes.IsGone(rig.WorkerId));
    }

    [Test]
    public async Task A_worker_goes_when_its_wrapper_is_killed([Values] bool byTheApp)
    {
        using var folder = new TempFolder();
        await using var rig = await OpenAsync(Engine.Sqlite, Patient with { Template = new() { Command = Wrapped(folder, "\"$@\"; true") } });
        var worker = await rig.Db.FuncAsync<int>(() => Environment.ProcessId);
        var (spin, behind) = (rig.Db.ExecAsync(Spin), rig.Db.ExecAsync(Insert, [1]));
        await UntilSpinning(rig.Database, worker);
        if (byTheApp)
        {
            rig.Db.Kill();
        }
        else
        {
            Support.Processes.Signal(rig.WorkerId, Signal.Kill);
        }

        // Behind a wrapper, nobody can be sure that a request which was sent has not run.
        await Fails(spin, ErrorKind.WorkerDied, Outcome.Unknown, fatal: true);
        await Fails(behind, ErrorKind.WorkerDied, Outcome.Unknown, fatal: true);
        await Wait.Until(() => !Support.Processes.IsAlive(worker), "the worker has gone");
    }

    [Test]
    public async Task Variables_are_inherited_set_and_removed()
    {
        var template = new WorkerTemplate { Environment = new Dictionary<string, string> { ["ADDED"] = "a value", ["PATH"] = null } };
        await using var db = await DbHandle.OpenAsync(Dsn, Patient with { Template = template });
        Assert.That(await db.FuncAsync<string>(Variable, ["ADDED"]), Is.EqualTo("a value"));
        Assert.That(await db.FuncAsync<string>(Variable, ["PATH"]), Is.Null);
        Assert.That(await db.FuncAsync<string>(Variable, ["HOME"]), Is.EqualTo(Variable("HOME")));
    }

    [Test]
    public async Task An_open_takes_a_live_spare_which_is_replaced_and_disposing_stops_the_rest([Values(0, 1)] int dead)
    {
        using var folder = new TempFolder();
        var template = new WorkerTemplate { Spares = 2, Command = Wrapped(folder, "echo $$ >> \"$0.started\"; exec \"$@\"") };
        await template.StartSparesAsync();
        var spares = Started();
        Assert.That(spares, Has.Length.EqualTo(2));
        Support.Processes.Signal(spares[dead], Signal.Kill);
        await Wait.Until(() => Support.Processes.IsGone(spares[dead]), "the dead spare is reaped");

        await using var db = await DbHandle.OpenAsync(Dsn, Patient with { Template = template });
        Assert.That(db.WorkerProcessId, Is.EqualTo(spares[1 - dead]));
        await Wait.Until(() => Started().Length == 4, "both spares are replaced");
        await template.DisposeAsync();
        Assert.That(Started().Where(id => !Support.Processes.IsGone(id)), Is.EqualTo([spares[1 - dead]]));
        await db.PingAsync();

        int[] Started() => Array.ConvertAll(File.ReadAllLines(folder.PathOf("wrapper.sh.started")), line => int.Parse(line, CultureInfo.InvariantCulture));
    }

    [Test]
    public async Task Spares_that_cannot_start_are_reported()
    {
        await using var template = new WorkerTemplate { Spares = 1, Command = ["asyncdb-no-such-program"] };
        await Fails(template.StartSparesAsync(), ErrorKind.Connect, Outcome.NotRun, naming: "asyncdb-no-such-program");
    }

    private static string Variable(string name) => Environment.GetEnvironmentVariable(name);

    private static string[] Wrapped(TempFolder folder, string script)
    {
        File.WriteAllText(folder.PathOf("wrapper.sh"), script);
        return ["sh", folder.PathOf("wrapper.sh"), .. WorkerTemplate.DefaultCommand];
    }
}
