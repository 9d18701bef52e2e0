using AsyncDb.Processes;
using AsyncDb.Sessions;

namespace AsyncDb.Pooling;

/// <summary>A pool's notes on one worker process, under the pool's lock.</summary>
internal sealed class PoolWorker(WorkerLink link)
{
    public WorkerLink Link => link;

    /// <summary>From the decision to open one until it has ended.</summary>
    public List<PoolSession> Sessions { get; } = [];

    /// <summary>Made on first use.</summary>
    public SharedQueueLink Queue => field ??= new SharedQueueLink(link);

    /// <summary>It gets no more sessions or work, and is closed when its sessions are.</summary>
    public bool IsRetiring { get; set; }

    public bool IsClosed { get; set; }

    /// <summary>Null if no session of it has connected.</summary>
    public TimeSpan? ConnectedAt { get; set; }

    /// <summary>How many requests its sessions have been given.</summary>
    public long Served { get; set; }

    /// <summary>Until when it is kept without a session, for the one that replaces a lost connection.</summary>
    public TimeSpan KeptUntil { get; set; }

    /// <summary>Its death has been counted, which all of its sessions report.</summary>
    public bool IsMourned { get; set; }

    /// <summary>Whether further sessions may be opened in it.</summary>
    public bool TakesSessions => link.IsShared && !IsRetiring && !IsClosed && !link.IsEnding;
}
