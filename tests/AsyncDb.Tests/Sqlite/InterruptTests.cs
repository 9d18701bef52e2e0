using AsyncDb.Tests.Behaviour;

namespace AsyncDb.Tests.SqliteOnly;

/// <summary>An R*Tree holds a statement open until its transaction ends, and an open statement keeps an interrupt in force.</summary>
internal sealed class InterruptTests : FreshFileFixture
{
    [Test]
    public async Task A_transaction_that_wrote_to_an_rtree_outlives_a_stop([Values("stream", "timeout", "function")] string stopped)
    {
        Database.Execute("create virtual table box using rtree(id, low, high)");
        using var stop = new CancellationTokenSource();
        await using var db = await DbHandle.OpenAsync(Database.Dsn, new() { OnEvent = _ => stop.Cancel() });
        await db.BeginWorkAsync();
        await db.ExecAsync("insert into box values (1, 1, 2)");

        Task request = stopped switch
        {
            "stream" => db.StreamAsync($"select 1 union all {Endless}").FirstAsync().AsTask(),
            "timeout" => db.ExecAsync(new Statement(Endless) { Timeout = TimeSpan.FromMilliseconds(100) }).Fails(ErrorKind.Timeout),
            _ => db.FuncAsync<bool>(WaitForCancel, [], stop.Token),
        };
        await request;

        await db.ExecAsync("insert into box values (2, 3, 4)");
        Assert.That(await db.ExecAsync("select id from box where low < 2").Scalar<int>(), Is.EqualTo(1));
        await db.CommitAsync();
        Assert.That(Database.Column<int>("select id from box order by id"), Is.EqualTo([1, 2]));
    }

    private static bool WaitForCancel(WorkerContext context)
    {
        var token = context.CancellationToken;
        context.Emit("waiting");
        return token.WaitHandle.WaitOne();
    }
}
