namespace AsyncDb.Protocol;

[Flags]
internal enum RequestOptions
{
    None = 0,

    /// <summary>Rows are sent only as far as the client's credit reaches.</summary>
    Stream = 1,

    Idempotent = 2,

    /// <summary>
    /// Each statement of a script stands alone, as if it were a request of its own. A batch stays all or nothing, but its steps are
    /// answered as ADO.NET's commands are: arguments may be left over, an error keeps its wording, and the results before it are sent.
    /// </summary>
    SeparateStatements = 4,

    /// <summary>Arguments that no placeholder takes are no error.</summary>
    AllowUnusedArguments = 8,

    /// <summary>It has a token or a timeout, so it must not be sent to a server before its turn unless that is harmless.</summary>
    Cancellable = 16,

    /// <summary>Rows stop, with no error, once <see cref="Wire.EndsPreview"/>. Rows before an error are sent.</summary>
    Preview = 32,

    /// <summary>
    /// SQLite: the last three arguments are what <c>last_insert_rowid()</c>, <c>changes()</c> and <c>total_changes()</c> start from.
    /// Each write is followed by a result of its own with the first and third. Results before an error are sent.
    /// </summary>
    CarriesCounters = 64,

    /// <summary>The reader of this stream never leaves early, and a cancel may fail its transaction.</summary>
    ReadToEnd = 128,

    /// <summary>Other callers' requests follow it, so it must leave no transaction open.</summary>
    Shared = 256,

    /// <summary>It belongs to a scope, so it must not end the transaction.</summary>
    InScope = 512,

    /// <summary>SQLite: if it would write, or read the session's own state, it is refused with <see cref="Wire.NeedsWriterCode"/>.</summary>
    OnReader = 1024,

    /// <summary>The caller wants a function's result as the type that it declares, even where a plain list or dictionary could be sent.</summary>
    WantsDeclaredType = 2048,

    /// <summary>The caller has no use for a function's result, so it is not sent.</summary>
    DropsResult = 4096,

    /// <summary>It does not use the statement cache. Each step of a batch says so among its arguments.</summary>
    PlanEachTime = 8192,

    /// <summary>SQLite: the session keeps the snapshot that this query reads, if it has a write-ahead log.</summary>
    TakesSnapshot = 16384,

    /// <summary>SQLite: it runs in the snapshot that the session has kept. Any request without this ends that snapshot.</summary>
    InSnapshot = 32768,

    /// <summary>One of several queries that take the same snapshot. If it is slow, it is refused with <see cref="Wire.NeedsOwnSnapshotCode"/>.</summary>
    SharesSnapshot = TakesSnapshot | InSnapshot,

    /// <summary>SQLite: if the file has a write-ahead log, it is refused with <see cref="Wire.NeedsOwnSnapshotCode"/> before it runs.</summary>
    OnlyWithoutLog = 65536,

    /// <summary>SQLite: <see cref="TakesSnapshot"/> holds without a write-ahead log too, although no other connection can then commit.</summary>
    KeepsLock = 131072,
}
