using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Pools;

[Parallelizable]
internal sealed class OwnWritesTests() : PoolFixture(Engine.Sqlite)
{
    [Test]
    public async Task A_read_only_scope_or_a_lease_sees_the_write_that_its_flow_did_not_await([Values] bool isLease)
    {
        Database.Execute("pragma journal_mode = wal");
        var pool = Pool(new() { MaxWorkers = 3, MinIdle = 3 });
        await Wait.Until(() => pool.Stats.Idle == 3, "all workers are ready");
        Task<(IAsyncDisposable Owner, int Count)> read;
        using (var rival = Database.Connect())
        using (rival.BeginTransaction())
        {
            _ = Insert(pool, 1);
            read = Read();

            // Either the read has overtaken the write, or it waits for it.
            await Wait.Until(() => read.IsCompleted || pool.Stats.Queued > 0, "the read has its place");
        }

        var (owner, count) = await read;
        await using (owner)
        {
            Assert.That(count, Is.EqualTo(1));

            // It has not kept the writer.
            await Insert(pool, 2);
        }

        async Task<(IAsyncDisposable, int)> Read()
        {
            IDbExecutor db = isLease ? (await pool.LeaseAsync()).Handle : await pool.BeginScopeAsync(new ScopeOptions { ReadOnly = true });
            return ((IAsyncDisposable)db, await db.ExecAsync("select count(*) from t").Scalar<int>());
        }
    }
}
