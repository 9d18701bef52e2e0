using System.Data;

namespace AsyncDb.Worker.Drivers;

/// <summary>How a transaction begins.</summary>
/// <param name="Isolation">Unspecified for the database's default.</param>
/// <param name="ReadOnly">Writes are refused until it ends.</param>
/// <param name="WillWrite">On SQLite, take the write lock at once: a reader that later asks for it cannot wait.</param>
internal readonly record struct TransactionMode(IsolationLevel Isolation, bool ReadOnly, bool WillWrite)
{
    /// <summary>It is a scope's, whose owner cannot tell whether the server hears of it before the first statement.</summary>
    public bool MayBeDeferred { get; init; }

    public static TransactionMode Plain(bool willWrite) => new(IsolationLevel.Unspecified, ReadOnly: false, willWrite);
}
