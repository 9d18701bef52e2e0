namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>Carries a server's error up to where the statement and its arguments are known. The link is ready for the next statement.</summary>
internal sealed class ServerErrorException(ServerError error) : Exception(error.SqlState)
{
    public ServerError Error { get; } = error;
}
