using System.Collections.Concurrent;
using System.Diagnostics;
using System.Runtime.CompilerServices;
using AsyncDb.Tests.Support;
using static AsyncDb.Tests.Faults.Rig;

namespace AsyncDb.Tests.Hygiene;

[Parallelizable]
public class WorkerLifeTests
{
    private const string Dsn = "sqlite::memory:";

    [Test]
    public async Task A_death_fails_the_queue_once_and_in_order_although_other_children_were_started_meanwhile()
    {
        List<Process> others = [];
        List<DbHandle> handles = [];
        try
        {
            while (handles.Count < 16)
            {
                handles.Add(DbHandle.Open(Dsn, Patient));
                others.Add(Process.Start("sleep", "300"));
            }

            await Task.WhenAll(handles.Select(db => db.PingAsync()));
            var heard = new ConcurrentQueue<(int, ErrorKind?)>();
            foreach (var index in Enumerable.Range(0, 10))
            {
                handles[7].Exec(Spin, [], reply => heard.Enqueue((index, (reply.Error as AsyncDbException)?.Kind)));
            }

            Support.Processes.Signal(handles[7].WorkerProcessId.Value, Signal.Kill);
            await Task.WhenAll(handles.Select(db => db.DisposeAsync().AsTask())).WaitAsync(Wait.Limit);
            Assert.That(heard, Is.EqualTo(Enumerable.Range(0, 10).Select(index => (index, (ErrorKind?)ErrorKind.WorkerDied))));
            Assert.That(handles.Select(db => Support.Processes.IsGone(db.WorkerProcessId.Value)), Has.All.True);
        }
        finally
        {
            handles.ForEach(db => db.Kill());
            foreach (var other in others)
            {
                other.Kill();
                other.Dispose();
            }
        }
    }

    [Test]
    public async Task A_worker_outlives_the_thread_that_opened_it()
    {
        DbHandle db = null;
        var opener = new Thread(() => db = DbHandle.OpenAsync(Dsn, Patient).Result);
        opener.Start();
        opener.Join();
        await using (db)
        {
            Assert.That((await db.ExecAsync($"select count(*) from ({Numbers(100_000)})")).Scalar<int>(), Is.EqualTo(100_000));
        }
    }

    [Test]
    public async Task A_handle_that_is_collected_finishes_its_queue_and_ends_its_worker([Values] Engine engine)
    {
        using var database = CreateDatabase(engine);
        var (worker, write) = WriteAndForget(database.Dsn);
        await CollectUntil(() => Support.Processes.IsGone(worker), "the worker has gone");
        Assert.That((await write).RowsAffected, Is.EqualTo(1));
    }

    [Test]
    public async Task A_handle_that_is_collected_with_an_unread_stream_ends_its_worker()
    {
        var worker = StreamAndForget();
        await CollectUntil(() => Support.Processes.IsGone(worker), "the worker has gone");
    }

    [Test]
    public async Task Printing_neither_blocks_the_worker_nor_corrupts_a_frame()
    {
        await using var rig = await OpenAsync(Engine.Sqlite);
        var printed = await rig.Db.FuncAsync<int>(() =>
        {
            var noise = new string('x', 1 << 20);
            Console.Out.Write(noise);
            Console.Error.Write(noise);
            return Console.In.ReadToEnd().Length + noise.Length;
        });
        Assert.That(printed, Is.EqualTo(1 << 20));
        await rig.AssertWorksAsync();
    }

    [Test]
    public async Task A_stack_overflow_is_reported_with_the_exit_code_and_the_end_of_stderr()
    {
        await using var rig = await OpenAsync(Engine.Sqlite);
        var error = await Fails(rig.Db.FuncAsync(Recurse, [0L]), ErrorKind.WorkerDied, Outcome.Unknown, fatal: true, naming: "exit code 134");
        Assert.That(error.Message, Does.Contain(nameof(Recurse)));
    }

    [TestCase(new byte[] { 0xA3, 0x35 }, 0, "\uFFFD5")]
    [TestCase(new byte[] { 0xF0, 0x9F, 0x98, 0x80, 0x35 }, 4092, "5")]
    public async Task The_start_of_stderr_loses_only_a_character_that_was_cut(byte[] start, int padding, string shown)
    {
        await using var db = await DbHandle.OpenAsync(Dsn, Patient);
        var rest = new string('x', padding);
        var request = db.FuncAsync((byte[] bytes, string text) =>
        {
            Console.OpenStandardError().Write(bytes);
            Console.Error.Write(text);
            Environment.Exit(3);
        }, [start, rest]);
        var error = await Fails(request, ErrorKind.WorkerDied, Outcome.Unknown, fatal: true, naming: "code 3");
        Assert.That(error.Message.Split('\n')[1], Is.EqualTo(shown + rest));
    }

    private static long Recurse(long depth) => depth < 0 ? 0 : Recurse(depth + 1) ^ Recurse(depth + 2);

    [MethodImpl(MethodImplOptions.NoInlining)]
    private static (int Worker, Task<DbResult> Write) WriteAndForget(string dsn)
    {
        var db = DbHandle.OpenAsync(dsn, Patient).Result;
        return (db.WorkerProcessId.Value, db.ExecAsync($"insert into t(k) select count(*) from ({Numbers(500_000)}) n"));
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private static int StreamAndForget()
    {
        var db = DbHandle.OpenAsync(Dsn, Patient with { StallTimeout = TimeSpan.FromMilliseconds(200) }).Result;
        db.StreamAsync($"select zeroblob(10000) from ({Endless})").GetAsyncEnumerator().MoveNextAsync().AsTask().Wait();
        return db.WorkerProcessId.Value;
    }

    private static Task CollectUntil(Func<bool> condition, string what) => Wait.Until(
        () =>
        {
            GC.Collect();
            return condition();
        },
        what);
}
