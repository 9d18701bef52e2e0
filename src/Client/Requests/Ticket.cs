using AsyncDb.Pooling;
using AsyncDb.Scopes;

namespace AsyncDb.Requests;

/// <summary>What a pool or a gate notes on a request, under its lock.</summary>
internal struct Ticket
{
    /// <summary>Set if the request asks for a whole session. Such a request is granted, and never sent.</summary>
    public Claim? Claim;

    /// <summary>What the caller's flow had under way at the call.</summary>
    public FlowMarks? Flow;

    /// <summary>When it began to wait.</summary>
    public TimeSpan Since;

    /// <summary>What a pool notes besides.</summary>
    public PoolTicket Pool;
}
