using AsyncDb.Names;
using AsyncDb.Protocol;
using AsyncDb.Requests;
using AsyncDb.Scopes;
using AsyncDb.Sessions;
using AsyncDb.Timing;

namespace AsyncDb.Pooling;

/// <summary>What stands behind a lease's handle, and brings its session back clean. None of it waits for the thread pool.</summary>
internal sealed class Loan
{
    private const long NotOffered = long.MaxValue;
    private const long ComingBack = long.MinValue;

    private static readonly ErrorInfo Returned = new(ErrorKind.Closed, Outcome.NotRun, "The lease has been returned, so its handle takes no more requests.") { IsFatal = true };

    private readonly Claim _claim;
    private readonly PoolSession _session;
    private readonly TaskCompletionSource _completion = new(TaskCreationOptions.RunContinuationsAsynchronously);

    // Guards _isReturned, from when on the handle must not touch the link. It is taken before the link's.
    private readonly Lock _gate = new();
    private bool _isReturned;

    // One of the constants, or the ticks of the moment from which the pool may take the session. Its holder and the pool race for it.
    private long _offer = NotOffered;

    public Loan(Claim claim)
    {
        _claim = claim;
        Gate = new SessionGate(claim, Link);

        // Its own, so that OnError can be set without touching the pool's.
        Notifier = Link.Notifier.NewSibling();
        claim.SessionEnded = OnSessionEnded;
        _session = (PoolSession)claim.Host!;
        _session.Loan = this;
    }

    public SessionLink Link => _claim.Link;

    public SessionGate Gate { get; }

    public Notifier Notifier { get; }

    public Task Completion => _completion.Task;

    /// <summary>Plain requests or scopes have run on the session since its last reset.</summary>
    public bool FollowsOthers => _session.WasShared;

    public bool IsOffered => Volatile.Read(ref _offer) is not (NotOffered or ComingBack);

    /// <summary>Only its reset is left to wait for.</summary>
    public bool IsComingBack => Volatile.Read(ref _offer) == ComingBack;

    public void Return() => Gate.Close(Returned, _ => Reset());

    /// <summary>Lets a full pool take the session for others after a delay. The holder sends nothing until <see cref="TryKeep"/>.</summary>
    public void Offer(TimeSpan delay)
    {
        Interlocked.CompareExchange(ref _offer, (Clock.Now + delay).Ticks, NotOffered);
        _session.NoteOffer();
    }

    /// <summary>Ends the offer. False if the pool has taken the session.</summary>
    public bool TryKeep() => Volatile.Read(ref _offer) is var offer && offer != ComingBack && Interlocked.CompareExchange(ref _offer, NotOffered, offer) == offer;

    /// <summary>Accepts the offer if it is due and nothing runs. The pool must then call <see cref="Return"/>.</summary>
    public bool TryTake(TimeSpan now) =>
        Volatile.Read(ref _offer) is var offer && offer != ComingBack && offer <= now.Ticks && Link.Activity.Unanswered == 0
        && Interlocked.CompareExchange(ref _offer, ComingBack, offer) == offer;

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
        Volatile.Write(ref _offer, ComingBack);

        // Only SQLite can tell that nothing has changed.
        if (Link.Name!.Driver == DriverKind.Sqlite && Link.Activity.Unanswered == 0
            && (Link.Status & (SessionStatus.InTransaction | SessionStatus.Changed | SessionStatus.Snapshot)) == 0)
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
