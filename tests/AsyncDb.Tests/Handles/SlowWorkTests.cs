using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Handles;

/// <summary>Work that takes longer than the activity timeout without being silent for that long. It mostly sleeps, so it runs side by side.</summary>
[Parallelizable(ParallelScope.Children)]
public sealed class SlowWorkTests
{
    [Test]
    public async Task Each_reply_postpones_the_activity_timeout_and_idleness_is_no_timeout([Values] Engine engine)
    {
        using var database = TestDatabase.Create(engine);
        await using var db = await DbHandle.OpenAsync(database.Dsn);
        var nap = engine == Engine.Sqlite ? "select nap(0.2)" : "select pg_sleep(0.2)";
        await (engine == Engine.Sqlite ? db.CreateFunctionAsync("nap", (double seconds) => Thread.Sleep(TimeSpan.FromSeconds(seconds))) : db.PingAsync());
        await db.ExecAsync(nap);
        db.ActivityTimeout = TimeSpan.FromSeconds(1);

        await Task.WhenAll(Enumerable.Range(0, 20).Select(_ => db.ExecAsync(nap)));
        await Task.Delay(TimeSpan.FromSeconds(3));

        Assert.That(await db.ExecAsync("select 1").Scalar<int>(), Is.EqualTo(1));
    }

    [Test]
    public async Task Events_postpone_the_activity_timeout()
    {
        await using var db = await DbHandle.OpenAsync("sqlite::memory:");
        await db.FuncAsync<int>(Beat, [1]);
        db.ActivityTimeout = TimeSpan.FromSeconds(2);

        Assert.That(await db.FuncAsync<int>(Beat, [50]), Is.EqualTo(50));

        static int Beat(WorkerContext context, int times)
        {
            for (var beat = 0; beat < times; beat++)
            {
                context.Emit(beat);
                Thread.Sleep(100);
            }

            return times;
        }
    }
}
