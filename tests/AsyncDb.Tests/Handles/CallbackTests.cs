using System.Collections.Concurrent;
using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Handles;

[TestFixture(Engine.Sqlite)]
[TestFixture(Engine.Postgres)]
public sealed class CallbackTests(Engine engine) : HandleSuite(engine)
{
    private readonly ConcurrentQueue<string> _heard = new();

    [SetUp]
    public void Forget() => _heard.Clear();

    [Test]
    public async Task Connect_events_replies_and_errors_are_heard_in_order()
    {
        var db = Open(Listening());
        db.Exec("select 1", [], Note<DbResult>("first"));
        db.Exec("nonsense", [], Note<DbResult>("second"));
        db.Func(EmitTwice, [], Note<int>("function"));
        db.Exec("select ?", [new Version()], Note<DbResult>("refused in the app"));
        db.Ping(Note<bool>("last"));
        await db.DisposeAsync();

        Assert.That(_heard, Is.EqualTo(new[]
        {
            "connect ok", "first ok", "second Database", "OnError Database", "event step,1", "event step,2", "function ok",
            "refused in the app Usage", "OnError Usage", "last ok",
        }));
    }

    [Test]
    public async Task A_fatal_error_is_heard_once_after_the_queue_has_failed()
    {
        var db = Open(Listening());
        using (await WorkerPause.Begin(db))
        {
            db.Exec("select 1", [], Note<DbResult>("first"));
            db.Ping(Note<bool>("second"));
            db.Kill();
            db.Kill();
            await db.Completion;
        }

        db.Ping(Note<bool>("late"));
        await db.DisposeAsync();
        Assert.That(_heard, Is.EqualTo(new[] { "connect ok", "first WorkerDied", "second WorkerDied", "OnError WorkerDied fatal", "late Closed" }));
    }

    [Test]
    public async Task A_failed_connect_is_heard_first_by_OnConnect_and_last_by_OnError()
    {
        var db = Open(Listening() with { OnConnectSql = ["nonsense"] });
        db.Ping(Note<bool>("queued"));
        await db.DisposeAsync();

        Assert.That(_heard, Is.EqualTo(new[] { "connect Connect", "queued Connect", "OnError Connect fatal" }));
    }

    [Test]
    public async Task Events_are_heard_before_an_awaited_function_ends_and_OnError_hears_of_tasks_too()
    {
        var db = Open(new() { OnEvent = values => _heard.Enqueue($"event {values[1]}") });
        await db.FuncAsync<int>(EmitTwice);
        Assert.That(_heard, Is.EqualTo(new[] { "event 1", "event 2" }));

        var errors = new ConcurrentQueue<AsyncDbException>();
        db.OnError = errors.Enqueue;
        var error = await db.ExecAsync("nonsense").Fails(ErrorKind.Database);
        await db.DisposeAsync();
        Assert.That(errors, Is.EqualTo(new[] { error }));
    }

    [Test]
    public async Task A_callback_that_blocks_sleeps_or_throws_harms_no_other()
    {
        var db = Open(Listening());

        // Before the timeout is set, since the first query and the first function load much code.
        await db.ExecAsync("select 1");
        var pid = await db.FuncAsync<int>(() => Environment.ProcessId);
        db.ActivityTimeout = TimeSpan.FromSeconds(1);
        db.Ping(_ => _heard.Enqueue($"blocked for {db.ExecAsync("select 2").Result.Scalar<int>()}"));
        db.Ping(_ => _heard.Enqueue($"blocked for function {db.FuncAsync<int>(() => 3).Result}"));
        db.Ping(_ => Thread.Sleep(1200));
        db.Ping(_ => throw new FormatException("on purpose"));
        await Outcomes.ReplyOf<bool>(done => db.Ping(done));

        Assert.That(_heard, Is.EqualTo(new[] { "connect ok", "blocked for 2", "blocked for function 3", "OnError Usage on purpose" }));
        Assert.That(await db.FuncAsync<int>(() => Environment.ProcessId), Is.EqualTo(pid));
    }

    [Test]
    public async Task Code_after_an_await_never_runs_on_the_pipe_reader()
    {
        for (var round = 0; round < 50; round++)
        {
            var nested = Db.ExecAsync("select 1").ContinueWith(
                _ => (Thread.CurrentThread.Name, Db.ExecAsync("select 2").Wait(Wait.Limit)), TaskContinuationOptions.ExecuteSynchronously);
            var (thread, ended) = await nested;

            Assert.That(ended);
            Assert.That(thread ?? "", Does.Not.StartWith("AsyncDb"));
        }
    }

    [Test]
    public async Task A_callback_runs_with_the_async_locals_of_its_call()
    {
        var local = new AsyncLocal<string> { Value = "mine" };
        await Outcomes.ReplyOf<bool>(done => Db.Ping(reply =>
        {
            _heard.Enqueue(local.Value);
            done(reply);
        }));

        Assert.That(_heard, Is.EqualTo(new[] { "mine" }));
    }

    [Test]
    public async Task An_OnError_that_throws_is_logged_and_a_callback_may_dispose_its_handle()
    {
        var log = new RecordingLog();
        var db = Open(new() { LoggerFactory = log, OnError = _ => throw new FormatException("from OnError") });
        db.Exec("nonsense", [], Note<DbResult>("first"));
        await Outcomes.ReplyOf<bool>(done => db.Ping(reply =>
        {
            db.DisposeAsync().AsTask().Wait();
            done(reply);
        }));

        await log.Shows("from OnError");
        Assert.That(db.Completion.IsCompleted);
        Assert.That(_heard, Is.EqualTo(new[] { "first Database" }));
    }

    [Test]
    public async Task A_function_that_retires_its_worker_does_not_end_a_plain_handle()
    {
        var pid = await Db.FuncAsync<int>((WorkerContext context) =>
        {
            context.Retire();
            return Environment.ProcessId;
        });

        Assert.That((await Db.FuncAsync<int>(() => Environment.ProcessId), Db.WorkerProcessId), Is.EqualTo((pid, pid)));
    }

    private static int EmitTwice(WorkerContext context)
    {
        context.Emit("step", 1);
        context.Emit("step", 2);
        return 0;
    }

    private Action<Reply<T>> Note<T>(string name) => reply => _heard.Enqueue($"{name} {(reply.Error as AsyncDbException)?.Kind.ToString() ?? "ok"}");

    private DbOptions Listening() => new()
    {
        OnConnect = Note<bool>("connect"),
        OnEvent = values => _heard.Enqueue($"event {string.Join(',', values)}"),
        OnError = error => _heard.Enqueue($"OnError {error.Kind} {(error.IsFatal ? "fatal" : error.InnerException?.Message)}".TrimEnd()),
    };
}
