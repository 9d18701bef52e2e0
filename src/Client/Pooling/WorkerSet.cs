using AsyncDb.Names;
using AsyncDb.Processes;
using AsyncDb.Timing;

namespace AsyncDb.Pooling;

/// <summary>A pool's worker processes: which one a new session goes to, and when one is closed. Needs the pool's lock.</summary>
internal sealed class WorkerSet(Dispatcher dispatcher, Connector connector)
{
    private readonly PoolOptions _pool = connector.Pool;

    /// <summary>The most sessions that a new worker gets.</summary>
    private int _sessionsEach = connector.Pool.SessionsPerWorker ?? (NeedsOwnProcesses(connector) ? 1 : int.MaxValue);

    public List<PoolWorker> All { get; } = [];

    public int ConnectionLimit { get; set; } = connector.Pool.ConnectionLimit;

    /// <summary>See <see cref="Dispatcher.AllowFor"/>.</summary>
    public int OpenConnections { get; set; }

    /// <summary>The most sessions of the pool.</summary>
    public int SessionLimit => connector.Name is { IsInMemory: true } ? 1
        : (int)Math.Min(Math.Min(ConnectionLimit, _pool.ConnectionLimit + OpenConnections), (long)_pool.MaxWorkers * _sessionsEach);

    /// <summary>Whether one worker can hold all sessions, of which there may be several.</summary>
    public bool AreAllInOne => SessionLimit > 1 && _sessionsEach >= SessionLimit;

    /// <summary>Whether the app's code must have a process to itself, since no option says otherwise.</summary>
    public bool IsolatesAppCode => _pool.SessionsPerWorker is null;

    /// <summary>Whether <see cref="Place"/> would succeed.</summary>
    public bool HasRoom => All.Count < _pool.MaxWorkers || All.Exists(HasRoomIn);

    /// <summary>Gives the worker for a new session, or null if there may be no other.</summary>
    public PoolWorker? Place() => All.Find(HasRoomIn) ?? (All.Count < _pool.MaxWorkers ? AddWorker() : null);

    /// <summary>
    /// From now on each session has a process to itself, as a function's statics and crashes may need. Of those that share one,
    /// all but one are marked as unwanted. Returns false if that was so already.
    /// </summary>
    /// <param name="keep">The sessions that should stay, since they hold something that a new one would lack.</param>
    public bool Isolate(Predicate<PoolSession> keep)
    {
        if (!IsolatesAppCode || _sessionsEach == 1)
        {
            return false;
        }

        _sessionsEach = 1;
        foreach (var worker in All)
        {
            var first = worker.Sessions.Find(keep) ?? worker.Sessions.Find(session => session.State <= SessionState.Serving);
            worker.Link.IsShared = false;
            worker.Sessions.ForEach(session => session.IsUnwanted |= session != first && !keep(session));
        }

        return true;
    }

    public void CloseEmpty(TimeSpan now)
    {
        foreach (var worker in All)
        {
            if (worker is { Sessions.Count: 0, IsClosed: false }
                && (!worker.TakesSessions || !dispatcher.IsOpen || dispatcher.Alarm.HasPassed(worker.KeptUntil, now)))
            {
                worker.IsClosed = true;
                dispatcher.Relay.Do(worker.Link.Close);
            }
        }
    }

    // A shared cache would have the sessions of one process lock each other's tables.
    private static bool NeedsOwnProcesses(Connector connector) =>
        connector.Pool is { InitFunction: not null } or { SqlFunctions.Count: > 0 } or { RetireAboveBytes: not null }
        || connector.Options.Template?.MemoryLimitBytes is not null
        || connector.Name is { Driver: DriverKind.Provider } or { HasSharedCache: true };

    private bool HasRoomIn(PoolWorker worker) => worker.TakesSessions && worker.Sessions.Count < _sessionsEach;

    private PoolWorker AddWorker()
    {
        var worker = new PoolWorker(new WorkerLink(connector.Notifier, isShared: _sessionsEach > 1 && SessionLimit > 1));
        worker.Link.GivenUp = () => dispatcher.OnGivenUp(worker);
        worker.Link.Completion.ConfigureAwait(false).GetAwaiter().UnsafeOnCompleted(() => OnExit(worker));
        All.Add(worker);
        return worker;
    }

    private void OnExit(PoolWorker worker)
    {
        using var section = dispatcher.Relay.Enter();
        All.Remove(worker);
        dispatcher.Advance(Clock.Now);
    }
}
