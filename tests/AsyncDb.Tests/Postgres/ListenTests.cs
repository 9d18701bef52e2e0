using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Handles;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.PostgresOnly;

internal sealed class ListenTests : PostgresFixture
{
    private const string Listeners = "from pg_stat_activity where datname = current_database() and application_name = 'listener'";

    private string Dsn => Database.Dsn + "&application_name=listener";

    [TearDown]
    public Task No_session_is_left() => Wait.Until(() => Sessions() == 0, "the listening session has ended");

    [Test]
    public async Task Subscriptions_share_one_session_and_hear_only_their_own_channel()
    {
        string[] channels = ["a", "A", "a", "Mixed Case", "x\"; notify a; --", new string('\u00e9', 31) + "z"];
        await using var pool = new DbPool(Dsn);
        var subscriptions = await Task.WhenAll(channels.Select(channel => pool.ListenAsync(channel)));
        foreach (var channel in channels.Distinct())
        {
            await Notify(channel, $"for {channel}");
        }

        var sender = (int)await Db.AttrAsync("BackendPid");
        foreach (var subscription in subscriptions)
        {
            Assert.That(await subscription.Next(), Is.EqualTo(new Notification(subscription.Channel, $"for {subscription.Channel}", sender, false)));
        }

        Assert.That((Sessions(), pool.Stats.Workers), Is.EqualTo((1, 0)));
    }

    [Test]
    public async Task A_flood_arrives_whole_and_in_order_while_channels_come_and_go()
    {
        await using var pool = new DbPool(Dsn, new() { HealthCheckInterval = TimeSpan.FromMilliseconds(5) });
        var subscription = await pool.ListenAsync("a");
        var flood = Db.ExecAsync("select count(pg_notify('a', n || repeat(' ', n % 7000))) from generate_series(1, 5000) n");
        for (var round = 0; round < 20; round++)
        {
            await using var other = await pool.ListenAsync("b");
            await Notify("b", $"{round}");
            Assert.That((await other.Next()).Payload, Is.EqualTo($"{round}"));
        }

        await flood;
        Assert.That(await subscription.Take(5000).Select(heard => heard.Payload.TrimEnd()).ToListAsync(), Is.EqualTo(Enumerable.Range(1, 5000).Select(n => $"{n}")));
    }

    [Test]
    public async Task A_name_that_the_server_would_change_is_refused()
    {
        await using var pool = new DbPool(Dsn);
        foreach (var (channel, fault) in new[] { ("", "empty"), (new string('\u00e9', 32), "64 bytes"), ("a\0b", "NUL"), ("a\ud800", "surrogate") })
        {
            await pool.ListenAsync(channel).Fails(ErrorKind.Usage, Outcome.NotRun, fault);
        }
    }

    [Test]
    public async Task A_pool_that_cannot_listen_says_why()
    {
        await using var sqlite = new DbPool("sqlite::memory:");
        await sqlite.ListenAsync("a").Fails(ErrorKind.Usage, Outcome.NotRun, "needs PostgreSQL");
        await using var missing = new DbPool(Database.Server.Dsn("no_such_database"));
        await missing.ListenAsync("a").Fails(ErrorKind.Connect, Outcome.NotRun, "no_such_database");
    }

    [Test]
    public async Task After_a_silent_cut_every_channel_is_back_before_a_gap_is_reported()
    {
        using var proxy = new TcpProxy(Database.Server);
        var noticed = new TaskCompletionSource<AsyncDbException>();
        var options = new PoolOptions { HealthCheckInterval = TimeSpan.FromMilliseconds(100), OnTransientError = error => noticed.TrySetResult(error) };
        await using var pool = new DbPool(Database.DsnThrough(proxy), options);
        var (first, second) = (await pool.ListenAsync("a"), await pool.ListenAsync("Mixed Case"));

        proxy.BlackHole();
        var gap = first.Next();
        Assert.That((await noticed.Task.WaitAsync(Wait.Limit)).Message, Does.Contain("gave no answer"));
        await Notify("a", "missed");
        await Wait.Until(() => proxy.ConnectionCount > 1, "the listener tries again");
        Assert.That(gap.IsCompleted, Is.False);

        proxy.Resume();
        Assert.That(await gap, Is.EqualTo(new Notification("a", "", 0, true)));
        await Db.ExecAsync("notify \"Mixed Case\", 'second'; notify a, 'first'");
        Assert.That((await first.Next()).Payload, Is.EqualTo("first"));
        Assert.That((await second.Next()).IsGap);
        Assert.That((await second.Next()).Payload, Is.EqualTo("second"));
    }

    [Test]
    public async Task Subscriptions_that_come_and_go_do_not_put_off_the_keep_alive()
    {
        await using var pool = new DbPool(Dsn, new() { HealthCheckInterval = TimeSpan.FromMilliseconds(500) });
        await using var lasting = await pool.ListenAsync("a");
        var first = LastAsked();
        await Wait.Until(
            async () =>
            {
                await using var passing = await pool.ListenAsync("a");
                return LastAsked() != first;
            },
            "the server is asked for a sign of life");

        string LastAsked() => Database.Scalar<string>($"select query_start::text {Listeners}");
    }

    [Test]
    public async Task A_lost_session_or_worker_is_noticed_without_a_keep_alive([Values] bool killWorker)
    {
        var log = new RecordingLog();
        await using var pool = new DbPool(Dsn, new() { HealthCheckInterval = Timeout.InfiniteTimeSpan }, new() { LoggerFactory = log });
        var subscription = await pool.ListenAsync("a");
        Assert.That(killWorker ? Support.Processes.Signal(await WorkerIn(log), Signal.Kill) : Database.Scalar<bool>($"select pg_terminate_backend(pid) {Listeners}"));
        Assert.That((await subscription.Next()).IsGap);
        await Notify("a", "again");
        Assert.That((await subscription.Next()).Payload, Is.EqualTo("again"));
    }

    [Test]
    public async Task A_slow_reader_gets_one_gap_for_what_did_not_fit_and_holds_up_no_other()
    {
        await using var pool = new DbPool(Dsn, new() { MaxQueuedNotifications = 3 });
        var (slow, other) = (await pool.ListenAsync("a"), await pool.ListenAsync("b"));
        for (var round = 0; round < 2; round++)
        {
            await Db.ExecAsync("select pg_notify('a', n::text) from generate_series(1, 100) n; notify b");
            await other.Next();
            Assert.That(await slow.Take(4).Select(heard => heard.IsGap ? "gap" : heard.Payload).ToListAsync(), Is.EqualTo(new[] { "1", "2", "3", "gap" }));
        }
    }

    [Test]
    public async Task Disposing_ends_the_stream_and_the_worker()
    {
        var log = new RecordingLog();
        var pool = new DbPool(Dsn, new() { OnDisconnectSql = ["insert into t values (1)"] }, new() { LoggerFactory = log });
        var (first, second, third) = (await pool.ListenAsync("a"), await pool.ListenAsync("b"), await pool.ListenAsync("b"));
        var reading = first.ToListAsync().AsTask();
        await first.DisposeAsync();
        Assert.That(await reading.WaitAsync(Wait.Limit), Is.Empty);
        await Wait.Until(() => Database.Scalar<string>($"select query {Listeners}") == "unlisten \"a\"", "the channel is given up");

        await Notify("b", "last");
        await third.Next();
        var worker = await WorkerIn(log);
        await pool.DisposeAsync();
        Assert.That(await second.Select(heard => heard.Payload).ToListAsync(), Is.EqualTo(new[] { "last" }));
        Assert.That(Support.Processes.IsGone(worker));
        Assert.That(Keys(), Is.EqualTo(new[] { 1 }));
        Assert.That(log.Text, Does.Not.Contain("Error"));
        await pool.ListenAsync("a").Fails(ErrorKind.Closed);
    }

    [Test]
    public async Task The_worker_goes_with_the_last_subscription_even_if_that_was_only_dropped()
    {
        await using var pool = new DbPool(Dsn);
        await ListenAndDrop(pool);
        await Wait.Until(
            () =>
            {
                GC.Collect();
                return Sessions() == 0;
            },
            "the subscription is collected");

        await using var subscription = await pool.ListenAsync("a");
        await Notify("a", "anew");
        Assert.That((await subscription.Next()).Payload, Is.EqualTo("anew"));
    }

    [Test]
    public async Task The_wait_for_a_server_ends_by_token_timeout_or_disposal()
    {
        using var proxy = new TcpProxy(Database.Server);
        proxy.BlackHole();
        await using var hasty = new DbPool(Database.DsnThrough(proxy), new() { WaitTimeout = TimeSpan.FromMilliseconds(50) });
        await hasty.ListenAsync("a").Fails(ErrorKind.Timeout, Outcome.NotRun, "WaitTimeout");

        var pool = new DbPool(Database.DsnThrough(proxy));
        using var source = new CancellationTokenSource();
        var (cancelled, waiting) = (pool.ListenAsync("a", source.Token), pool.ListenAsync("a"));
        await source.CancelAsync();
        await Assert.ThatAsync(() => cancelled, Throws.InstanceOf<OperationCanceledException>());
        var disposal = pool.DisposeAsync();
        await waiting.Fails(ErrorKind.Closed);
        proxy.Resume();
        await disposal;
    }

    [Test]
    [Platform("Linux")]
    public async Task An_idle_listener_sleeps()
    {
        var log = new RecordingLog();
        await using var pool = new DbPool(Dsn, null, new() { LoggerFactory = log });
        await using var subscription = await pool.ListenAsync("a");
        var worker = await WorkerIn(log);

        // A ticker that did not rest would wake some hundred times in each of these spans.
        await Wait.Until(
            async () =>
            {
                var before = WakeUps(worker);
                await Task.Delay(500);
                return before.Length > 0 && WakeUps(worker).SequenceEqual(before);
            },
            "no thread of the worker wakes for half a second");
    }

    private static string[] WakeUps(int process)
    {
        try
        {
            return [.. Directory.GetDirectories($"/proc/{process}/task")
                .SelectMany(thread => File.ReadLines($"{thread}/status"))
                .Where(line => line.Contains("ctxt_switches", StringComparison.Ordinal))];
        }
        catch (IOException)
        {
            // A thread has ended.
            return [];
        }
    }

    private static async Task<int> WorkerIn(RecordingLog log)
    {
        await log.Shows("connected to");
        return int.Parse(log.Text.Split(' ')[2], null);
    }

    // On a thread of its own, so that nothing on the test's stack refers to the subscription.
    private static Task ListenAndDrop(DbPool pool) => Task.Factory.StartNew(
        () => pool.ListenAsync("a").Wait(), CancellationToken.None, TaskCreationOptions.LongRunning | TaskCreationOptions.RunContinuationsAsynchronously, TaskScheduler.Default);

    private int Sessions() => Database.Scalar<int>($"select count(*) {Listeners}");

    private Task<DbResult> Notify(string channel, string payload) => Db.ExecAsync("select pg_notify(?, ?)", [channel, payload]);
}
