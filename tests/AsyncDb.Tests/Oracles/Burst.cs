using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Oracles;

/// <summary>Requests that queue up behind a busy worker, are let go together, and are cancelled on their way.</summary>
internal sealed class Burst : IDisposable
{
    private readonly string _marker = Path.Combine(Path.GetTempPath(), $"asyncdb-burst-{Guid.NewGuid():N}");
    private readonly List<(Step Step, CancellationTokenSource Source, Task<Answer> Answer)> _sent = [];
    private readonly IDbExecutor _db;
    private readonly Task _pause;

    public Burst(IDbExecutor db)
    {
        File.Create(_marker).Dispose();
        _db = db;
        _pause = db.FuncAsync<bool>(StayWhileMarked, [_marker]);
    }

    public void Send(Step step)
    {
        var source = step.Stop is { Kind: not StopKind.Timeout } ? new CancellationTokenSource() : null;
        _sent.Add((step, source, Calls.Send(_db, step, source?.Token ?? default)));
    }

    public async Task<Answer[]> Finish()
    {
        foreach (var queued in _sent.Where(sent => sent.Step.Stop?.Kind == StopKind.TokenWhileQueued))
        {
            await queued.Source.CancelAsync();
        }

        File.Delete(_marker);
        var running = Enumerable.Range(0, _sent.Count).Where(index => _sent[index].Step.Stop?.Kind == StopKind.TokenWhileRunning);
        Task all = Task.WhenAll([_pause, .. running.Select(CancelOnCue), .. _sent.Select(sent => sent.Answer)]);

        // A dead or stuck worker shows in the answers, where the transcript tells what led to it.
        await all.WaitAsync(Wait.Limit).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        return await Task.WhenAll(_sent.Select(sent => sent.Answer.IsCompleted ? sent.Answer : Task.FromResult(new Answer("no answer"))));
    }

    public void Dispose()
    {
        File.Delete(_marker);
        _sent.ForEach(sent => sent.Source?.Dispose());
    }

    // Taking a context sends it to a pool's writer.
    private static bool StayWhileMarked(WorkerContext context, string marker) =>
        SpinWait.SpinUntil(() => !File.Exists(marker), Timeout.Infinite);

    private async Task CancelOnCue(int index)
    {
        var (step, source, _) = _sent[index];
        await (index >= step.Stop.Lead ? _sent[index - step.Stop.Lead].Answer : _pause);
        source.CancelAfter(step.Stop.Milliseconds);
    }
}
