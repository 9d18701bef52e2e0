using AsyncDb.Tests.Support;
using static AsyncDb.Tests.Faults.Rig;

namespace AsyncDb.Tests.Streams;

[Parallelizable]
public class CancelledCopyTests
{
    [Test]
    public async Task A_copy_whose_statement_has_finished_is_called_cancelled_only_if_it_cannot_have_written()
    {
        await using var rig = await OpenAsync(Engine.Postgres);
        await rig.Db.ExecAsync("""
            insert into t(k) values (1), (2);
            create function add() returns integer language sql as 'insert into t(k) values (3) returning k'
            """);

        await IsCancelled(CancelAtTheDestination("copy t to stdout"));
        await Fails(CancelAtTheDestination("copy (delete from t returning k) to stdout"), ErrorKind.Database, Outcome.Unknown, naming: "cancelled");
        await Fails(CancelAtTheDestination("copy (select add()) to stdout"), ErrorKind.Database, Outcome.Unknown, naming: "cancelled");
        Assert.That(rig.Keys, Is.EqualTo([3]));

        async Task CancelAtTheDestination(string sql)
        {
            using var stop = new CancellationTokenSource();
            using var destination = new SlowDestination();
            var copy = rig.Db.CopyOutAsync(sql, destination, stop.Token);
            await Task.WhenAll(destination.Reached, rig.Db.PingAsync());
            await stop.CancelAsync();
            await copy;
        }
    }

    [Test]
    public async Task A_write_that_is_still_running_is_undone_when_its_destination_fails()
    {
        await using var rig = await OpenAsync(Engine.Postgres);
        const string Sql = "copy (insert into t select n, 'x' from generate_series(1, 1000) n returning repeat(v, 100000)) to stdout";
        using var full = new MemoryStream(new byte[10]);
        await Throws<NotSupportedException>(rig.Db.CopyOutAsync(Sql, full));
        Assert.That(rig.Keys, Is.Empty);
    }
}
