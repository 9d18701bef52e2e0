using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Handles;

/// <summary>Where continuations run, and in what order Tasks end, while replies follow each other closely.</summary>
public sealed class BusyLinkTests() : HandleSuite(Engine.Sqlite)
{
    [Test]
    public async Task Continuations_run_on_the_thread_pool_and_may_block_on_later_requests()
    {
        var db = Open();
        var answers = await Task.WhenAll(Enumerable.Range(0, 4).Select(_ => Task.Run(async () =>
        {
            var (sum, strays) = (0, 0);
            for (var round = 1; round <= 3000; round++)
            {
                var (first, second) = (db.ExecAsync("select 1"), db.ExecAsync("select 2"));
                sum += await first.ContinueWith(
                    done =>
                    {
                        strays += Thread.CurrentThread.IsThreadPoolThread ? 0 : 1;
                        return done.Result.Scalar<int>() + (round % 500 == 0 ? second.Result.Scalar<int>() + db.ExecAsync("select 4").Result.Scalar<int>() : 0);
                    },
                    CancellationToken.None,
                    TaskContinuationOptions.ExecuteSynchronously,
                    TaskScheduler.Default);
                await second;
            }

            return (sum, strays);
        })));

        Assert.That(answers, Is.All.EqualTo((3000 + (6 * 6), 0)));
    }

    [Test]
    public async Task Tasks_end_in_the_order_of_their_requests()
    {
        var db = Open();
        var overtaken = await Task.Run(async () =>
        {
            var count = 0;
            for (var round = 0; round < 2000; round++)
            {
                Task[] earlier = [db.ExecAsync("select 1"), db.ExecAsync("select 2")];
                await (round % 2 == 0 ? db.PingAsync() : db.ExecAsync("select 3"));
                count += earlier.Count(task => !task.IsCompleted);
            }

            return count;
        });

        Assert.That(overtaken, Is.Zero);
    }

    [Test]
    public async Task A_death_fails_Tasks_before_the_completion_and_later_ones_at_once()
    {
        var db = Open();
        await db.PingAsync();
        var (queued, late) = await Task.Run(async () =>
        {
            var tasks = Enumerable.Range(0, 1000).Select(_ => db.ExecAsync(Endless)).ToArray();
            db.Kill();
            var isLateFaulted = db.ExecAsync("select 1").IsFaulted;
            await db.Completion;
            return (tasks.Count(task => task.IsFaulted), isLateFaulted);
        });

        Assert.That((queued, late), Is.EqualTo((1000, true)));
    }

    [Test]
    public async Task A_cancel_does_not_run_a_continuation_on_its_own_thread()
    {
        // Still connecting, so the request has not been sent, and the cancel itself ends it.
        var db = Open(new DbOptions { OnConnectSql = [Endless] });
        using var stop = new CancellationTokenSource();
        var onPool = await Task.Factory.StartNew(
            () => db.ExecAsync("select 1", default, stop.Token).ContinueWith(
                _ => Thread.CurrentThread.IsThreadPoolThread, CancellationToken.None, TaskContinuationOptions.ExecuteSynchronously, TaskScheduler.Default),
            CancellationToken.None,
            TaskCreationOptions.None,
            TaskScheduler.Default);

        new Thread(stop.Cancel).Start();

        Assert.That(await onPool);
    }
}
