using AsyncDb.Requests;
using AsyncDb.Sessions;
using AsyncDb.Timing;

namespace AsyncDb.Scopes;

/// <summary>
/// The one rule by which a handle, lease, scope or pool is disposed: a session is waited for as long as it is at work, and
/// only so long once it waits for the app. Its owner asks every <see cref="IdleWatch.Poll"/>, under the relay's lock.
/// </summary>
/// <param name="link">The session.</param>
/// <param name="relay">The owner's.</param>
/// <param name="owner">What is being disposed, for use after "the".</param>
internal sealed class Drain(SessionLink link, Relay relay, string owner)
{
    private readonly IdleWatch _idle = new();

    /// <summary>False while a commit waits, which must not go ahead without a request that was made before it.</summary>
    public bool MayStopRequests { get; set; } = true;

    /// <summary>The session has to go back to others, so even without a <see cref="DbOptions.StallTimeout"/> the wait has an end.</summary>
    public bool IsBorrowed { get; init; }

    private TimeSpan StallLimit =>
        OptionChecks.Finite(link.Options.StallTimeout) ?? (IsBorrowed ? DbOptions.Default.StallTimeout : Timeout.InfiniteTimeSpan);

    /// <summary>Stops a stream or input that has stalled. Returns true if a scope or lease that holds the session is to be cut off.</summary>
    public bool EndWaitIfIdle(TimeSpan now)
    {
        var (since, stalled) = _idle.Look(link.Activity, now);
        var limit = stalled is null ? Claim.Patience(link.Options) : StallLimit;
        if (now < Clock.After(since, limit))
        {
            return false;
        }

        if (stalled is not null && MayStopRequests)
        {
            var cause = StopCause.Closing(stalled, $"The {owner} was disposed, and the {Stalls.Describe(stalled, limit)}.");
            relay.Do(() => stalled.Stop(cause));
        }

        return true;
    }
}
