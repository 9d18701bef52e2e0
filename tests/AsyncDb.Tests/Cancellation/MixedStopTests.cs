using AsyncDb.Tests.Support;
using static AsyncDb.Tests.Faults.Rig;

namespace AsyncDb.Tests.Cancellation;

[Parallelizable]
public class MixedStopTests
{
    private const int Callers = 4;
    private const int CallsEach = 60;

    [Test]
    [HangGuard(600)]
    public async Task No_way_of_stopping_a_request_harms_another([Values] Engine engine)
    {
        await using var rig = await OpenAsync(engine);
        var stored = await Task.WhenAll(Enumerable.Range(0, Callers).Select(caller => Task.Run(() => CallAsync(rig.Db, caller))));
        Assert.That(rig.Keys, Is.EqualTo(stored.SelectMany(keys => keys)));
        Assert.That(await rig.Db.AttrAsync("InTransaction"), Is.False);
    }

    /// <summary>Gives the keys that it was told are stored.</summary>
    private static async Task<List<int>> CallAsync(DbHandle db, int caller)
    {
        var (random, stored) = (new Random(caller), new List<int>());
        for (var key = caller * CallsEach; key < (caller + 1) * CallsEach; key++)
        {
            using var stop = new CancellationTokenSource(random.Next(8));
            var (form, rows) = (random.Next(9), random.Next(1, 20_000));
            var insert = $"insert into t(k, v) select {key}, count(*) from ({Numbers(rows)}) n";
            var bystander = new Statement($"select count(*) from ({Numbers(500)}) n") { Idempotent = true };
            Task request = form switch
            {
                0 => db.StreamAsync(Endless).ElementAtAsync(rows).AsTask(),
                1 => db.StreamAsync(Endless, default, stop.Token).LongCountAsync().AsTask(),
                2 => db.ExecAsync(bystander with { Sql = Spin }, default, stop.Token),
                3 => db.ExecAsync(bystander, default, stop.Token),
                4 => db.ExecManyAsync(Insert, Enumerable.Range(1, rows).Select(row => row < rows ? (object[])[-row] : throw new OperationCanceledException())),
                5 => db.StreamAsync($"{insert} returning k; {Endless}").FirstAsync().AsTask(),
                6 => db.ExecManyAsync(insert, [[]], stop.Token),
                7 => db.ExecAsync($"{insert}; {bystander.Sql}", default, stop.Token),
                _ => db.ExecAsync(insert, default, stop.Token),
            };
            Assert.That((await db.ExecAsync(bystander)).Scalar<int>(), Is.EqualTo(500));
            try
            {
                await request;
                stored.AddRange(form >= 5 ? [key] : []);
            }
            catch (OperationCanceledException) when (form is not (0 or 5))
            {
                // The table must not have this key.
            }
        }

        return stored;
    }
}
