using System.Diagnostics;
using AsyncDb.Callbacks;
using AsyncDb.Requests;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Telemetry;

// Listeners are global, and one test needs there to be none.
[NonParallelizable]
internal sealed class TelemetryTests
{
    private const string Endless = "with recursive n(i) as (select 1 union all select i + 1 from n) select count(*) from n";

    [Test]
    public async Task A_request_is_a_client_span_under_its_callers([Values(Engine.Sqlite, Engine.Postgres)] Engine engine)
    {
        using var database = TestDatabase.Create(engine);
        database.Execute("create table person (name text, age int)");
        using var listener = new Listener(database);
        await using var db = await DbHandle.OpenAsync(database.Dsn);
        using var parent = new Activity("parent").Start();
        await db.ExecAsync("select name from person where age > 41 and name <> ? -- why", ["Ann"]);
        var end = DateTime.UtcNow;

        var span = (await listener.Spans(1)).Single();
        Assert.That(Activity.Current, Is.SameAs(parent));
        Assert.That((span.DisplayName, span.Kind, span.Status, span.ParentSpanId), Is.EqualTo(("SELECT person", ActivityKind.Client, ActivityStatusCode.Unset, parent.SpanId)));
        Assert.That(span.StartTimeUtc + span.Duration, Is.InRange(span.StartTimeUtc.AddTicks(1), end.AddMilliseconds(1)));
        Assert.That(span.GetTagItem("db.query.text"), Is.EqualTo("select name from person where age > ? and name <> ?"));
        Assert.That(span.GetTagItem("db.system.name"), Is.EqualTo(engine == Engine.Sqlite ? "sqlite" : "postgresql"));
        Assert.That(span.GetTagItem("server.port"), Is.EqualTo(database.Server?.Port));
        Assert.That(span.GetTagItem("code.file.path"), Does.EndWith("TelemetryTests.cs"));

        var duration = (await listener.Measurements("db.client.operation.duration", 1)).Single();
        Assert.That((duration.Value, duration.Tags["db.operation.name"]), Is.EqualTo((span.Duration.TotalSeconds, "SELECT")));
    }

    [Test]
    public async Task Every_kind_of_work_has_one_span()
    {
        using var database = TestDatabase.Create(Engine.Sqlite);
        using var listener = new Listener(database);
        await using var db = await DbHandle.OpenAsync(database.Dsn);
        await db.PingAsync();
        await db.BeginWorkAsync();
        db.Exec("create table if not exists t (k)", default, _ => { });
        await db.ExecManyAsync("insert into t values (?)", [[1], [2]]);
        await db.StreamAsync("select k from main.t").CountAsync();
        await db.FuncAsync<int>(() => 1);
        await db.CommitAsync();

        Assert.That((await listener.Spans(6)).Select(span => span.DisplayName), Is.EqualTo(new[] { "BEGIN", "CREATE t", "INSERT t", "SELECT main.t", "FUNC", "COMMIT" }));
    }

    [Test]
    public async Task A_whole_transaction_is_one_span_that_shows_no_value([Values] Engine engine)
    {
        using var database = TestDatabase.Create(engine);
        database.Execute("create table t (k int)");
        using var listener = new Listener(database);
        await using var db = await DbHandle.OpenAsync(database.Dsn, new() { CallerComments = true });
        var batch = new StatementBatch();
        batch.Add("insert into t values (41) -- why");
        batch.Add("delete from t where k = ?", [42]);
        await db.ExecBatchAsync(batch);
        await db.FuncInTransactionAsync((WorkerTransaction tx) => tx.Exec("select * from missing").RowsAffected).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);

        var spans = await listener.Spans(2);
        Assert.That(spans.Select(span => (span.DisplayName, span.Status)), Is.EqualTo([("BATCH t", ActivityStatusCode.Unset), ("FUNC", ActivityStatusCode.Error)]));
        Assert.That(spans[0].GetTagItem("db.query.text"), Is.EqualTo("insert into t values (?); delete from t where k = ?"));
    }

    [Test]
    public async Task An_error_is_named_by_its_code_and_shows_no_value()
    {
        using var database = TestDatabase.Create(Engine.Postgres);
        using var listener = new Listener(database);
        await using var db = await DbHandle.OpenAsync(database.Dsn);
        Assert.ThrowsAsync<AsyncDbException>(() => db.ExecAsync("select 'private'::int, ?", ["private"]));

        var span = (await listener.Spans(1)).Single();
        Assert.That((span.Status, span.GetTagItem("error.type"), span.GetTagItem("asyncdb.outcome")), Is.EqualTo((ActivityStatusCode.Error, "22P02", "Failed")));
        Assert.That($"{string.Join(' ', span.TagObjects)} {span.StatusDescription}", Does.Not.Contain("private").And.Not.Contain(database.Server.Password));
    }

    [Test]
    public async Task Metrics_show_the_queue_timeouts_and_workers()
    {
        using var database = TestDatabase.Create(Engine.Sqlite);
        using var listener = new Listener(database);
        await using var db = await DbHandle.OpenAsync(database.Dsn, new DbOptions { CancelGrace = Wait.Limit });
        Assert.ThrowsAsync<AsyncDbException>(() => db.ExecAsync(new Statement(Endless) { Timeout = TimeSpan.FromMilliseconds(20) }));
        Task[] requests = [db.ExecAsync(Endless), db.ExecAsync("select 1"), db.ExecAsync("select 2")];
        Assert.That((listener.Observe("asyncdb.request.queued"), listener.Observe("asyncdb.worker.count")), Is.EqualTo((3, 1)));

        db.Kill();
        await db.Completion;
        Assert.That(requests.Select(request => request.Exception), Has.None.Null);
        Assert.That(listener.Observe("asyncdb.worker.count"), Is.Null);
        Assert.That((await listener.Measurements("asyncdb.worker.failures", 1)).Single().Tags["error.type"], Is.EqualTo("WorkerDied"));
        Assert.That(await listener.Measurements("asyncdb.worker.starts", 1), Has.Length.EqualTo(1));
        Assert.That(await listener.Measurements("asyncdb.request.timeouts", 1), Has.Length.EqualTo(1));
    }

    [Test]
    public async Task A_pool_shows_its_counts_and_the_spans_of_its_scopes_and_leases()
    {
        using var database = TestDatabase.Create(Engine.Sqlite);
        using var listener = new Listener(database);
        await using var pool = new DbPool(database.Dsn, new PoolOptions { MaxWorkers = 1 });
        await (await pool.BeginScopeAsync()).DisposeAsync();
        Task waiting;
        await using (var lease = await pool.LeaseAsync())
        {
            await lease.Handle.ExecAsync("values (1)");
            waiting = pool.ExecAsync("select 1");
            Assert.That(
                (listener.Observe("db.client.connection.count", "used"), listener.Observe("db.client.connection.count", "idle"), listener.Observe("db.client.connection.max")),
                Is.EqualTo((1, 0, 1)));
            Assert.That(listener.Observe("db.client.connection.pending_requests"), Is.EqualTo(1));
        }

        await waiting;
        Assert.That((await listener.Spans(4)).Select(span => span.DisplayName), Is.EquivalentTo(new[] { "BEGIN", "ROLLBACK", "VALUES", "SELECT" }));
        Assert.That(await listener.Measurements("db.client.connection.wait_time", 2), Has.Length.EqualTo(2));

        Support.Processes.Signal(pool.Stats.WorkerProcessIds.Single(), Signal.Kill);
        await Wait.Until(() => listener.Observe("asyncdb.pool.restarts") == 1, "the restart is counted");
        await pool.DisposeAsync();
        Assert.That(listener.Observe("db.client.connection.max"), Is.Null);
    }

    [Test]
    public async Task A_wait_that_times_out_is_counted()
    {
        using var database = TestDatabase.Create(Engine.Sqlite);
        using var listener = new Listener(database);
        await using var pool = new DbPool(database.Dsn, new PoolOptions
        {
            WaitTimeout = TimeSpan.FromMilliseconds(20),
            PasswordProvider = async token => await new TaskCompletionSource<string>().Task.WaitAsync(token),
        });
        Assert.ThrowsAsync<AsyncDbException>(() => pool.ExecAsync("select 1"));

        Assert.That(listener.Observe("db.client.connection.timeouts"), Is.EqualTo(1));
        Assert.That((await listener.Spans(1)).Single().GetTagItem("error.type"), Is.EqualTo("Timeout"));
    }

    [Test]
    public async Task A_listener_that_blocks_or_throws_holds_up_no_request()
    {
        using var database = TestDatabase.Create(Engine.Sqlite);
        using var release = new ManualResetEventSlim();
        using var listener = new Listener(database) { OnSpan = () => throw new InvalidOperationException($"{release.Wait(Wait.Limit)}") };
        await using var db = await DbHandle.OpenAsync(database.Dsn);
        await db.ExecAsync("select 1");
        await listener.Spans(1);

        Assert.That((await db.ExecAsync("select 2")).Scalar<int>(), Is.EqualTo(2));
        Assert.That(await listener.Spans(1), Has.Length.EqualTo(1));
        release.Set();
        await listener.Spans(2);
    }

    [Test]
    public void Without_a_listener_a_request_allocates_nothing_for_telemetry()
    {
        var notifier = new Notifier(DbOptions.Default, "sqlite::memory:");
        var front = new RequestFront(new AnswersAtOnce(), notifier, notifier.Order);
        long Measure(Action<ExecRequest> run)
        {
            run(front.Exec("select 1", new Caller("a.cs", 1)));
            var before = GC.GetAllocatedBytesForCurrentThread();
            run(front.Exec("select 1", new Caller("a.cs", 1)));
            return GC.GetAllocatedBytesForCurrentThread() - before;
        }

        var bypassingTheFront = Measure(request =>
        {
            _ = request.AsTask(default);
            request.Deliver(null);
        });
        Assert.That(Measure(request => front.RunAsync(request, default, default)), Is.EqualTo(bypassingTheFront));

        using var database = TestDatabase.Create(Engine.Sqlite);
        using var listener = new Listener(database);
        Assert.That(Measure(request => front.RunAsync(request, default, default)), Is.GreaterThan(bypassingTheFront));
    }

    private sealed class AnswersAtOnce : IRequestSink
    {
        public void Submit(Request request) => request.Deliver(null);
    }
}
