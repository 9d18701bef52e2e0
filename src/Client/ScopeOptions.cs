using System.Data;

namespace AsyncDb;

/// <summary>How a scope's transaction behaves.</summary>
public sealed record ScopeOptions
{
    /// <summary>The database's default unless it is set. SQLite is serializable at every level.</summary>
    public IsolationLevel IsolationLevel { get; init; } = IsolationLevel.Unspecified;

    /// <summary>Whether writes are refused. On SQLite such a scope takes no write lock.</summary>
    public bool ReadOnly { get; init; }

    /// <summary>
    /// How often <c>InTransactionAsync</c> may run its body again after a serialization failure, a deadlock, or a SQLite lock
    /// that could not be had. It never does after a commit whose outcome is unknown, nor in a nested scope. 0 by default.
    /// </summary>
    public int MaxRetries { get; init; }

    internal static ScopeOptions Default { get; } = new();

    internal ScopeOptions Validate()
    {
        OptionChecks.Range(MaxRetries, 0, int.MaxValue, "ScopeOptions.MaxRetries");
        return Enum.IsDefined(IsolationLevel) ? this : throw new ArgumentException($"ScopeOptions.IsolationLevel is {IsolationLevel}, which is no isolation level.");
    }
}
