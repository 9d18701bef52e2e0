namespace AsyncDb;

/// <summary>Ends the request at hand with <see cref="Error"/>. The client turns it into the public exception.</summary>
internal sealed class RequestException(ErrorInfo error) : Exception(error.Message)
{
    public ErrorInfo Error { get; } = error;

    public static RequestException Usage(string message) => new(new ErrorInfo(ErrorKind.Usage, Outcome.NotRun, message));

    public static RequestException Limit(string message) => new(new ErrorInfo(ErrorKind.Limit, Outcome.NotRun, message));
}
