using AsyncDb.Protocol;
using AsyncDb.Requests;

namespace AsyncDb.Scopes;

internal interface IClaimRequest
{
    Claim Claim { get; }
}

/// <summary>Waits for a session in the same queues as any request, and so shares their order, timeouts and cancellation.</summary>
internal sealed class ClaimRequest<T>(Claim claim, Func<Claim, T> wrap, Notifier notifier)
    : Request<T>(FrameType.Begin, string.Empty, notifier, claim.Site), IClaimRequest
{
    public Claim Claim => claim;

    public override bool IsClaim => true;

    protected override void Complete(Exception? error)
    {
        if (error is null)
        {
            Result = wrap(claim);
        }
        else
        {
            claim.Release();
        }

        base.Complete(error);
    }
}
