using AsyncDb.Tests.Faults;
using AsyncDb.Tests.Support;
using static AsyncDb.Tests.Faults.Rig;

namespace AsyncDb.Tests.Hygiene;

/// <summary>An app whose thread pool is blocked, that is frozen, or that has run out of threads or descriptors.</summary>
[Parallelizable]
public class StrainTests
{
    [Test]
    public async Task Pool_threads_that_all_block_on_requests_get_their_answers()
    {
        using var app = new AppProcess("block-on-tasks", "");
        Assert.That(await app.ReadLineAsync(), Is.EqualTo("0 left"));
    }

    [Test]
    public async Task Jobs_begun_without_a_context_never_see_each_others_async_locals()
    {
        await using var db = await DbHandle.OpenAsync("sqlite::memory:", Patient);
        var owner = new AsyncLocal<int?>();
        var strays = 0;

        await Task.WhenAll(Enumerable.Range(0, 8).Select(job => Task.Run(async () =>
        {
            for (var round = 0; round < 3000; round++)
            {
                var done = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
                using (ExecutionContext.SuppressFlow())
                {
                    db.ExecAsync("select 1").GetAwaiter().OnCompleted(() =>
                    {
                        Interlocked.Add(ref strays, owner.Value is null ? 0 : 1);
                        owner.Value = job;
                        done.SetResult();
                    });
                }

                await done.Task;
            }
        })));

        Assert.That(strays, Is.Zero);
    }

    [Test]
    public async Task A_worker_is_not_blamed_for_rows_that_wait_for_the_thread_pool()
    {
        using var app = new AppProcess("starve-input", "");
        Assert.That(await app.ReadLineAsync(), Is.EqualTo("answered"));
    }

    [Test]
    public async Task Time_in_which_app_and_worker_are_frozen_does_not_count()
    {
        using var app = new AppProcess("freeze", "");
        int[] both = [app.Process.Id, await app.ReadWorkerIdAsync()];
        Array.ForEach(both, id => Support.Processes.Signal(id, Signal.Stop));

        // Longer than the app's ActivityTimeout.
        await Task.Delay(TimeSpan.FromSeconds(3.5));
        Array.ForEach(both, id => Support.Processes.Signal(id, Signal.Continue));
        Assert.That(await app.ReadLineAsync(), Is.EqualTo("answered"));
    }

    [Test]
    [Platform("Linux")]
    public async Task A_shortage_fails_only_the_starts_that_meet_it([Values("threads", "descriptors")] string resource)
    {
        using var app = new AppProcess("shortage", resource);
        Assert.That(
            await app.ReadLineAsync(),
            Is.EqualTo("ok; open: refused; pool: refused, 0 starting; spares: refused; large: ok; close: ok; kill: ok; later: ok ok"));
    }

    [Test]
    [Platform("Linux")]
    public async Task A_first_start_that_runs_out_of_descriptors_at_any_step_spoils_no_later_one()
    {
        using var app = new AppProcess("few-descriptors", "");
        Assert.That(await app.ReadLineAsync(), Is.EqualTo("refused, ok"));
    }
}
