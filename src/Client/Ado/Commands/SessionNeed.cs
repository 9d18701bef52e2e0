using AsyncDb.Scopes;

namespace AsyncDb.Ado.Commands;

/// <summary>Why a command cannot run on whichever worker is free.</summary>
[Flags]
internal enum SessionNeed
{
    None = 0,

    /// <summary>It may open a transaction, and the session is needed while one is open.</summary>
    Transaction = 1,

    /// <summary>It may draw from a PostgreSQL sequence, which <c>currval</c> and <c>lastval</c> can ask about later.</summary>
    Sequences = 2,

    /// <summary>It may leave something in the session that later commands rely on.</summary>
    Lasting = 4,

    /// <summary>Its transaction takes SQLite's write lock, so it waits its turn in the pool rather than at the lock.</summary>
    WriteLock = 8,
}
