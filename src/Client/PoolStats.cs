namespace AsyncDb;

/// <summary>A pool's counts at one moment.</summary>
public sealed class PoolStats
{
    internal PoolStats()
    {
    }

    /// <summary>The workers that are connected.</summary>
    public int Workers => WorkerProcessIds.Count;

    /// <summary>Of those, the ones with no request, scope or lease.</summary>
    public int Idle { get; internal init; }

    /// <summary>Of those, the ones that a scope or lease holds.</summary>
    public int Held { get; internal init; }

    /// <summary>The workers that have not connected yet.</summary>
    public int Starting { get; internal init; }

    /// <summary>The requests, scopes and leases that wait for a worker.</summary>
    public int Queued { get; internal init; }

    /// <summary>The requests that workers have been sent and have not answered, without those of scopes and leases.</summary>
    public int Running { get; internal init; }

    /// <summary>How many connected workers have died or been stopped for a fault, since the pool was made.</summary>
    public long Restarts { get; internal init; }

    /// <summary>How many connects have failed, since the pool was made.</summary>
    public long ConnectFailures { get; internal init; }

    /// <summary>How many waits have passed <see cref="PoolOptions.WaitTimeout"/>, since the pool was made.</summary>
    public long WaitTimeouts { get; internal init; }

    /// <summary>The process ids of the connected workers.</summary>
    public IReadOnlyList<int> WorkerProcessIds { get; internal init; } = [];

    /// <summary>The present counts, in words.</summary>
    public override string ToString() => $"{Workers} workers ({Idle} idle, {Held} held by scopes or leases), {Starting} starting, {Running} requests running, {Queued} queued";
}
