using AsyncDb.Protocol;
using AsyncDb.Requests;

namespace AsyncDb.Pooling;

/// <summary>Retires workers that are old or not needed, and checks the health of idle ones. The public members need the pool's lock.</summary>
internal sealed class Upkeep(Dispatcher dispatcher, Connector connector)
{
    private static readonly TimeSpan LongestPing = TimeSpan.FromSeconds(5);
    private static readonly TimeSpan ShortestPing = TimeSpan.FromSeconds(2);

    private readonly PoolOptions _pool = connector.Pool;

    public void Tend(List<PoolWorker> workers, TimeSpan now)
    {
        var alarm = dispatcher.Alarm;
        var spare = workers.Count(worker => worker.IsIdle) - _pool.MinIdle;
        foreach (var worker in Enumerable.Reverse(workers).Where(worker => worker.State == WorkerState.Serving))
        {
            // A busy worker may fall idle at any moment, so its deadlines count from now; answers then need not set the alarm.
            var idleSince = worker.IsIdle ? worker.LastActive : now;
            if (alarm.HasPassed(Clock.After(worker.ConnectedAt!.Value, _pool.RetireAfter), now) || (alarm.HasPassed(Clock.After(idleSince, _pool.IdleTimeout), now) && spare > 0))
            {
                spare -= worker.IsIdle ? 1 : 0;
                Retire(worker);
                continue;
            }

            if (alarm.HasPassed(Clock.After(Clock.Later(idleSince, worker.LastChecked), _pool.HealthCheckInterval), now))
            {
                Check(worker, now);
            }

            alarm.RingBy(Clock.Earlier(Clock.After(now, _pool.IdleTimeout), Clock.After(now, _pool.HealthCheckInterval)));
        }
    }

    /// <summary>Gives it no more work, and closes it if it has none.</summary>
    public void Retire(PoolWorker worker)
    {
        worker.State = worker.State == WorkerState.Serving ? WorkerState.Retiring : worker.State;
        if (worker is { Running: 0, Claim: null })
        {
            Close(worker);
        }
    }

    /// <summary>Has a connected worker exit after what it has been sent.</summary>
    public void Close(PoolWorker worker)
    {
        if (worker.State != WorkerState.Ending)
        {
            worker.State = WorkerState.Ending;
            dispatcher.Relay.Do(worker.Link!.Close);
        }
    }

    /// <summary>Pings an idle worker, which gets no work until it has answered.</summary>
    public void Check(PoolWorker worker, TimeSpan now)
    {
        if (worker.IsBeingChecked)
        {
            return;
        }

        (worker.IsBeingChecked, worker.LastChecked) = (true, now);
        var limit = Clock.Later(ShortestPing, Clock.Earlier(LongestPing, OptionChecks.Finite(_pool.HealthCheckInterval) ?? LongestPing));
        var ping = new Chore(FrameType.Ping, new Statement(string.Empty) { Timeout = limit }, connector.Notifier, error => OnChecked(worker, error));
        ping.Watch(CancellationToken.None);
        dispatcher.Relay.Send(ping, worker.Link!);
    }

    private void OnChecked(PoolWorker worker, Exception? error)
    {
        using var section = dispatcher.Relay.Enter();
        worker.IsBeingChecked = false;
        if (error is not null || (worker.Status & SessionStatus.Retiring) != 0)
        {
            Close(worker);
        }

        dispatcher.Advance(Clock.Now);
    }
}
