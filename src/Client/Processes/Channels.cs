using AsyncDb.Protocol;

namespace AsyncDb.Processes;

/// <summary>A worker's channels that have not ended. For any thread.</summary>
internal sealed class Channels
{
    // _gate guards changes. _all is replaced, never changed, so that readers need no lock.
    private readonly Lock _gate = new();
    private volatile IWorkerChannel[] _all = [];
    private WorkerEnd? _end;
    private int _lastNumber;

    public IWorkerChannel[] All => _all;

    public IWorkerChannel[] Sessions => Array.FindAll(_all, static channel => channel.Number != Wire.NoSession);

    public int Unanswered
    {
        get
        {
            var count = 0;
            foreach (var channel in _all)
            {
                count += channel.Unanswered;
            }

            return count;
        }
    }

    public int NextNumber() => Interlocked.Increment(ref _lastNumber);

    public bool WasIssued(int number) => number >= Wire.NoSession && number <= Volatile.Read(ref _lastNumber);

    public IWorkerChannel? Find(int number)
    {
        foreach (var channel in _all)
        {
            if (channel.Number == number)
            {
                return channel;
            }
        }

        return null;
    }

    /// <summary>If the worker has ended already, the channel hears so at once.</summary>
    public void Add(IWorkerChannel channel)
    {
        lock (_gate)
        {
            if (_end is null)
            {
                _all = [.. _all, channel];
                return;
            }
        }

        channel.OnWorkerEnded(_end);
    }

    public void Remove(IWorkerChannel channel)
    {
        lock (_gate)
        {
            _all = Array.FindAll(_all, other => other != channel);
        }
    }

    public void EndAll(WorkerEnd end)
    {
        IWorkerChannel[] ended;
        lock (_gate)
        {
            // The shared queue last, since what the sessions have taken from it is older.
            ended = Find(Wire.NoSession) is { } queue ? [.. Sessions, queue] : _all;
            _end = end;
            _all = [];
        }

        Array.ForEach(ended, channel => channel.OnWorkerEnded(end));
    }
}
