using AsyncDb.Protocol;
using AsyncDb.Requests;
using AsyncDb.Scopes;
using AsyncDb.Sessions;

namespace AsyncDb.Pooling;

internal enum SessionState
{
    /// <summary>Its connect has not been answered.</summary>
    Starting,

    /// <summary>It takes work.</summary>
    Serving,

    /// <summary>It finishes what it has, and is then closed.</summary>
    Retiring,

    /// <summary>It was told to close or has failed, and counts towards the limit until it has ended.</summary>
    Ending,
}

/// <summary>A pool's notes on one session, under the pool's lock.</summary>
internal sealed class PoolSession(Dispatcher dispatcher, PoolWorker worker) : IClaimHost
{
    public PoolWorker Worker => worker;

    /// <summary>Null while its password is being fetched.</summary>
    public SessionLink? Link { get; set; }

    public SessionState State { get; set; }

    public bool HasConnected { get; set; }

    /// <summary>It is to retire as soon as it can, although its worker stays.</summary>
    public bool IsUnwanted { get; set; }

    /// <summary>It may run the app's code beside its worker's other sessions, since those do not end and it cannot be replaced.</summary>
    public bool PutsUpWithOthers { get; set; }

    public Claim? Claim { get; set; }

    /// <summary>Set soon after <see cref="Claim"/>, if that is a lease's.</summary>
    public Loan? Loan { get => Volatile.Read(ref field); set => Volatile.Write(ref field, value); }

    /// <summary>The readers for which it keeps a SQLite snapshot.</summary>
    public List<SnapshotShare> Shares { get; } = [];

    public TimeSpan SnapshotSince { get; set; }

    public bool HoldsSnapshot => Shares.Count > 0;

    /// <summary>The query that took its snapshot has been answered, so only the app knows when it will be free.</summary>
    public bool IsKeptForLoop => HoldsSnapshot && LastAnswered > SnapshotSince;

    /// <summary>A scope, a lease or a snapshot keeps it from other work.</summary>
    public bool IsHeld => Claim is not null || HoldsSnapshot;

    /// <summary>It has served plain requests or scopes since its last lease.</summary>
    public bool WasShared { get; set; }

    /// <summary>How many requests its link had had when <see cref="Claim"/> was granted.</summary>
    public long TotalAtClaim { get; set; }

    /// <summary>Set once the pool is being disposed.</summary>
    public Drain? Drain { get; set; }

    /// <summary>How many of the pool's requests it has not answered.</summary>
    public int Running { get; set; }

    /// <summary>How many of those it got as the SQLite writer.</summary>
    public int Writes { get; set; }

    /// <summary>When it last answered, was given back, or got work after being idle.</summary>
    public TimeSpan LastActive { get; set; }

    /// <summary>When it last answered a plain request, or ended a scope.</summary>
    public TimeSpan LastAnswered { get; set; }

    public TimeSpan LastChecked { get; set; }

    public bool IsBeingChecked { get; set; }

    /// <summary>What it was last told about its worker's shared queue.</summary>
    public bool TakesShared { get; set; }

    /// <summary>It was told to take no more from that queue, and may have taken one before it heard.</summary>
    public bool IsSettling { get; set; }

    /// <summary>Whether it has been given any work.</summary>
    public bool WasUsed { get; set; }

    /// <summary>One of its requests has ended with its death.</summary>
    public bool HasFailedRequests { get; set; }

    /// <summary>Requests that outlived it. They return to the queue together, to keep their order.</summary>
    public List<Request> Orphans { get; } = [];

    /// <summary>No write that it was sent is running, or has yet to return to the queue.</summary>
    public bool IsDoneWriting => Writes == 0 && Orphans.Count == 0;

    public SessionStatus Status => Link?.Status ?? SessionStatus.None;

    /// <summary>Whether it has something, such as a setting, that the other sessions lack.</summary>
    public bool HasOwnState => (Status & SessionStatus.Changed) != 0;

    public bool IsConnected => State is SessionState.Serving or SessionState.Retiring && !Link!.IsEnding;

    /// <summary>It is there for plain requests.</summary>
    public bool IsInService => State == SessionState.Serving && !IsHeld && !IsBeingChecked && !Link!.IsEnding;

    /// <summary>It may be given work now, and will take none from the shared queue before that.</summary>
    public bool IsAvailable => IsInService && !IsSettling && !(TakesShared && dispatcher.Ahead.Count > 0);

    public bool IsIdle => State == SessionState.Serving && !IsHeld && Running == 0 && !Link!.IsEnding;

    public bool Heals => true;

    // A claim gets an idle session, and its owner sends nothing after the release, so there is no order to keep here.
    public void Submit(Claim claim, Request request)
    {
        if (request.RunsAppCode)
        {
            dispatcher.Isolate(this);
        }

        Link!.Submit(request);
    }

    public bool Holds(Claim claim) => !claim.IsOver;

    public void Release(Claim claim) => dispatcher.OnRelease(this);

    public void NoteOffer() => dispatcher.OnOffer();
}
