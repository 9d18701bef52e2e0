namespace AsyncDb.Protocol;

/// <summary>The session after a request, as the last frame of each reply reports it.</summary>
[Flags]
internal enum SessionStatus : byte
{
    None = 0,

    /// <summary>A transaction is open, or has failed and awaits its rollback.</summary>
    InTransaction = 1,

    /// <summary>A function called <see cref="WorkerContext.Retire"/>.</summary>
    Retiring = 2,

    PrintError = 4,
}
