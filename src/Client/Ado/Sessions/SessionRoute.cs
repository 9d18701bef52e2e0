using System.Data;
using AsyncDb.Ado.Commands;
using AsyncDb.Ado.Reading;
using AsyncDb.Names;
using AsyncDb.Protocol;
using AsyncDb.Requests;
using AsyncDb.Scopes;

namespace AsyncDb.Ado.Sessions;

/// <summary>
/// Where the commands of one open connection go: to its handle, or to a lease from its pool. On a server the first command takes
/// the lease; on SQLite only one that needs a session does. Each command is run between <see cref="EnterAsync"/> and <see cref="Leave"/>.
/// </summary>
internal sealed class SessionRoute
{
    // With one of these, no other session would do.
    private const SessionNeed Binding = SessionNeed.Transaction | SessionNeed.Lasting;

    private static readonly TimeSpan RestAfterWrite = TimeSpan.FromSeconds(2);

    private readonly DatabaseSource _source;
    private readonly DbPool? _pool;
    private DbHandle? _session;
    private SessionNeed _reasons;
    private bool _isWriter;
    private bool _mayStartOver;

    // The pool may give the session to someone else at any moment.
    private bool _isOffered;

    public SessionRoute(DatabaseSource source, DbPool pool) => (_source, _pool) = (source, pool);

    public SessionRoute(DatabaseSource source, DbHandle handle) => (_source, _session) = (source, handle);

    public DriverKind Driver => _source.Driver!.Value;

    /// <summary>Set for a pool that came from the registry.</summary>
    public PoolUse? Use { get; init; }

    public DbPool? Pool => _pool;

    public DbHandle? Session => _session;

    public RequestFront Front => _session?.Front ?? _pool!.Front;

    public bool IsPooled => _pool is not null;

    /// <summary>Whether a transaction of the app's is open.</summary>
    public bool InTransaction => !_isOffered && _session is { } session && (session.Link.Status & SessionStatus.InTransaction) != 0;

    /// <summary>The session has gone, and with it something that the connection relied on.</summary>
    public bool IsBroken => _session is { Link.IsEnding: true } && (_pool is null || (_reasons & Binding) != 0);

    /// <summary>SQLite's counters for this connection, whichever sessions ran its writes.</summary>
    public Counters Counters { get; set; }

    /// <summary>Set for a SQLite connection over a pool.</summary>
    public KeptPragmas? Pragmas { get; set; }

    /// <summary>Set once a SQLite connection has opened a reader.</summary>
    public ReaderSnapshot? Snapshot { get; set; }

    /// <summary>The ambient transaction that it has joined.</summary>
    public AmbientTransaction? Ambient { get; set; }

    /// <summary>The command that has entered and not yet left, if it is a stream.</summary>
    public LiveStream? Stream { get; set; }

    private bool HasLease => _pool is not null && _session is not null;

    /// <summary>Frees the connection of its stream. On another session a command could wait for ever for that one's lock; on the same one, for its turn.</summary>
    public async ValueTask ReadAheadAsync(Execution execution, Waiter waiter)
    {
        if (Stream is not { } stream)
        {
            return;
        }

        execution.StopOnCancel(stream.Request);
        if (!await stream.TryReadAheadAsync(long.MaxValue, waiter).ConfigureAwait(false))
        {
            // The reader goes on.
            execution.StopOnCancel(null);
            const string Message = "The command has to wait for the connection's open reader, whose remaining rows are more than DbOptions.MaxResultBytes. Use a second connection.";
            throw new AsyncDbException(RequestException.Limit(Message).Error, Execution.NoCaller);
        }

        waiter.Token.ThrowIfCancellationRequested();
    }

    public async ValueTask<RequestFront> EnterAsync(SessionNeed need, Execution execution, Waiter waiter)
    {
        await ReadAheadAsync(execution, waiter).ConfigureAwait(false);
        _mayStartOver = false;
        Ambient = Ambient?.Enter() == true ? Ambient : null;
        EndOffer();
        if (need != SessionNeed.None)
        {
            Snapshot?.End();
        }

        if (_session is null && CallsForLease(need))
        {
            await LeaseAsync(isWriter: (need & SessionNeed.WriteLock) != 0, execution, waiter).ConfigureAwait(false);
        }

        _mayStartOver = HasLease && (_reasons & Binding) == 0;
        _reasons |= _session is null ? SessionNeed.None : need;
        return Front;
    }

    public void Leave()
    {
        EndOffer();
        if (Ambient?.Leave() == true || !HasLease || InTransaction || IsBroken)
        {
            return;
        }

        var hasLeftState = (_reasons & SessionNeed.Trial) != 0 && (_session!.Link.Status & SessionStatus.Changed) != 0;
        _reasons = (_reasons & (SessionNeed.Lasting | SessionNeed.Writes)) | (hasLeftState ? SessionNeed.Lasting : 0);
        if ((_reasons & SessionNeed.Lasting) != 0)
        {
            DismissWriter();
        }
        else if (Driver == DriverKind.Sqlite || _session!.Link.IsEnding)
        {
            Release();
        }
        else
        {
            Offer();
        }
    }

    /// <summary>For a query that streams. The loop over its rows may be what waits for a session, so a full pool may buffer the rest.</summary>
    public void OfferAfterStream()
    {
        if (Stream is not null && HasLease && (_reasons & Binding) == 0 && !InTransaction)
        {
            Offer();
        }
    }

    /// <summary>After a failed command: if its session was lost before it had an effect, and any other will do, lets that one go.</summary>
    public bool TryStartOver(AsyncDbException failure, int tries)
    {
        // After a restart of the server, each idle session may have to be found dead.
        var mayRetry = _mayStartOver && failure is { IsFatal: true, Outcome: not Outcome.Unknown }
            && _pool!.Connector.Pool.MaxRetries is > 0 and var retries && tries - retries < _pool.Dispatcher.ConnectionLimit;
        if (mayRetry)
        {
            Release();
        }

        return mayRetry;
    }

    /// <summary>Runs a request of the adapter's own.</summary>
    public async ValueTask<BufferedRequest> RunAsync(SessionNeed need, FrameType type, string text, object?[] args, Execution execution, Waiter waiter)
    {
        for (var tries = 0; ; tries++)
        {
            var front = await EnterAsync(need, execution, waiter).ConfigureAwait(false);
            try
            {
                return await execution.RunAsync(front, type, text, args, waiter).ConfigureAwait(false);
            }
            catch (AsyncDbException failure) when (TryStartOver(failure, tries))
            {
                // On another session.
            }
            finally
            {
                Leave();
            }
        }
    }

    public ValueTask<BufferedRequest> BeginAsync(IsolationLevel level, bool willWrite, Execution execution, Waiter waiter) =>
        RunAsync(SessionNeed.Transaction | (willWrite ? SessionNeed.WriteLock : 0), FrameType.Begin, string.Empty, [(int)level, false, willWrite], execution, waiter);

    /// <summary>Ends the open transaction, if there is one. A session that has gone has done so already.</summary>
    public async ValueTask RollbackAsync(Waiter waiter)
    {
        try
        {
            if (InTransaction)
            {
                await RunAsync(SessionNeed.None, FrameType.Rollback, string.Empty, [], new Execution(0), waiter.Uncancellable).ConfigureAwait(false);
            }
        }
        catch (AsyncDbException failure) when (failure.IsFatal)
        {
            // So it has.
        }

        ForgetLostTransaction();
    }

    /// <summary>If the session has gone, and only a transaction relied on it, the next command may take another.</summary>
    public void ForgetLostTransaction()
    {
        if (IsBroken && HasLease && (_reasons & SessionNeed.Lasting) == 0)
        {
            Release();
        }
    }

    /// <summary>Gives the lease back. It waits for the reset only if others could tell, as by a lock that the session holds.</summary>
    public async ValueTask CloseAsync(Waiter waiter)
    {
        Snapshot?.End();
        if (!HasLease)
        {
            return;
        }

        var returned = _session!.Completion;
        var waits = Driver == DriverKind.Sqlite || (_reasons & SessionNeed.Lasting) != 0;
        try
        {
            await RollbackAsync(waiter).ConfigureAwait(false);
        }
        finally
        {
            Release();
            await waiter.Uncancellable.For(waits ? returned : Task.CompletedTask);
        }
    }

    private bool CallsForLease(SessionNeed need) => Driver != DriverKind.Sqlite || (need & (Binding | SessionNeed.Trial)) != 0
        || ((need & SessionNeed.Conditional) != 0 && _pool!.Dispatcher.IsWriterHeld);

    private async ValueTask LeaseAsync(bool isWriter, Execution execution, Waiter waiter)
    {
        _session = (await execution.LeaseAsync(_pool!, isWriter ? ClaimKind.WriteScope : ClaimKind.Lease, waiter).ConfigureAwait(false)).Handle;
        _isWriter = isWriter;
        if (Driver == DriverKind.Postgres && _session.Loan!.FollowsOthers)
        {
            // Else lastval could give the key of a plain request's insert. It goes ahead of the command, which need not wait for it.
            Front.Start(new BufferedRequest(FrameType.Exec, "discard sequences", Front.Notifier, Waiter.Blocking), default);
        }
    }

    private void Offer()
    {
        _isOffered = true;
        _session!.Loan!.Offer((_reasons & SessionNeed.Writes) != 0 ? RestAfterWrite : TimeSpan.Zero);
    }

    private void EndOffer()
    {
        if (_isOffered && (!_session!.Loan!.TryKeep() || _session.Link.IsEnding))
        {
            Release();
        }

        _isOffered = false;
    }

    // Until its transaction ended it was SQLite's one writer, for which the writes of all other connections wait.
    private void DismissWriter()
    {
        if (_isWriter)
        {
            _isWriter = false;
            _pool!.Dispatcher.DismissWriter(_session!.Link);
        }
    }

    private void Release()
    {
        _ = _session?.CloseAsync();
        _session = null;
        _reasons = SessionNeed.None;
        _isOffered = false;
    }
}
