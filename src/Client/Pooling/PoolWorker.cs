using AsyncDb.Processes;
using AsyncDb.Protocol;
using AsyncDb.Requests;
using AsyncDb.Scopes;

namespace AsyncDb.Pooling;

internal enum WorkerState
{
    /// <summary>Its connect has not been answered.</summary>
    Starting,

    /// <summary>It takes work.</summary>
    Serving,

    /// <summary>It finishes what it has, and is then closed.</summary>
    Retiring,

    /// <summary>It was told to close or has failed, and counts towards the limit until it has exited.</summary>
    Ending,
}

/// <summary>A pool's notes on one worker, under the pool's lock.</summary>
internal sealed class PoolWorker(Dispatcher dispatcher) : IRequestSupervisor, IClaimHost
{
    /// <summary>Null while its password is being fetched.</summary>
    public WorkerLink? Link { get; set; }

    public WorkerState State { get; set; }

    /// <summary>Null if it never connected.</summary>
    public TimeSpan? ConnectedAt { get; set; }

    public Claim? Claim { get; set; }

    /// <summary>The link's last request when <see cref="Claim"/> was granted.</summary>
    public long ClaimedAtId { get; set; }

    /// <summary>Set once the pool is being disposed.</summary>
    public Drain? Drain { get; set; }

    /// <summary>How many of the pool's requests it has not answered.</summary>
    public int Running { get; set; }

    /// <summary>How many of those it got as the SQLite writer.</summary>
    public int Writes { get; set; }

    /// <summary>How long those are expected to take.</summary>
    public TimeSpan Backlog { get; set; }

    /// <summary>When it last answered, was given back, or got work after being idle.</summary>
    public TimeSpan LastActive { get; set; }

    public TimeSpan LastChecked { get; set; }

    public bool IsBeingChecked { get; set; }

    public long Served { get; set; }

    /// <summary>One of its requests has ended with its death.</summary>
    public bool HasFailedRequests { get; set; }

    /// <summary>Requests that outlived it. They return to the queue together, to keep their order.</summary>
    public List<Request> Orphans { get; } = [];

    /// <summary>No write that it was sent is running, or has yet to return to the queue.</summary>
    public bool IsDoneWriting => Writes == 0 && Orphans.Count == 0;

    public SessionStatus Status => Link?.Status ?? SessionStatus.None;

    public bool IsConnected => State is WorkerState.Serving or WorkerState.Retiring && !Link!.IsEnding;

    /// <summary>It may be given work now.</summary>
    public bool IsAvailable => State == WorkerState.Serving && Claim is null && !IsBeingChecked && !Link!.IsEnding;

    public bool IsIdle => State == WorkerState.Serving && Claim is null && Running == 0 && !Link!.IsEnding;

    public bool Heals => true;

    public bool TakeOver(Request request, ErrorInfo? error, SessionStatus status) => dispatcher.OnAnswer(this, request, error, status);

    // A claim gets an idle worker, and its owner sends nothing after the release, so there is no order to keep here.
    public void Submit(Claim claim, Request request) => Link!.Submit(request);

    public bool Holds(Claim claim) => !claim.IsOver;

    public void Release(Claim claim) => dispatcher.OnRelease(this);
}
