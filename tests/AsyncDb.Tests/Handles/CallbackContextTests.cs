using System.Collections.Concurrent;
using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Handles;

public sealed class CallbackContextTests() : HandleSuite(Engine.Sqlite)
{
    [Test]
    public async Task Callbacks_wait_for_Pump_and_run_on_its_thread()
    {
        var (queue, threads) = (new CallbackQueue(), new List<int>());
        var db = Open(new() { CallbackContext = queue, OnConnect = _ => Note(), OnError = _ => Note(), OnEvent = _ => Note() });
        db.Exec("nonsense", [], _ => Note());
        db.Func<object>((WorkerContext context) => context.Emit(), [], _ => Note());
        await db.DisposeAsync();
        Assert.That(threads, Is.Empty);

        Assert.That(queue.Pump(), Is.Positive);
        Assert.That(threads, Is.EqualTo(Enumerable.Repeat(Environment.CurrentManagedThreadId, 5)));
        Assert.That(queue.Pump(), Is.Zero);

        void Note() => threads.Add(Environment.CurrentManagedThreadId);
    }

    [Test]
    public void The_context_that_is_current_at_open_is_the_default_and_awaits_come_back_to_the_loop()
    {
        var (queue, seen) = (new CallbackQueue(), new List<(int, SynchronizationContext)>());
        queue.Post(
            async _ =>
            {
                var db = Open();
                await db.PingAsync();
                seen.Add((Environment.CurrentManagedThreadId, SynchronizationContext.Current));
                await Task.Run(() => db.Ping(_ => seen.Add((Environment.CurrentManagedThreadId, SynchronizationContext.Current))));
            },
            null);
        while (seen.Count < 2)
        {
            Assert.That(queue.Pump(Wait.Limit), Is.Positive);
        }

        Assert.That(seen, Is.All.EqualTo((Environment.CurrentManagedThreadId, (SynchronizationContext)queue)));
    }

    [Test]
    public void Pump_leaves_what_arrives_meanwhile_for_the_next_call_and_refuses_to_nest()
    {
        var queue = new CallbackQueue();
        queue.Post(_ => queue.Post(_ => Assert.That(() => queue.Pump(), Throws.InvalidOperationException), null), null);

        Assert.That(new[] { queue.Pump(), queue.Pump(), queue.Pump(TimeSpan.FromMilliseconds(1)), queue.Pump(TimeSpan.FromSeconds(-5)) }, Is.EqualTo(new[] { 1, 1, 0, 0 }));
    }

    [Test]
    public async Task Send_runs_inside_Pump_and_waits_for_it()
    {
        var (queue, thread) = (new CallbackQueue(), 0);
        var sender = Task.Run(() =>
        {
            queue.Send(_ => thread = Environment.CurrentManagedThreadId, null);
            return thread;
        });
        var pumping = Environment.CurrentManagedThreadId;
        queue.Pump(Wait.Limit);

        Assert.That(await sender, Is.EqualTo(pumping));
    }

    [Test]
    public async Task Callbacks_keep_their_order_and_stay_off_the_pipe_reader_on_any_context([Values("inline", "parallel", "closed")] string behaviour)
    {
        var heard = new ConcurrentQueue<(int Number, bool OnOwnThread)>();
        var db = Open(new() { CallbackContext = new OddContext(behaviour) });
        await Task.WhenAll(Enumerable.Range(0, 200).Select(number => Outcomes.ReplyOf<bool>(done => db.Ping(reply =>
        {
            heard.Enqueue((number, Thread.CurrentThread.Name?.StartsWith("AsyncDb", StringComparison.Ordinal) == true));
            done(reply);
        }))));

        Assert.That(heard, Is.EqualTo(Enumerable.Range(0, 200).Select(number => (number, false))));
    }

    private sealed class OddContext(string behaviour) : SynchronizationContext
    {
        public override void Post(SendOrPostCallback d, object state)
        {
            switch (behaviour)
            {
                case "inline": d(state); break;
                case "parallel": base.Post(d, state); break;
                default: throw new InvalidOperationException("The window has closed.");
            }
        }
    }
}
