namespace AsyncDb.Protocol;

/// <summary>The session after a request, as the last frame of each reply reports it.</summary>
[Flags]
internal enum SessionStatus : byte
{
    None = 0,

    /// <summary>A transaction is open, or has failed and awaits its rollback.</summary>
    InTransaction = 1,

    /// <summary>A function called <see cref="WorkerContext.Retire"/>, or the worker has grown too large.</summary>
    Retiring = 2,

    PrintError = 4,

    /// <summary>Something may have changed the session since its set-up. Only SQLite can rule that out.</summary>
    Changed = 8,

    /// <summary>SQLite: a query may give other results here than on another connection, as with a temporary table.</summary>
    PrivateData = 16,

    /// <summary>SQLite: the database has a write-ahead log, so readers do not block the writer.</summary>
    WriteAheadLog = 32,

    /// <summary>SQLite: it has kept a snapshot. See <see cref="RequestOptions.TakesSnapshot"/>.</summary>
    Snapshot = 64,
}
