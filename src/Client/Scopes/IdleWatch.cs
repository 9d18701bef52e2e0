using AsyncDb.Processes;
using AsyncDb.Requests;

namespace AsyncDb.Scopes;

/// <summary>Tells, by looking at a link from time to time, since when it has been waiting for the app. Not thread-safe.</summary>
internal sealed class IdleWatch(WorkerLink link)
{
    private (long LastId, Request? Oldest, long Progress) _seen;
    private TimeSpan _since;
    private TimeSpan _lastLook;

    /// <summary>
    /// Since when no request was made or running, and no row was read or given; and the stream or input that has been
    /// waiting for the app all that time, if there is one.
    /// </summary>
    public (TimeSpan Since, Request? Stalled) Look(TimeSpan now)
    {
        lock (link.Gate)
        {
            var oldest = link.Queue.Oldest;
            var isRunning = oldest is { IsWaitingOnApp: false };
            var seen = (link.Queue.LastId, oldest, oldest?.Progress ?? 0);
            if (isRunning || seen != _seen)
            {
                _seen = seen;
                _since = now;
            }
            else
            {
                _since += Clock.Later(now - _lastLook - StallWatch.LongestStep, TimeSpan.Zero);
            }

            _lastLook = now;
            return (_since, isRunning ? null : oldest);
        }
    }
}
