namespace AsyncDb.Worker.Requests;

/// <summary>How a session's thread waits for word from the client.</summary>
internal interface IArrivals
{
    /// <summary>Changes whenever something may have come for the session. Read it before testing what you wait for.</summary>
    long Count { get; }

    /// <summary>Blocks until <see cref="Count"/> may have passed <paramref name="seen"/>.</summary>
    void Wait(long seen);

    /// <summary>Ends a wait. For any thread.</summary>
    void Wake();

    /// <summary>Has what the client has sent already queued, without waiting.</summary>
    void ReceiveAvailable();
}
