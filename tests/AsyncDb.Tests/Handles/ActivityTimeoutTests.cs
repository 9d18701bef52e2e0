using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Handles;

[TestFixture(Engine.Sqlite)]
[TestFixture(Engine.Postgres)]
public sealed class ActivityTimeoutTests(Engine engine) : HandleSuite(engine)
{
    private static readonly TimeSpan Short = TimeSpan.FromMilliseconds(100);

    [Test]
    public async Task Silence_is_fatal_and_the_timeout_can_be_shortened_while_a_request_runs()
    {
        var db = Open(new() { ActivityTimeout = TimeSpan.FromHours(1) });
        await db.PingAsync();
        var (running, queued) = (db.ExecAsync(Endless), Insert(db, 1));
        Assert.That(db.ActivityTimeout, Is.EqualTo(TimeSpan.FromHours(1)));
        db.ActivityTimeout = Short;

        var error = await running.Fails(ErrorKind.Timeout, saying: "DbOptions.ActivityTimeout");
        await queued.Fails(ErrorKind.Timeout, Outcome.NotRun);
        await db.PingAsync().Fails(ErrorKind.Closed, Outcome.NotRun, "sent nothing for 100 ms");
        await db.Completion;
        Assert.That((error.IsFatal, Support.Processes.IsGone(db.WorkerProcessId.Value), StoredKeys.Count), Is.EqualTo((true, true, 0)));
    }

    [Test]
    public async Task A_timeout_that_is_removed_while_a_request_runs_does_not_strike()
    {
        var db = Open();
        using (await WorkerPause.Begin(db))
        {
            db.ActivityTimeout = 5 * Short;
            db.ActivityTimeout = null;
            await Task.Delay(7 * Short);
        }

        Assert.That(await db.ExecAsync("select 1").Scalar<int>(), Is.EqualTo(1));
        Assert.That(() => db.ActivityTimeout = TimeSpan.Zero, Throws.InstanceOf<ArgumentException>());
    }

    [Test]
    public async Task New_requests_do_not_postpone_it()
    {
        var db = Open();
        await db.PingAsync();
        var running = db.ExecAsync(Endless);
        db.ActivityTimeout = 3 * Short;
        await Wait.Until(() => db.PingAsync().IsFaulted, "the handle refuses requests");

        await running.Fails(ErrorKind.Timeout);
    }
}
