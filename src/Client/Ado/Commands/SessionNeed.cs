namespace AsyncDb.Ado.Commands;

/// <summary>What ties a connection to the session that runs a command.</summary>
[Flags]
internal enum SessionNeed
{
    None = 0,

    /// <summary>It may open a transaction, and the session is needed while one is open.</summary>
    Transaction = 1,

    /// <summary>It is more than a query. On PostgreSQL a later one may ask for <c>currval</c> or <c>lastval</c>.</summary>
    Writes = 2,

    /// <summary>It may leave something in the session that later commands rely on.</summary>
    Lasting = 4,

    /// <summary>Its transaction takes SQLite's write lock, so it waits its turn in the pool rather than at the lock.</summary>
    WriteLock = 8,

    /// <summary>It runs on a lease, and SQLite then tells whether it has left something in the session.</summary>
    Trial = 16,

    /// <summary>With <c>if exists</c> or <c>if not exists</c> it may find nothing to write, so it does not wait for a transaction on SQLite's writer.</summary>
    Conditional = 32,
}
