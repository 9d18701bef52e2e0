using AsyncDb.Protocol;
using AsyncDb.Requests;
using AsyncDb.Scopes;
using AsyncDb.Timing;

namespace AsyncDb.Pooling;

/// <summary>Retires workers that are old and sessions that are not needed, and checks idle ones. The public members need the pool's lock.</summary>
internal sealed class Upkeep(Dispatcher dispatcher, Connector connector)
{
    private static readonly TimeSpan LongestPing = TimeSpan.FromSeconds(5);
    private static readonly TimeSpan ShortestPing = TimeSpan.FromSeconds(2);

    private readonly PoolOptions _pool = connector.Pool;

    // An in-memory database would end with its session.
    private readonly bool _mayRetire = connector.Name is not { IsInMemory: true };

    /// <summary>Looks at the deadlines of all sessions.</summary>
    public void Tend(List<PoolSession> sessions, TimeSpan now)
    {
        var alarm = dispatcher.Alarm;
        var spare = sessions.Count(session => session.IsIdle) - _pool.MinIdle;
        foreach (var session in Enumerable.Reverse(sessions).Where(session => _mayRetire && session.State == SessionState.Serving))
        {
            // A busy session may fall idle at any moment, so its deadlines count from now; answers then need not set the alarm.
            var idleSince = session.IsIdle ? session.LastActive : now;
            if (alarm.HasPassed(Clock.After(session.Worker.ConnectedAt!.Value, _pool.RetireAfter), now))
            {
                Retire(session.Worker);
            }
            else if (alarm.HasPassed(Clock.After(idleSince, _pool.IdleTimeout), now) && spare > 0)
            {
                spare--;
                Retire(session);
            }
            else
            {
                if (alarm.HasPassed(Clock.After(Clock.Later(idleSince, session.LastChecked), _pool.HealthCheckInterval), now))
                {
                    Check(session, now);
                }

                alarm.RingBy(Clock.Earlier(Clock.After(now, _pool.IdleTimeout), Clock.After(now, _pool.HealthCheckInterval)));
            }
        }
    }

    /// <summary>Call it whenever a session has been given something, or has finished it.</summary>
    public void RetireIfDue(PoolSession session)
    {
        var worker = session.Worker;
        var isSpent = (session.Status & SessionStatus.Retiring) != 0 || worker.Served >= _pool.RetireAfterRequests;
        if (_mayRetire && isSpent && !worker.IsRetiring)
        {
            Retire(worker);
        }
        else if (session.State == SessionState.Retiring || session.IsUnwanted || worker.IsRetiring)
        {
            Retire(session);
        }
    }

    public void Retire(PoolWorker worker)
    {
        worker.IsRetiring = true;
        worker.Sessions.ForEach(Retire);
    }

    /// <summary>Has a connected session end after what it has been sent.</summary>
    public void Close(PoolSession session)
    {
        if (session.State != SessionState.Ending)
        {
            session.State = SessionState.Ending;
            dispatcher.Relay.Do(session.Link!.Close);
        }
    }

    /// <summary>Pings an idle session, which gets no work until it has answered.</summary>
    public void Check(PoolSession session, TimeSpan now)
    {
        if (session.IsBeingChecked)
        {
            return;
        }

        session.IsBeingChecked = true;
        session.LastChecked = now;
        var limit = Clock.Later(ShortestPing, Clock.Earlier(LongestPing, OptionChecks.Finite(_pool.HealthCheckInterval) ?? LongestPing));
        var ping = new Chore(FrameType.Ping, new Statement(string.Empty) { Timeout = limit }, connector.Notifier, error => OnChecked(session, error));
        ping.Watch(CancellationToken.None);
        dispatcher.Relay.Send(ping, session.Link!);
    }

    /// <summary>Gives it no more work, and closes it if it has none. One that is starting retires when it has connected.</summary>
    private void Retire(PoolSession session)
    {
        session.State = session.State == SessionState.Serving ? SessionState.Retiring : session.State;
        if (session is { State: SessionState.Retiring, Running: 0, IsHeld: false })
        {
            Close(session);
        }
    }

    private void OnChecked(PoolSession session, Exception? error)
    {
        using var section = dispatcher.Relay.Enter();
        session.IsBeingChecked = false;

        // The ping may have waited behind a request that the session had just taken.
        session.IsUnwanted |= error is not null;
        RetireIfDue(session);
        dispatcher.Advance(Clock.Now);
    }
}
