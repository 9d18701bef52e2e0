using System.Collections;
using System.Collections.Concurrent;
using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Pools;

/// <summary>The app's collections are its code, which must not run on the library's threads.</summary>
[Parallelizable]
internal sealed class AppCollectionTests() : PoolFixture(Engine.Postgres)
{
    private readonly ConcurrentQueue<string> _threads = new();

    [SetUp]
    public void ForgetThreads() => _threads.Clear();

    [TearDown]
    public void AssertOnlyTheAppsThreadsRanIt() => Assert.That(_threads, Is.Not.Empty.And.None.StartsWith("AsyncDb"));

    [Test]
    public async Task Retry_states_are_read_at_the_call([Values] bool isStream)
    {
        var pool = PoolOf(1);
        var sql = new Statement("select 1 / 0") { RetryOnSqlStates = new Watched("22012", NoteThread), MaxRetries = 1 };
        Task request = isStream ? pool.StreamAsync(sql).CountAsync().AsTask() : pool.ExecAsync(sql);
        await request.Fails(ErrorKind.Database, Outcome.Failed);
    }

    [Test]
    public async Task Retry_states_that_throw_fail_only_their_request()
    {
        var pool = PoolOf(1);
        var states = new Watched("23505", () =>
        {
            NoteThread();
            throw new FormatException("It broke.");
        });
        await pool.ExecAsync(new Statement("insert into t values (1)") { RetryOnSqlStates = states }).Fails(ErrorKind.Usage, Outcome.NotRun, "RetryOnSqlStates");
        await Insert(pool, 2);
        Assert.That(Stored, Is.EqualTo([2]));
    }

    [Test]
    public async Task A_list_in_the_attributes_is_read_when_the_pool_is_made()
    {
        var pool = PoolOf(1, new() { Attributes = new Dictionary<string, object> { ["private_tags"] = new Watched("tag", NoteThread) } });
        await using var lease = await pool.LeaseAsync();
        Assert.That(await lease.Handle.AttrAsync("private_tags"), Is.EqualTo(new[] { "tag" }));
    }

    [Test]
    public async Task An_async_locals_handler_does_not_run_where_rows_are_asked_for()
    {
        var pool = PoolOf(1);
        await Insert(pool, 1);
        await Task.Run(() =>
        {
            _ = new AsyncLocal<int>(_ => NoteThread()) { Value = 1 };
            return pool.ExecManyAsync("insert into t values (?)", [[2]]);
        });
    }

    private void NoteThread() => _threads.Enqueue(Thread.CurrentThread.Name ?? "");

    private sealed class Watched(string item, Action onRead) : ArrayList(new[] { item }), IReadOnlyCollection<string>
    {
        public override int Count
        {
            get
            {
                onRead?.Invoke();
                return base.Count;
            }
        }

        public override IEnumerator GetEnumerator() => ((IEnumerable<string>)this).GetEnumerator();

        IEnumerator<string> IEnumerable<string>.GetEnumerator()
        {
            onRead();
            yield return (string)this[0];
        }
    }
}
