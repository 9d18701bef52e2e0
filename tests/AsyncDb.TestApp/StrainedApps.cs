using System.Diagnostics;
using System.Diagnostics.Metrics;

namespace AsyncDb.TestApp;

/// <summary>Apps that treat their whole process badly. Each prints what came of it.</summary>
internal static class StrainedApps
{
    private const string Dsn = "sqlite::memory:";

    private static readonly TimeSpan Limit = TimeSpan.FromSeconds(30);

    /// <summary>With a fixed number of pool threads, a Task that needs one of them to complete never does.</summary>
    public static Task BlockOnTasksAsync()
    {
        var db = DbHandle.OpenAsync(Dsn).Result;
        FixThreadPool(Environment.ProcessorCount);
        using var left = new CountdownEvent(1000);
        for (var item = 0; item < left.InitialCount; item++)
        {
            ThreadPool.QueueUserWorkItem(_ =>
            {
                for (var round = 0; round < 5; round++)
                {
                    db.ExecAsync("select 1").Wait();
                }

                left.Signal();
            });
        }

        left.Wait(Limit);
        Console.WriteLine($"{left.CurrentCount} left");
        return Task.CompletedTask;
    }

    /// <summary>Takes the pool's only thread, in many short turns, while the worker waits for rows.</summary>
    public static Task StarveInputAsync()
    {
        const string Insert = """
            with recursive c(n) as (select 1 union all select n + 1 from c where n < ?)
            insert into t select count(*) + length(?) from c
            """;
        var db = DbHandle.OpenAsync(Dsn).Result;
        db.ExecAsync("create table t (v)").Wait();
        db.ExecManyAsync(Insert, [[1, ""]]).Wait();
        FixThreadPool(1);
        db.ActivityTimeout = TimeSpan.FromSeconds(1);
        Report(db.ExecManyAsync(Insert, Rows()));
        return Task.CompletedTask;

        static IEnumerable<object[]> Rows()
        {
            // The runtime lets a timer jump the queue, while the source's next turn waits behind all of these.
            for (var item = 0; item < 200; item++)
            {
                ThreadPool.QueueUserWorkItem(_ => Thread.Sleep(10));
            }

            // The first row is slow to store, so the source gets ahead and gives up its thread.
            for (var row = 0; row < 20; row++)
            {
                yield return [row == 0 ? 200_000 : 1, new string('x', 100_000)];
            }
        }
    }

    /// <summary>Runs a request that needs some more time after the test has frozen and thawed both processes.</summary>
    public static async Task FreezeAsync()
    {
        var db = await DbHandle.OpenAsync(Dsn);
        await db.FuncAsync(Work, [0]);
        db.ActivityTimeout = TimeSpan.FromSeconds(3);
        var work = db.FuncAsync(Work, [20]);
        Console.WriteLine(db.WorkerProcessId);
        Report(work);

        static void Work(int steps)
        {
            for (var step = 0; step < steps; step++)
            {
                Thread.Sleep(40);
            }
        }
    }

    public static async Task RunBesideBrokenListenerAsync()
    {
        using var listener = new MeterListener { InstrumentPublished = (instrument, _) => Refuse(instrument.Meter.Name) };
        listener.Start();
        await using var db = await DbHandle.OpenAsync(Dsn);
        Report(db.ExecAsync("select 1"));

        static void Refuse(string meter)
        {
            if (meter == "AsyncDb")
            {
                throw new UnreachableException("The listener broke.");
            }
        }
    }

    private static void Report(Task request)
    {
        Task.WaitAny([request], Limit);
        Console.WriteLine(request.IsCompletedSuccessfully ? "answered" : request.Exception?.InnerException.Message ?? "pending");
    }

    private static void FixThreadPool(int threads)
    {
        if (!ThreadPool.SetMinThreads(threads, 1) || !ThreadPool.SetMaxThreads(threads, 1))
        {
            throw new InvalidOperationException("The thread pool could not be limited.");
        }
    }
}
