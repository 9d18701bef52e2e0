using AsyncDb.Protocol;
using AsyncDb.Requests;

namespace AsyncDb.Processes;

/// <summary>A template's workers that have started and wait for a handle. A spare's greeting lies unread in its pipe.</summary>
internal sealed class SpareWorkers(WorkerTemplate template)
{
    private static readonly TimeSpan ReadyPoll = TimeSpan.FromMilliseconds(5);
    private static readonly TimeSpan ExitWait = TimeSpan.FromSeconds(5);

    // _gate guards the fields below.
    private readonly Lock _gate = new();
    private readonly Queue<WorkerProcess> _waiting = new();
    private Task<ErrorInfo?> _filling = Task.FromResult<ErrorInfo?>(null);
    private bool _isFilling;
    private bool _isStopped;

    public WorkerProcess? Take()
    {
        while (true)
        {
            WorkerProcess? spare;
            lock (_gate)
            {
                if (!_waiting.TryDequeue(out spare))
                {
                    return null;
                }
            }

            if (!spare.HasExited)
            {
                return spare;
            }

            spare.Dispose();
        }
    }

    public void Replenish()
    {
        lock (_gate)
        {
            if (!_isFilling && !_isStopped && _waiting.Count < template.Spares)
            {
                _isFilling = true;
                _filling = Task.Run(Fill);
            }
        }
    }

    public async Task WhenReadyAsync(CancellationToken token)
    {
        Replenish();
        if (await Volatile.Read(ref _filling).WaitAsync(token).ConfigureAwait(false) is { } failure)
        {
            throw new AsyncDbException(failure with { Kind = ErrorKind.Connect }, new Caller(string.Empty, 0));
        }

        while (!AllHaveGreeted())
        {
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
                spare.Kill();
                spare.WaitForExit(ExitWait);
                spare.Dispose();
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
                started = WorkerProcess.Start(template, Wire.SpareMark);
            }

            return null;
        }
        catch (RequestException failure)
        {
            // The next open starts its own worker, and reports the same.
            lock (_gate)
            {
                _isFilling = false;
            }

            return failure.Error;
        }
    }

    private bool AddAndWantMore(WorkerProcess? started)
    {
        lock (_gate)
        {
            if (started is not null)
            {
                _waiting.Enqueue(started);
            }

            return _isFilling = !_isStopped && _waiting.Count < template.Spares;
        }
    }
}
