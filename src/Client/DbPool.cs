using System.Runtime.CompilerServices;
using AsyncDb.Pooling;
using AsyncDb.Requests;
using AsyncDb.Scopes;

namespace AsyncDb;

/// <summary>
/// Connections to one database, to keep for the life of the app and call from anywhere. It opens them as they are needed,
/// replaces those that are lost, and sends a request again only where that is safe.
/// </summary>
public sealed partial class DbPool : IDbExecutor, IAsyncDisposable, IDisposable
{
    private readonly Dispatcher _dispatcher;
    private readonly Anchor _anchor;
    private readonly RequestFront _front;
    private readonly Func<Claim, DbLease> _lend;

    /// <summary>Returns at once. If the name is wrong or the database cannot be reached, requests fail and say so.</summary>
    /// <param name="dsn">The database, such as <c>sqlite:app.db</c> or <c>postgres://user@host/db</c>.</param>
    /// <param name="pool">How the pool behaves.</param>
    /// <param name="options">How each of its workers behaves.</param>
    /// <exception cref="ArgumentException">An option is out of range.</exception>
    public DbPool(string dsn, PoolOptions? pool = null, DbOptions? options = null)
    {
        ArgumentNullException.ThrowIfNull(dsn);
        (pool, options) = (pool ?? PoolOptions.Default, options ?? DbOptions.Default);
        var notifier = new Notifier(Connector.OptionsOfWorkers(pool, options), dsn);
        Connector = new Connector(dsn, pool, notifier);
        _dispatcher = new Dispatcher(Connector);
        if (Connector.Name is { } name)
        {
            var dispatcher = _dispatcher;
            notifier.Recorder.PoolOpened(dispatcher, name, () => dispatcher.ConnectionLimit, () => dispatcher.Completion.IsCompleted ? null : dispatcher.Stats);
        }

        _anchor = new Anchor(_dispatcher, _dispatcher.Close);
        _front = new RequestFront(_anchor, notifier, notifier.Order);
        _lend = claim => new DbLease(new DbHandle(new Loan(claim), this));
    }

    /// <summary>The pool's counts now.</summary>
    public PoolStats Stats => _dispatcher.Stats;

    /// <summary>Starts links with this pool's name and set-up.</summary>
    internal Connector Connector { get; }

    internal RequestFront Front => _front;

    internal Dispatcher Dispatcher => _dispatcher;

    internal bool IsDisposed => _dispatcher.IsClosing;

    /// <summary>Takes a session for the caller alone, until the lease is disposed.</summary>
    /// <param name="cancellationToken">Stops the wait for a worker.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    public Task<DbLease> LeaseAsync(CancellationToken cancellationToken = default, [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0)
    {
        // No async method lies in between, so the mark stays with the caller, and one that blocks does not depend on the thread pool.
        var request = NewLeaseRequest(ClaimKind.Lease, new(callerFile, callerLine));
        var lease = _front.RunAsync(request, default, cancellationToken);
        FlowMarks.Add(new ClaimMark(Claim.Of(request)!));
        return lease;
    }

    /// <summary>Ends when the pool's unanswered requests hold less than half of <see cref="DbOptions.MaxQueuedBytes"/>.</summary>
    /// <param name="cancellationToken">Stops the wait.</param>
    public Task WaitForCapacityAsync(CancellationToken cancellationToken = default) => _dispatcher.WhenHasCapacity().WaitAsync(cancellationToken);

    /// <summary>
    /// Refuses new requests, finishes those it has, and waits for its workers to exit. Scopes and leases may finish too, but one
    /// that is idle for 2 seconds is rolled back and closed. Subscriptions end. It does not throw.
    /// </summary>
    public async ValueTask DisposeAsync()
    {
        var mayWaitForCallbacks = _front.Notifier.CanBeWaitedFor;
        await CloseAsync().ConfigureAwait(false);
        await _front.Stragglers.WaitAsync().ConfigureAwait(false);
        await _front.Notifier.DrainAsync(mayWaitForCallbacks).ConfigureAwait(false);
    }

    /// <summary>As <see cref="DisposeAsync"/>, but blocks until the workers have exited.</summary>
    public void Dispose()
    {
        CloseAsync().Wait();
        _front.Stragglers.WaitAsync().Wait();
    }

    /// <summary>Closes the pool without waiting for its requests, which fail with <paramref name="reason"/>.</summary>
    internal void Abort(string reason) => _dispatcher.Abort(new ErrorInfo(ErrorKind.Closed, Outcome.NotRun, reason) { IsFatal = true });

    internal Request<DbLease> NewLeaseRequest(ClaimKind kind, Caller site) => new ClaimRequest<DbLease>(new Claim(kind, site), _lend, _front.Notifier);

    /// <summary>Disposes it without waiting for callbacks.</summary>
    internal Task CloseAsync()
    {
        _anchor.Lift();
        _dispatcher.Close();
        return Task.WhenAll(_dispatcher.Completion, _listeners.CloseAsync());
    }
}
