namespace AsyncDb;

/// <summary>What went wrong with a request.</summary>
public enum ErrorKind
{
    /// <summary>The database reported an error.</summary>
    Database,

    /// <summary>The call was wrong: a bad argument, an unknown name, or the wrong moment.</summary>
    Usage,

    /// <summary>One of the app's functions threw in the worker.</summary>
    Function,

    /// <summary>The database had already ended or failed the transaction that the request belongs to.</summary>
    TransactionAborted,

    /// <summary>The worker could not be started, or could not open the database.</summary>
    Connect,

    /// <summary>The worker lost its connection to the server.</summary>
    ConnectionLost,

    /// <summary>A time limit passed.</summary>
    Timeout,

    /// <summary>The worker exited or was killed.</summary>
    WorkerDied,

    /// <summary>The other process sent something that is not this version of the protocol.</summary>
    Protocol,

    /// <summary>A limit on size or memory was passed.</summary>
    Limit,

    /// <summary>The request came after a fatal error or after disposal.</summary>
    Closed,

    /// <summary>A step of a batch did not find the rows that it counted on, so the batch was undone.</summary>
    Conflict,
}
