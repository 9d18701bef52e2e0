using AsyncDb.Tests.Support;
using static AsyncDb.Tests.Faults.Rig;

namespace AsyncDb.Tests.PostgresOnly;

/// <summary>A streamed <c>select</c> that writes through a function, and ends on the server while rows still wait for their reader.</summary>
[Parallelizable]
public class WritingQueryTests
{
    private const string CreateStore = "create function store() returns int language sql as 'insert into t(k) values (1) returning k'";

    // Past the stream's window, and yet within what the socket buffers.
    private const string Query = "select (select store()), repeat('x', 1000) from generate_series(1, 580)";

    [Test]
    public async Task A_cancel_undoes_its_write([Values] bool inTransaction)
    {
        await using var rig = await OpenAsync(Engine.Postgres);
        await rig.Db.ExecAsync(CreateStore);
        await rig.Db.SetAttrAsync("AutoCommit", !inTransaction);
        using var stop = new CancellationTokenSource();
        await using (var rows = rig.Db.StreamAsync(Query, default, stop.Token).GetAsyncEnumerator())
        {
            await rows.MoveNextAsync();
            await rig.UntilAtRest();
            stop.Cancel();
            await IsCancelled(rows.MoveNextAsync().AsTask());
        }

        await rig.Db.SetAttrAsync("AutoCommit", true);
        Assert.That(rig.Keys, Is.Empty);
    }

    [Test]
    public async Task Reading_to_the_end_commits_its_write()
    {
        await using var rig = await OpenAsync(Engine.Postgres);
        await rig.Db.ExecAsync(CreateStore);

        Assert.That(await rig.Db.StreamAsync(Query).CountAsync(), Is.EqualTo(580));
        Assert.That(rig.Keys, Is.EqualTo(new[] { 1 }));
    }
}
