using System.Data;
using System.Data.Common;
using AsyncDb.Ado.Commands;
using AsyncDb.Names;
using AsyncDb.Protocol;

namespace AsyncDb.Ado;

/// <summary>A transaction, which has a session to itself until it ends. Disposing it without a commit rolls it back.</summary>
public sealed class AsyncDbTransaction : DbTransaction
{
    private readonly DriverKind? _driver;

    // The commit failed and ended the transaction, so the rollback that usually follows has nothing to do.
    private bool _wasRefused;
    private bool _isDisposed;

    private AsyncDbTransaction(AsyncDbConnection connection, IsolationLevel level)
    {
        Connection = connection;
        IsolationLevel = level;
        _driver = connection.Driver;
    }

    /// <summary>The connection; null once the transaction has ended.</summary>
    public new AsyncDbConnection? Connection { get; private set; }

    /// <inheritdoc/>
    public override IsolationLevel IsolationLevel { get; }

    /// <inheritdoc/>
    public override bool SupportsSavepoints => true;

    /// <inheritdoc/>
    protected override DbConnection? DbConnection => Connection;

    /// <inheritdoc/>
    public override void Commit() => Waiter.Result(CommitAsync(Waiter.Blocking));

    /// <inheritdoc/>
    public override Task CommitAsync(CancellationToken cancellationToken = default) => CommitAsync(Waiter.Async(cancellationToken)).AsTask();

    /// <inheritdoc/>
    public override void Rollback() => Waiter.Result(RollbackAsync(Waiter.Blocking));

    /// <inheritdoc/>
    public override Task RollbackAsync(CancellationToken cancellationToken = default) =>
        cancellationToken.IsCancellationRequested ? Task.FromCanceled(cancellationToken) : RollbackAsync(Waiter.Async(CancellationToken.None)).AsTask();

    /// <inheritdoc/>
    public override void Save(string savepointName) => Waiter.Result(RunAsync("savepoint", savepointName, Waiter.Blocking));

    /// <inheritdoc/>
    public override Task SaveAsync(string savepointName, CancellationToken cancellationToken = default) =>
        RunAsync("savepoint", savepointName, Waiter.Async(cancellationToken)).AsTask();

    /// <inheritdoc/>
    public override void Rollback(string savepointName) => Waiter.Result(RunAsync("rollback to savepoint", savepointName, Waiter.Blocking));

    /// <inheritdoc/>
    public override Task RollbackAsync(string savepointName, CancellationToken cancellationToken = default) =>
        RunAsync("rollback to savepoint", savepointName, Waiter.Async(cancellationToken)).AsTask();

    /// <inheritdoc/>
    public override void Release(string savepointName) => Waiter.Result(RunAsync("release savepoint", savepointName, Waiter.Blocking));

    /// <inheritdoc/>
    public override Task ReleaseAsync(string savepointName, CancellationToken cancellationToken = default) =>
        RunAsync("release savepoint", savepointName, Waiter.Async(cancellationToken)).AsTask();

    /// <summary>Rolls back, unless the transaction has ended.</summary>
    public override async ValueTask DisposeAsync()
    {
        await AbandonAsync(Waiter.Async()).ConfigureAwait(false);
        await base.DisposeAsync().ConfigureAwait(false);
    }

    internal static async ValueTask<AsyncDbTransaction> BeginAsync(AsyncDbConnection connection, IsolationLevel level, bool deferred, Waiter waiter)
    {
        var route = connection.Route;
        var actual = (route.Driver, level) switch
        {
            (DriverKind.Sqlite, IsolationLevel.Chaos or IsolationLevel.Snapshot) => throw new ArgumentException($"SQLite has no isolation level {level}.", nameof(level)),
            (DriverKind.Sqlite, _) => IsolationLevel.Serializable,
            (DriverKind.Postgres, IsolationLevel.Chaos) => throw new NotSupportedException($"PostgreSQL has no isolation level {level}."),
            (DriverKind.Postgres, IsolationLevel.Unspecified) => IsolationLevel.ReadCommitted,
            _ => level,
        };
        try
        {
            await route.BeginAsync(actual, willWrite: !deferred, connection.NewExecution(), waiter).ConfigureAwait(false);
            return new AsyncDbTransaction(connection, actual);
        }
        catch when (route.IsBroken)
        {
            route.ForgetLostTransaction();
            throw;
        }
    }

    internal async ValueTask CommitAsync(Waiter waiter)
    {
        var connection = Active();
        connection.CheckIdle();
        var route = connection.Route;
        try
        {
            await route.RunAsync(SessionNeed.None, route.InTransaction ? FrameType.Commit : throw Ended(), string.Empty, [], connection.NewExecution(), waiter).ConfigureAwait(false);
            End();
        }
        catch when (!route.InTransaction || route.IsBroken)
        {
            _wasRefused = true;
            route.ForgetLostTransaction();
            End();
            throw;
        }
    }

    internal async ValueTask AbandonAsync(Waiter waiter)
    {
        if (Connection is { } connection)
        {
            await connection.AbandonReadersAsync(onlyIfBlocking: true, waiter).ConfigureAwait(false);
            await RollbackAsync(waiter).ConfigureAwait(false);
        }
    }

    /// <inheritdoc/>
    protected override void Dispose(bool disposing)
    {
        if (disposing)
        {
            Waiter.Result(AbandonAsync(Waiter.Blocking));
            _isDisposed = true;
        }

        base.Dispose(disposing);
    }

    private InvalidOperationException Ended() => _isDisposed && _driver != DriverKind.Sqlite
        ? new ObjectDisposedException(nameof(AsyncDbTransaction))
        : new InvalidOperationException("The transaction has ended, and can no longer be used.");

    private async ValueTask RollbackAsync(Waiter waiter)
    {
        if (_wasRefused)
        {
            _wasRefused = false;
            return;
        }

        var connection = Active();
        connection.CheckIdle();
        await connection.Route.RollbackAsync(waiter).ConfigureAwait(false);
        End();
    }

    private async ValueTask RunAsync(string verb, string savepointName, Waiter waiter)
    {
        ArgumentNullException.ThrowIfNull(savepointName);
        var connection = Active();
        connection.CheckIdle();
        var route = connection.Route;
        if (route.Driver != DriverKind.Sqlite)
        {
            ArgumentException.ThrowIfNullOrWhiteSpace(savepointName);
        }

        var quoted = route.Driver != DriverKind.Provider ? $"\"{savepointName.Replace("\"", "\"\"", StringComparison.Ordinal)}\""
            : (await route.RunAsync(SessionNeed.None, FrameType.DriverFunction, "quote_identifier", [savepointName], connection.NewExecution(), waiter).ConfigureAwait(false)).Value;
        await route.RunAsync(SessionNeed.None, FrameType.Exec, route.InTransaction ? $"{verb} {quoted}" : throw Ended(), [], connection.NewExecution(), waiter).ConfigureAwait(false);
    }

    private AsyncDbConnection Active() => Connection ?? throw Ended();

    private void End()
    {
        Connection?.Transaction = null;
        Connection = null;
    }
}
