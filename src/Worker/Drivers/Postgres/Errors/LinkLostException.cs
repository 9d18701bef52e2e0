namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>The connection is gone. Only the caller knows whether a commit was under way, so it makes the request's error.</summary>
internal sealed class LinkLostException(string cause, string? sqlState = null) : Exception(cause)
{
    public string? SqlState { get; } = sqlState;
}
