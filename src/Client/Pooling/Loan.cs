using AsyncDb.Protocol;
using AsyncDb.Requests;
using AsyncDb.Scopes;
using AsyncDb.Sessions;

namespace AsyncDb.Pooling;

/// <summary>What stands behind a lease's handle, and brings its session back clean. None of it waits for the thread pool.</summary>
internal sealed class Loan
{
    private static readonly ErrorInfo Returned = new(ErrorKind.Closed, Outcome.NotRun, "The lease has been returned, so its handle takes no more requests.") { IsFatal = true };

    private readonly Claim _claim;
    private readonly TaskCompletionSource _completion = new(TaskCreationOptions.RunContinuationsAsynchronously);

    // Guards _isReturned, from when on the handle must not touch the link. It is taken before the link's.
    private readonly Lock _gate = new();
    private bool _isReturned;

    public Loan(Claim claim)
    {
        _claim = claim;
        Gate = new SessionGate(claim, Link);

        // Its own, so that OnError can be set without touching the pool's.
        Notifier = Link.Notifier.NewSibling();
        claim.SessionEnded = OnSessionEnded;
    }

    public SessionLink Link => _claim.Link;

    public SessionGate Gate { get; }

    public Notifier Notifier { get; }

    public Task Completion => _completion.Task;

    public void Return() => Gate.Close(Returned, _ => Reset());

    /// <summary>For a lease that the app dropped.</summary>
    public void Abandon()
    {
        Notifier.Log.Dropped(_claim.ToString());
        Return();
    }

    /// <summary>Does something to the session, unless that may be someone else's by now.</summary>
    public void WhileLent(Action<SessionLink> action)
    {
        lock (_gate)
        {
            if (!_isReturned)
            {
                action(Link);
            }
        }
    }

    private void Reset()
    {
        if (Link.Activity.Unanswered == 0 && (Link.Status & (SessionStatus.InTransaction | SessionStatus.Changed)) == 0)
        {
            Finish();
        }
        else
        {
            // A reset is never refused, and its failure is fatal, so no one else gets the session as it is.
            _claim.Submit(new Chore(FrameType.Reset, string.Empty, Link.Notifier, _ => Finish()));
        }
    }

    private void Finish()
    {
        lock (_gate)
        {
            _isReturned = true;
            Link.ActivityTimeout = Link.Options.ActivityTimeout;
        }

        _claim.Release();
        _completion.TrySetResult();
    }

    private void OnSessionEnded(AsyncDbException? error)
    {
        // The pool's own listener has heard it from the link.
        if (error is not null && Notifier.OnError != Link.Notifier.OnError)
        {
            Notifier.ReportFatal(error);
        }

        _completion.TrySetResult();
    }
}
