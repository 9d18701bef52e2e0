namespace AsyncDb;

/// <summary>A pool's counts at one moment.</summary>
public sealed class PoolStats
{
    internal PoolStats()
    {
    }

    /// <summary>The worker processes that have a connection.</summary>
    public int Workers => WorkerProcessIds.Count;

    /// <summary>The open connections, in all workers together.</summary>
    public int Connections { get; internal init; }

    /// <summary>Of those, the ones with no request, scope, lease or snapshot.</summary>
    public int Idle { get; internal init; }

    /// <summary>Of those, the ones that a scope, a lease or the snapshot of an ADO.NET reader holds.</summary>
    public int Held { get; internal init; }

    /// <summary>The connections that are being opened.</summary>
    public int Starting { get; internal init; }

    /// <summary>The requests, scopes and leases that wait for a connection.</summary>
    public int Queued { get; internal init; }

    /// <summary>The requests that connections have taken and not answered, without those of scopes and leases.</summary>
    public int Running { get; internal init; }

    /// <summary>How many workers have died, and connections were lost by themselves, since the pool was made.</summary>
    public long Restarts { get; internal init; }

    /// <summary>How many connects have failed, since the pool was made.</summary>
    public long ConnectFailures { get; internal init; }

    /// <summary>How many waits have passed <see cref="PoolOptions.WaitTimeout"/>, since the pool was made.</summary>
    public long WaitTimeouts { get; internal init; }

    /// <summary>The process ids of the connected workers.</summary>
    public IReadOnlyList<int> WorkerProcessIds { get; internal init; } = [];

    /// <summary>The present counts, in words.</summary>
    public override string ToString() => $"{Connections} connections in {Workers} workers ({Idle} idle, {Held} held by scopes, leases or readers), {Starting} starting, {Running} requests running, {Queued} queued";
}
