namespace AsyncDb.Bench.Harness;

/// <summary>One piece of work that several contenders do in turn. The first is ours.</summary>
/// <param name="Title">Its name in the tables.</param>
/// <param name="Operations">What a round's time is divided by.</param>
/// <param name="SetUp">Gives the contenders, and registers what they hold for disposal.</param>
internal sealed record Workload(string Title, int Operations, Func<Resources, Task<Contender[]>> SetUp)
{
    /// <summary>As <see cref="Peer"/>: whichever of the others turns out fastest.</summary>
    public const string Fastest = "the fastest";

    /// <summary>The contender that ours is divided by; null to only report.</summary>
    public string? Peer { get; init; }

    /// <summary>The most that the ratio should be.</summary>
    public double? Target { get; init; }

    /// <summary>The most resident bytes that our workers should hold together.</summary>
    public long? MemoryTarget { get; init; }
}

/// <summary>One way to do a workload.</summary>
/// <param name="Name">Its name in the tables.</param>
/// <param name="Run">Does a round, and gives a sum of what it read, which must be the same for all contenders.</param>
internal sealed record Contender(string Name, Func<Round, Task<long>> Run)
{
    /// <summary>The processes that work for it besides this one. A database server is not counted.</summary>
    public Func<IEnumerable<int>> Helpers { get; init; } = () => [];

    /// <summary>Whether the work happens outside this process altogether.</summary>
    public bool IsExternal { get; init; }

    /// <summary>Runs before each round, untimed.</summary>
    public Action? Reset { get; init; }

    /// <summary>Gives the answer after each round, untimed, for work that writes.</summary>
    public Func<long>? Verify { get; init; }
}

/// <summary>What a workload's contenders hold; disposed in reverse.</summary>
internal sealed class Resources : IAsyncDisposable
{
    private readonly Stack<object> _held = new();

    public T Hold<T>(T resource)
    {
        _held.Push(resource);
        return resource;
    }

    public async ValueTask DisposeAsync()
    {
        foreach (var resource in _held)
        {
            if (resource is IAsyncDisposable asynchronous)
            {
                await asynchronous.DisposeAsync();
            }
            else
            {
                ((IDisposable)resource).Dispose();
            }
        }
    }
}
