using AsyncDb.Requests;

namespace AsyncDb.Scopes;

/// <summary>A scope or lease that a flow has asked for. Its claim changes if a begin has to move to another worker.</summary>
internal sealed class ClaimMark(Claim claim) : IFlowMark
{
    public Claim Claim { get; set; } = claim;

    public bool IsOver => Claim.IsOver;
}
