using AsyncDb.Requests;
using AsyncDb.Scopes;

namespace AsyncDb;

/// <summary>
/// A transaction that owns its connection until it ends: other callers wait, and never fall into it. A scope that is begun on a
/// scope is a savepoint. Disposing without a commit rolls back.
/// </summary>
public sealed partial class DbScope : IDbExecutor, IAsyncDisposable
{
    private readonly Anchor _anchor;
    private readonly RequestFront _front;

    private DbScope(Transaction transaction, RequestFront parent)
    {
        Transaction = transaction;
        _anchor = new Anchor(transaction.Gate, transaction.Abandon, parent);

        // An order of its own: the callbacks of those who wait for this scope must not hold up the scope's.
        _front = new RequestFront(_anchor, parent.Notifier, parent.Notifier.NewOrder());
    }

    internal Transaction Transaction { get; }

    /// <summary>
    /// Runs <paramref name="body"/> with a scope on each database, then commits them in the order given, or rolls all back if
    /// it throws. This is no two-phase commit: if one fails, <see cref="AsyncDbException.CommittedDatabases"/> names those that stand.
    /// </summary>
    /// <param name="databases">Handles, pools or scopes, each of them once.</param>
    /// <param name="body">Gets the scopes in the order of the databases, and leaves them open.</param>
    /// <param name="cancellationToken">Is obeyed until the first commit starts.</param>
    public static Task AcrossAsync(IReadOnlyList<IDbExecutor> databases, Func<IReadOnlyList<DbScope>, Task> body, CancellationToken cancellationToken = default)
    {
        ArgumentNullException.ThrowIfNull(databases);
        ArgumentNullException.ThrowIfNull(body);
        IDbExecutor[] all = [.. databases];
        return Array.Exists(all, database => database is null) || all.Distinct(ReferenceEqualityComparer.Instance).Count() < all.Length
            ? throw new ArgumentException("The list holds a null, or one database twice.", nameof(databases))
            : AcrossRunner.RunAsync(all, body, cancellationToken);
    }

    /// <summary>Commits, after the requests made so far. The scope ends either way: a commit that is refused or cancelled rolls back.</summary>
    /// <param name="cancellationToken">Stops the commit. If the call then throws <see cref="OperationCanceledException"/>, the scope is rolled back.</param>
    public Task CommitAsync(CancellationToken cancellationToken = default)
    {
        _anchor.Lift();
        return Transaction.CommitAsync(cancellationToken);
    }

    /// <summary>Rolls back, with any nested scope that is open. It does nothing if the scope has been rolled back already.</summary>
    /// <param name="cancellationToken">Stops the wait, not the rollback.</param>
    /// <exception cref="AsyncDbException">The scope has been committed.</exception>
    public async Task RollbackAsync(CancellationToken cancellationToken = default)
    {
        await DisposeAsync().AsTask().WaitAsync(cancellationToken).ConfigureAwait(false);
        if (Transaction.HasCommitted)
        {
            throw Transaction.Error(ErrorKind.Usage, Outcome.NotRun, "The scope has been committed, so it cannot be rolled back.");
        }
    }

    /// <summary>Finishes what is at work, rolls back unless the scope has ended, and gives the connection back. It does not throw.</summary>
    public async ValueTask DisposeAsync()
    {
        _anchor.Lift();
        await Transaction.EndAsync().ConfigureAwait(false);
        await _front.Stragglers.WaitAsync().ConfigureAwait(false);
    }

    /// <summary>Marks the caller's flow, and so must not become an async method.</summary>
    internal static Task<DbScope> BeginAsync(RequestFront front, Transaction? outer, ScopeOptions options, Caller site, CancellationToken token) =>
        Transaction.BeginAsync(front, outer, options, static (transaction, parent) => new DbScope(transaction, parent), site, token);
}
