using System.Runtime.CompilerServices;
using AsyncDb.Pooling;
using AsyncDb.Requests;
using AsyncDb.Scopes;
using AsyncDb.Sessions;

namespace AsyncDb;

/// <summary>
/// One database connection, in a worker process of its own. Requests from any thread are queued and run in order.
/// After a fatal error the handle stays dead.
/// </summary>
public sealed partial class DbHandle : IDbExecutor, IAsyncDisposable, IDisposable
{
    private static readonly ErrorInfo Disposed = new(ErrorKind.Closed, Outcome.NotRun, "The handle has been disposed.") { IsFatal = true };

    private readonly SessionLink _link;
    private readonly SessionGate _gate;
    private readonly Anchor _anchor;
    private readonly Loan? _loan;
    private readonly RequestFront _front;

    private DbHandle(string dsn, DbOptions? options, Caller site)
    {
        ArgumentNullException.ThrowIfNull(dsn);
        var notifier = new Notifier((options ?? DbOptions.Default).Validate(), dsn);
        _link = SessionLink.OpenAlone(notifier, () => ConnectSettings.ReadName(dsn, notifier.Options), site);
        var (link, gate) = (_link, _gate = new SessionGate(_link, _link));
        _anchor = new Anchor(gate, () => Close(gate, link));
        _front = new RequestFront(_anchor, notifier, notifier.Order);
    }

    /// <summary>The handle of a lease, which keeps <paramref name="pool"/> alive.</summary>
    internal DbHandle(Loan loan, DbPool pool)
    {
        (_loan, _link, _gate) = (loan, loan.Link, loan.Gate);
        _anchor = new Anchor(loan.Gate, loan.Abandon, pool);
        _front = new RequestFront(_anchor, loan.Notifier, loan.Notifier.Order);
    }

    /// <summary>See <see cref="DbOptions.ActivityTimeout"/>. A change starts the count again, also for a request that is running.</summary>
    public TimeSpan? ActivityTimeout
    {
        get => _link.ActivityTimeout;
        set
        {
            OptionChecks.Duration(value, nameof(ActivityTimeout));
            WhileOwned(link => link.ActivityTimeout = value);
        }
    }

    /// <summary>See <see cref="DbOptions.OnError"/>.</summary>
    public Action<AsyncDbException>? OnError { get => _front.Notifier.OnError; set => _front.Notifier.OnError = value; }

    /// <summary>The id of the worker's process; null until it has been started.</summary>
    public int? WorkerProcessId => _link.ProcessId;

    /// <summary>Ends when the worker has exited and every request has its answer. It does not fault. For a lease, its return counts as the exit.</summary>
    public Task Completion => _loan?.Completion ?? _gate.Completion;

    internal SessionLink Link => _link;

    internal RequestFront Front => _front;

    /// <summary>Null unless it is a lease's.</summary>
    internal Loan? Loan => _loan;

    /// <summary>Starts a worker and connects.</summary>
    /// <param name="dsn">The database, such as <c>sqlite:app.db</c> or <c>postgres://user@host/db</c>.</param>
    /// <param name="options">How the handle behaves.</param>
    /// <param name="cancellationToken">Gives up the open, and stops the worker.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    /// <exception cref="AsyncDbException">The name is wrong, or the database could not be opened.</exception>
    /// <exception cref="ArgumentException">An option is out of range.</exception>
    public static async Task<DbHandle> OpenAsync(
        string dsn, DbOptions? options = null, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0)
    {
        cancellationToken.ThrowIfCancellationRequested();
        var handle = new DbHandle(dsn, options, new Caller(callerFile, callerLine));
        try
        {
            return await handle._link.Connected.WaitAsync(cancellationToken).ConfigureAwait(false) is { } failure ? throw failure : handle;
        }
        catch
        {
            handle._link.Fail(new ErrorInfo(ErrorKind.Connect, Outcome.NotRun, "The open was cancelled."));
            await handle.Completion.ConfigureAwait(false);
            throw;
        }
    }

    /// <summary>Returns a handle at once. Requests queue behind the connect, and fail with its error if it fails.</summary>
    /// <param name="dsn">The database, such as <c>sqlite:app.db</c> or <c>postgres://user@host/db</c>.</param>
    /// <param name="options">How the handle behaves.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    /// <exception cref="ArgumentException">An option is out of range.</exception>
    public static DbHandle Open(string dsn, DbOptions? options = null, [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        new(dsn, options, new Caller(callerFile, callerLine));

    /// <summary>Ends when the queue is below half of <see cref="DbOptions.MaxQueuedBytes"/>.</summary>
    /// <param name="cancellationToken">Stops the wait.</param>
    public Task WaitForCapacityAsync(CancellationToken cancellationToken = default) => _gate.WaitForCapacityAsync(cancellationToken);

    /// <summary>Stops the worker now; or only the session, for a lease that shares its worker. Every unanswered request fails with a fatal error, and later ones with <see cref="ErrorKind.Closed"/>.</summary>
    public void Kill() => WhileOwned(static link => link.Kill());

    /// <summary>Finishes what is queued or at work, rolls back an open transaction, and waits for the worker to exit. It does not throw. The handle of a lease is returned instead.</summary>
    public async ValueTask DisposeAsync()
    {
        var mayWaitForCallbacks = _front.Notifier.CanBeWaitedFor;
        await CloseAsync().ConfigureAwait(false);
        await _front.Stragglers.WaitAsync().ConfigureAwait(false);
        await _front.Notifier.DrainAsync(mayWaitForCallbacks).ConfigureAwait(false);
    }

    /// <summary>As <see cref="DisposeAsync"/>, but blocks until the worker has exited.</summary>
    public void Dispose()
    {
        CloseAsync().Wait();
        _front.Stragglers.WaitAsync().Wait();
    }

    private void WhileOwned(Action<SessionLink> action)
    {
        if (_loan is null)
        {
            action(_link);
        }
        else
        {
            _loan.WhileLent(action);
        }
    }

    private static void Close(SessionGate gate, SessionLink link) => gate.Close(Disposed, _ => link.Close());

    /// <summary>Disposes it without the thread pool, and without waiting for callbacks.</summary>
    internal Task CloseAsync()
    {
        _anchor.Lift();
        if (_loan is null)
        {
            Close(_gate, _link);
        }
        else
        {
            _loan.Return();
        }

        return Completion;
    }
}
