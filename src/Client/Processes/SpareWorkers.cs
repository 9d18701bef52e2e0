using AsyncDb.Callbacks;
using AsyncDb.Protocol;
using AsyncDb.Timing;

namespace AsyncDb.Processes;

/// <summary>A template's workers that have started and wait for a handle. A spare's greeting lies unread in its pipe.</summary>
internal sealed class SpareWorkers(WorkerTemplate template)
{
    private static readonly TimeSpan ReadyPoll = TimeSpan.FromMilliseconds(5);

    // _gate guards the fields below.
    private readonly Lock _gate = new();
    private readonly List<WorkerProcess> _waiting = [];
    private Task<ErrorInfo?> _filling = Task.FromResult<ErrorInfo?>(null);
    private bool _isFilling;
    private bool _isStopped;

    /// <summary>Gives a live one, if there is one that was started in <paramref name="folder"/>, or that is null.</summary>
    public WorkerProcess? Take(string? folder = null)
    {
        List<WorkerProcess> dead;
        WorkerProcess? spare;
        lock (_gate)
        {
            // All of them, or one further back would count as a spare, and not be replaced.
            dead = _waiting.FindAll(static waiting => waiting.HasExited);
            spare = _waiting.Except(dead).FirstOrDefault(waiting => folder is null || waiting.Folder == folder);
            _waiting.RemoveAll(waiting => waiting == spare || dead.Contains(waiting));
        }

        dead.ForEach(static process => process.Dispose());
        return spare;
    }

    public void Replenish()
    {
        lock (_gate)
        {
            if (!_isFilling && !_isStopped && _waiting.Count < template.Spares)
            {
                var filled = new TaskCompletionSource<ErrorInfo?>(TaskCreationOptions.RunContinuationsAsynchronously);
                _isFilling = true;
                _filling = filled.Task;
                PoolWork.Queue(() => filled.SetResult(Fill()));
            }
        }
    }

    public async Task WhenReadyAsync(CancellationToken token)
    {
        Replenish();
        if (await Volatile.Read(ref _filling).WaitAsync(token).ConfigureAwait(false) is { } failure)
        {
            throw new AsyncDbException(failure, new Caller(string.Empty, 0));
        }

        while (!AllHaveGreeted())
        {
            if (!Timers.TryStart())
            {
                throw new AsyncDbException(Timers.Unavailable, new Caller(string.Empty, 0));
            }

            await Task.Delay(ReadyPoll, token).ConfigureAwait(false);
        }
    }

    public async Task StopAsync()
    {
        lock (_gate)
        {
            _isStopped = true;
        }

        await Volatile.Read(ref _filling).ConfigureAwait(false);
        await Task.Run(() =>
        {
            while (Take() is { } spare)
            {
                spare.Abort();
            }
        }).ConfigureAwait(false);
    }

    private bool AllHaveGreeted()
    {
        lock (_gate)
        {
            return _waiting.All(spare => spare.Output.IsReadable());
        }
    }

    private ErrorInfo? Fill()
    {
        try
        {
            for (WorkerProcess? started = null; AddAndWantMore(started);)
            {
                started = WorkerProcess.Start(WorkerCommand.Build(template, Wire.SpareMark), isWrapped: template.Command is not null);
            }

            return null;
        }
        catch (Exception failure)
        {
            // The next open starts its own worker, and reports the same.
            lock (_gate)
            {
                _isFilling = false;
            }

            return StartFailure.Of(failure);
        }
    }

    private bool AddAndWantMore(WorkerProcess? started)
    {
        lock (_gate)
        {
            if (started is not null)
            {
                _waiting.Add(started);
            }

            return _isFilling = !_isStopped && _waiting.Count < template.Spares;
        }
    }
}
