namespace AsyncDb.Requests;

/// <summary>
/// The queue that a request is in now. A holder sets <see cref="Request.Holder"/> under its lock and then looks at
/// <see cref="Request.StopCause"/>, so that a stop is never missed between two holders.
/// </summary>
internal interface IRequestHolder
{
    /// <summary>The request was told to stop. It may have left this holder meanwhile.</summary>
    void Withdraw(Request request);
}
