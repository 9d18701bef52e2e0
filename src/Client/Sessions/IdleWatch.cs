using AsyncDb.Requests;
using AsyncDb.Timing;

namespace AsyncDb.Sessions;

/// <summary>What a link is doing at one moment.</summary>
/// <param name="Total">How many requests it has ever held.</param>
/// <param name="Unanswered">How many it holds.</param>
/// <param name="Oldest">The first of those.</param>
internal readonly record struct LinkActivity(long Total, int Unanswered, Request? Oldest)
{
    public static LinkActivity Of(RequestQueue queue) => new(queue.Total, queue.Count, queue.Oldest);
}

/// <summary>
/// Tells, by looking at a link from time to time, since when it has been waiting for the app. Whoever ends a stream, input,
/// scope or lease that is stuck goes by this. Look from the thread pool. Not thread-safe.
/// </summary>
internal sealed class IdleWatch
{
    /// <summary>How often to look.</summary>
    public static readonly TimeSpan Poll = TimeSpan.FromMilliseconds(100);

    // Of a longer gap between two looks, the rest was the app's being frozen or out of pool threads.
    private static readonly TimeSpan LongestStep = TimeSpan.FromMilliseconds(250);

    private (Request? Oldest, long Progress) _seen = (null, -1);
    private TimeSpan _since;
    private TimeSpan _lastLook;

    /// <summary>
    /// Since when no request was running, and no row was read or given; and the stream or input that has been waiting for the
    /// app all that time, if there is one.
    /// </summary>
    public (TimeSpan Since, Request? Stalled) Look(LinkActivity link, TimeSpan now)
    {
        var isRunning = link.Oldest is { IsWaitingOnApp: false };
        var seen = (link.Oldest, link.Oldest?.Progress ?? link.Total);
        _since = isRunning || seen != _seen ? now : _since + Clock.Later(now - _lastLook - LongestStep, TimeSpan.Zero);
        _seen = seen;
        _lastLook = now;
        return (_since, isRunning ? null : link.Oldest);
    }
}
