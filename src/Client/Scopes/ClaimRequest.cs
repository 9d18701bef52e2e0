using AsyncDb.Callbacks;
using AsyncDb.Protocol;
using AsyncDb.Requests;

namespace AsyncDb.Scopes;

/// <summary>Waits for a session in the same queues as any request, and so shares their order, timeouts and cancellation.</summary>
internal sealed class ClaimRequest<T> : Request<T>
{
    private readonly Func<Claim, T> _wrap;

    public ClaimRequest(Claim claim, Func<Claim, T> wrap, Notifier notifier)
        : base(FrameType.Begin, string.Empty, notifier, claim.Site) => (Ticket.Claim, _wrap) = (claim, wrap);

    protected override void Complete(Exception? error)
    {
        if (error is null)
        {
            Result = _wrap(Ticket.Claim!);
        }
        else
        {
            Ticket.Claim!.Release();
        }

        base.Complete(error);
    }
}
