namespace AsyncDb.Pooling;

/// <summary>Takes a pool from sessions that share a worker to a worker for each, once it is given the app's code. Needs the pool's lock.</summary>
internal sealed class Isolation(WorkerSet workers, SessionSet sessions, Router router, Upkeep upkeep, WaitingRoom waiting)
{
    /// <summary>Returns false if there was nothing to do.</summary>
    /// <param name="user">The session of a scope or lease that is about to run the code, and so has to stay.</param>
    public bool Begin(PoolSession? user)
    {
        var isNews = workers.Isolate(session => session == user || (session == router.Writer && (user is null || session.HasOwnState)));
        if (isNews)
        {
            sessions.All.ForEach(upkeep.RetireIfDue);
        }

        return isNews;
    }

    /// <summary>In a full pool, a function must not wait for a lease or a slow query to leave the worker of an idle session.</summary>
    public void MakeRoom()
    {
        var isWaiting = workers.IsolatesAppCode && (waiting.Writes.First is { RunsAppCode: true } || waiting.Others.First is { RunsAppCode: true });
        if (isWaiting && !sessions.HasRoom && sessions.All.TrueForAll(session => session.State is SessionState.Serving or SessionState.Retiring)
            && sessions.All.Find(session => session is { IsIdle: true, Worker.Sessions.Count: > 1, PutsUpWithOthers: false }) is { } idle)
        {
            idle.PutsUpWithOthers = idle.HasOwnState || !workers.HasRoom;
            idle.IsUnwanted |= !idle.PutsUpWithOthers;
            upkeep.RetireIfDue(idle);
        }
    }
}
