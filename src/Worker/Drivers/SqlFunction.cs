namespace AsyncDb.Worker.Drivers;

/// <summary>One of the app's functions, as SQL calls it.</summary>
/// <param name="Name">Its name in SQL.</param>
/// <param name="ArgumentCount">-1 if that varies.</param>
/// <param name="Call">Fails with a <see cref="RequestException"/>.</param>
internal sealed record SqlFunction(string Name, int ArgumentCount, Func<object?[], object?> Call)
{
    /// <summary>See <see cref="DeterministicAttribute"/>.</summary>
    public bool IsDeterministic { get; init; }

    /// <summary>It can reach the connection, events and the request's token, so it could tell that it was in a batch.</summary>
    public bool TakesContext { get; init; }
}
