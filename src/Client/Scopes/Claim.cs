using AsyncDb.Requests;
using AsyncDb.Sessions;
using AsyncDb.Timing;

namespace AsyncDb.Scopes;

internal enum ClaimKind
{
    WriteScope,
    ReadScope,
    Lease,
}

/// <summary>Grants claims.</summary>
internal interface IClaimHost
{
    /// <summary>Whether a new claim may get another session after this one has died.</summary>
    bool Heals { get; }

    /// <summary>Sends a request of the claim's owner, in the order of the calls.</summary>
    void Submit(Claim claim, Request request);

    bool Holds(Claim claim);

    void Release(Claim claim);
}

/// <summary>The sole use of a session, by a scope or a lease. It does not refer to its owner, which may thus be collected.</summary>
internal sealed class Claim(ClaimKind kind, Caller site) : IRequestSink
{
    private static readonly TimeSpan LongestPatience = TimeSpan.FromSeconds(2);

    private IdleWatch? _idle;
    private Request? _leader;
    private int _isOver;

    public ClaimKind Kind => kind;

    public Caller Site => site;

    public IClaimHost? Host { get; private set; }

    /// <summary>Valid once it is granted.</summary>
    public SessionLink Link { get; private set; } = null!;

    /// <summary>The session has answered since the claim was asked for, which proves as much as a begin's answer would.</summary>
    public bool IsKnownAlive { get; private set; }

    public bool IsOver => Volatile.Read(ref _isOver) != 0;

    /// <summary>False once the claim, or one that it lies in, has been cut off: the session may then be someone else's.</summary>
    public bool IsHeld => Host!.Holds(this);

    /// <summary>Told by a pool when the session has ended, with the fatal error if there was one.</summary>
    public Action<AsyncDbException?>? SessionEnded { get; set; }

    /// <summary>Null unless the request asks for a whole session.</summary>
    public static Claim? Of(Request request) => request.IsClaim ? ((IClaimRequest)request).Claim : null;

    /// <summary>How long a claim may be idle while its own flow, or a disposal, waits for it.</summary>
    public static TimeSpan Patience(DbOptions options) => Clock.Earlier(OptionChecks.Finite(options.StallTimeout) ?? LongestPatience, LongestPatience);

    /// <summary>Needs the host's lock.</summary>
    public void Grant(IClaimHost host, SessionLink link, bool isKnownAlive = false)
    {
        Host = host;
        Link = link;
        IsKnownAlive = isKnownAlive;
    }

    /// <summary>Has <paramref name="request"/> go ahead of the owner's first one, in the same write.</summary>
    public void LeadWith(Request request) => _leader = request;

    public void Submit(Request request)
    {
        if (Interlocked.Exchange(ref _leader, null) is { } leader)
        {
            Host!.Submit(this, leader);
        }

        Host!.Submit(this, request);
    }

    /// <summary>Gives the session back, if it was granted. Safe to call again.</summary>
    public void Release()
    {
        if (Interlocked.Exchange(ref _isOver, 1) == 0)
        {
            Host?.Release(this);
        }
    }

    /// <summary>Since when the owner has neither made a request, nor had one running, nor read a row. Needs the host's lock.</summary>
    public TimeSpan IdleSince(TimeSpan now) => (_idle ??= new IdleWatch()).Look(Link.Activity, now).Since;

    /// <summary>Whether it has been idle for its <see cref="Patience"/>. Needs the host's lock.</summary>
    public bool HasRested(TimeSpan now) => now - IdleSince(now) >= Patience(Link.Options);

    /// <summary>Whether its own flow has waited that long for a request that needs this session. Needs the host's lock.</summary>
    public bool HoldsUpOwnFlow(Request waiting, TimeSpan now)
    {
        var marks = waiting.Flow;
        while (marks is not null && (marks.Mark as ClaimMark)?.Claim != this)
        {
            marks = marks.Rest;
        }

        return marks is not null && HasRested(now) && now - waiting.Since >= Patience(Link.Options);
    }

    /// <summary>The error of a request that the claim's own flow made elsewhere, and is most likely waiting for.</summary>
    public ErrorInfo SelfWait(TimeSpan now) => new(
        ErrorKind.Usage,
        Outcome.NotRun,
        kind == ClaimKind.Lease
            ? $"This request waited for the connection that the caller's own {this} holds, and that lease did nothing for {Durations.Format(now - IdleSince(now))}: " +
                "each seems to wait for the other. Make the request on the lease's handle, return the lease first, or raise PoolOptions.MaxConnections."
            : $"This request waited for the connection that the caller's own transaction {this} holds, and that scope did nothing for {Durations.Format(now - IdleSince(now))}: " +
                "each seems to wait for the other. Inside a scope, make requests on the scope, not on the handle, pool or outer scope that it came from.");

    public override string ToString() => (kind == ClaimKind.Lease ? "lease" : "scope") + (site.File.Length == 0 ? string.Empty : $" from {site}");
}
