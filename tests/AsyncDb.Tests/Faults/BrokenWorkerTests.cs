using AsyncDb.Protocol;
using AsyncDb.Tests.Support;
using static AsyncDb.Tests.Faults.Rig;

namespace AsyncDb.Tests.Faults;

[Parallelizable]
public class BrokenWorkerTests
{
    private const string Dsn = "sqlite::memory:";

    // The connect is request 1.
    private const long Asked = 2;

    private static IEnumerable<TestCaseData> BadReplies()
    {
        yield return Case("garbage", "Unhandled exception"u8.ToArray(), "MaxMessageBytes");
        yield return Case("garbage with a likely length", "\n\n\n\n~~~"u8.ToArray(), "unknown type");
        yield return Case("an oversized frame", [0xFF, 0xFF, 0xFF, 0xFF], "MaxMessageBytes");
        yield return Case("an empty frame", [0, 0, 0, 0], "malformed");
        yield return Case("an unknown type", Frames.Of((FrameType)99, Asked), "unknown type 99");
        yield return Case("an unknown id", Frames.Rows(77, ChunkEnd.Request, ["a"], 1, 1), "request 77");
        yield return Case("an unknown session", Frames.Of(FrameType.Horizon, Asked, session: 9), "session 9");
        yield return Case("an end that nothing explains", Frames.Of(FrameType.Ended, 0), "neither failed nor been closed");
        yield return Case("a request from nowhere", Frames.Of(FrameType.Taken, Asked), "not waiting");
        yield return Case("a part of something oversized", Frames.Of(FrameType.Part, long.MaxValue), "MaxMessageBytes");
        yield return Case("a second answer", Frames.Value(1, true), "request 1");
        yield return Case("a drop that nobody asked for", Frames.Of(FrameType.Dropped, Asked), "request 2");
        yield return Case("the wrong kind of reply", Frames.Value(Asked, 1), "a value for a request that gives rows");
        yield return Case("missing cells", Frames.Rows(Asked, ChunkEnd.Request, ["a"], 1_000_000_000, 1), "more rows");

        static TestCaseData Case(string name, byte[] reply, string naming) => new TestCaseData(reply, naming).SetArgDisplayNames(name);
    }

    [TestCaseSource(nameof(BadReplies))]
    public async Task A_reply_that_breaks_the_protocol_is_fatal_and_the_worker_is_killed(byte[] reply, string naming)
    {
        await using var db = await DbHandle.OpenAsync(Dsn, ConnectsAndThen("read", Convert.ToHexString(reply)));
        await Fails(db.ExecAsync("select 1"), ErrorKind.Protocol, Outcome.Unknown, fatal: true, naming);
        await db.Completion;
        Assert.That(Support.Processes.IsGone(db.WorkerProcessId.Value));
    }

    [Test]
    public async Task A_worker_that_exits_in_the_middle_of_a_frame_has_died()
    {
        await using var db = await DbHandle.OpenAsync(Dsn, ConnectsAndThen("read", Convert.ToHexString(Frames.Rows(Asked, ChunkEnd.Request, ["a"], 1, 1)[..^2]), "exit"));
        await Fails(db.ExecAsync("select 1"), ErrorKind.WorkerDied, Outcome.Unknown, fatal: true, naming: "in the middle of a frame");
    }

    [Test]
    public async Task Silence_is_ended_by_the_activity_timeout_or_by_a_cancel([Values] bool byCancel)
    {
        await using var db = await DbHandle.OpenAsync(Dsn, ConnectsAndThen() with { CancelGrace = TimeSpan.FromMilliseconds(100) });
        using var stop = new CancellationTokenSource();

        // More than the pipe holds, which must not block the caller.
        var query = db.ExecAsync("select ?", [new byte[1 << 20]], stop.Token);
        db.ActivityTimeout = byCancel ? null : TimeSpan.FromMilliseconds(100);
        await (byCancel ? stop.CancelAsync() : Task.CompletedTask);
        await Fails(query, ErrorKind.Timeout, null, fatal: true, naming: byCancel ? "CancelGrace" : "ActivityTimeout");
    }

    [Test]
    public async Task A_stopped_worker_is_killed_when_it_does_not_obey_a_timeout()
    {
        await using var rig = await OpenAsync(Engine.Sqlite, Patient with { CancelGrace = TimeSpan.FromMilliseconds(100) });
        await StopAsync(rig.WorkerId);
        await Fails(rig.Db.ExecAsync(new Statement(Insert) { Timeout = TimeSpan.FromSeconds(1) }, [1]), ErrorKind.Timeout, Outcome.Unknown, fatal: true, naming: "CancelGrace");
        await rig.Db.Completion;
        Assert.That(Support.Processes.IsGone(rig.WorkerId));
    }

    [Test]
    public async Task A_stopped_worker_does_not_hang_the_disposal()
    {
        // A spare, so that a slow start cannot use up the short timeout.
        await using var template = new WorkerTemplate { Spares = 1 };
        await template.StartSparesAsync();
        AsyncDbException heard = null;
        var db = await DbHandle.OpenAsync(Dsn, new DbOptions { Template = template, ConnectTimeout = TimeSpan.FromSeconds(5), OnError = error => heard = error });
        await StopAsync(db.WorkerProcessId.Value);
        try
        {
            await db.DisposeAsync().AsTask().WaitAsync(Wait.Limit);
        }
        finally
        {
            db.Kill();
        }

        Assert.That(Support.Processes.IsGone(db.WorkerProcessId.Value));
        Assert.That(heard?.Message, Does.Contain("did not close"));
    }

    [Test]
    public async Task Another_version_of_the_protocol_is_named() => await Fails(
        DbHandle.OpenAsync(Dsn, Running(AppProcess.Command("peer", Convert.ToHexString(Frames.Hello(FrameType.WorkerHello, 99))))),
        ErrorKind.Protocol,
        Outcome.NotRun,
        fatal: true,
        naming: "protocol version 99");

    [TestCase("echo hello; exec sleep 300", ErrorKind.Protocol, "greeting")]
    [TestCase("exec yes", ErrorKind.Protocol, "greeting")]
    [TestCase("exec cat", ErrorKind.Protocol, "greeting")]
    [TestCase("echo no such host >&2; exit 3", ErrorKind.WorkerDied, "no such host")]
    [TestCase("exec sleep 300 >&-", ErrorKind.WorkerDied, "closed its pipe")]
    public async Task A_command_that_is_no_worker_fails_the_open(string script, ErrorKind kind, string naming) =>
        await Fails(DbHandle.OpenAsync(Dsn, Running("sh", "-c", script)), kind, Outcome.NotRun, fatal: true, naming);

    [Test]
    public async Task A_command_that_does_not_exist_is_named() =>
        await Fails(DbHandle.OpenAsync(Dsn, Running("asyncdb-no-such-program")), ErrorKind.Connect, Outcome.NotRun, fatal: true, naming: "asyncdb-no-such-program");

    [Test]
    public async Task A_silent_command_times_out_and_never_sees_the_name_of_the_database()
    {
        using var folder = new TempFolder();
        var options = Running("sh", "-c", "cat > \"$0\"; true", folder.PathOf("input")) with { ConnectTimeout = TimeSpan.FromMilliseconds(500) };
        await Fails(DbHandle.OpenAsync($"sqlite:{folder.PathOf("secret.db")}", options), ErrorKind.Timeout, Outcome.NotRun, fatal: true, naming: "DbOptions.ConnectTimeout");
        Assert.That(Directory.GetFiles(folder.Path).Select(File.ReadAllText), Has.None.Contain("secret"));
    }

    [Test]
    public async Task An_option_that_throws_while_it_is_read_fails_the_open_and_not_the_app()
    {
        var options = Patient with { Attributes = new Dictionary<string, object> { ["private_list"] = new BrokenList() } };
        await Fails(DbHandle.OpenAsync(Dsn, options), ErrorKind.Connect, Outcome.NotRun, fatal: true, naming: "The list broke");
    }

    private static DbOptions Running(params string[] command) => Patient with { Template = new() { Command = command } };

    private static DbOptions ConnectsAndThen(params string[] steps) =>
        Running(AppProcess.Command(["peer", Convert.ToHexString(Frames.WorkerHello), "read", "read", Convert.ToHexString(Frames.Value(1, true)), .. steps]));

    private static Task StopAsync(int workerId)
    {
        Support.Processes.Signal(workerId, Signal.Stop);
        return Wait.Until(() => Support.Processes.IsStopped(workerId), "the worker is stopped");
    }

    private sealed class BrokenList : System.Collections.ObjectModel.Collection<int>, System.Collections.IEnumerable
    {
        System.Collections.IEnumerator System.Collections.IEnumerable.GetEnumerator() => throw new InvalidOperationException("The list broke.");
    }
}
