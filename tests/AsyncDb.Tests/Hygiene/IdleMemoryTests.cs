using System.Diagnostics;
using AsyncDb.Tests.Support;
using static AsyncDb.Tests.Faults.Rig;

namespace AsyncDb.Tests.Hygiene;

[Parallelizable]
public class IdleMemoryTests
{
    private const int ValueBytes = 50 << 20;

    [Test]
    public async Task An_idle_worker_gives_back_what_a_large_value_took([Values] Engine engine, [Values("argument", "result", "bulk", "function")] string use)
    {
        await using var rig = await OpenAsync(engine);
        var before = Resident(rig.WorkerId);
        await (use switch
        {
            "argument" => (Task)rig.Db.ExecAsync("select length(?)", [new string('x', ValueBytes)]),
            "result" => rig.Db.ExecAsync(engine == Engine.Sqlite ? $"select zeroblob({ValueBytes})" : $"select repeat('x', {ValueBytes})"),
            "bulk" => rig.Db.ExecManyAsync("insert into t(k) values (length(?))", [[new string('x', ValueBytes)]]),
            _ => rig.Db.FuncAsync<byte[]>((byte[] bytes) => bytes, [new byte[ValueBytes]]),
        });

        Assert.That(PeakMemory(rig.WorkerId) - before, Is.GreaterThan(ValueBytes / 2));
        await Wait.Until(() => Resident(rig.WorkerId) - before < ValueBytes / 2, "the memory is given back");
        await rig.AssertWorksAsync();
    }

    [Test]
    public async Task A_pause_in_the_middle_of_a_request_is_not_taken_for_idleness()
    {
        await using var rig = await OpenAsync(Engine.Sqlite);
        var before = Resident(rig.WorkerId);
        await using (var rows = rig.Db.StreamAsync($"select n, ? is null from ({Endless})", [new byte[ValueBytes]]).GetAsyncEnumerator())
        {
            await rows.MoveNextAsync();

            // Each takes 300 ms at least, and the worker counts as idle after 500.
            for (var round = 0; round < 3; round++)
            {
                await rig.UntilAtRest();
            }
        }

        await Wait.Until(() => Resident(rig.WorkerId) - before < ValueBytes / 2, "the memory is given back");
    }

    private static long Resident(int processId)
    {
        using var process = Process.GetProcessById(processId);
        return process.WorkingSet64;
    }
}
