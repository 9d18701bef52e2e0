using System.Data;
using AsyncDb.Ado.Commands;
using AsyncDb.Ado.Reading;
using AsyncDb.Names;
using AsyncDb.Protocol;
using AsyncDb.Requests;
using AsyncDb.Scopes;

namespace AsyncDb.Ado.Sessions;

/// <summary>
/// Where the commands of one open connection go: to its handle, or to its pool, from which it takes a lease only for as long
/// as it needs a session. Each command is run between <see cref="EnterAsync"/> and <see cref="Leave"/>.
/// </summary>
internal sealed class SessionRoute
{
    private readonly DatabaseSource _source;
    private readonly DbPool? _pool;
    private DbHandle? _session;
    private DbLease? _lease;
    private SessionNeed _reasons;
    private SequenceHold? _hold;
    private bool _isWriter;

    // The hold may give the session to someone else at any moment.
    private bool _isResting;

    public SessionRoute(DatabaseSource source, DbPool pool) => (_source, _pool) = (source, pool);

    public SessionRoute(DatabaseSource source, DbHandle handle) => (_source, _session) = (source, handle);

    public DriverKind Driver => _source.Driver!.Value;

    /// <summary>Set for a pool that came from the registry.</summary>
    public PoolUse? Use { get; init; }

    public DbPool? Pool => _pool;

    public DbHandle? Session => _session;

    public bool IsPooled => _pool is not null;

    public bool HasSession => _session is not null;

    public bool InTransaction => !_isResting && _session is { } session && (session.Link.Status & SessionStatus.InTransaction) != 0;

    /// <summary>The worker has gone, and with it something that the connection relied on.</summary>
    public bool IsBroken => _session is { Link.IsEnding: true } && (_pool is null || (_reasons & ~SessionNeed.Sequences) != 0);

    /// <summary>SQLite's <c>last_insert_rowid()</c> and <c>changes()</c> for this connection, whichever workers ran its writes.</summary>
    public (long RowId, long Changes) Counters { get; set; }

    /// <summary>Null until a PostgreSQL session has been given up.</summary>
    public SequenceValues? Sequences { get; private set; }

    /// <summary>The command that has entered and not yet left, if it is a stream.</summary>
    public LiveStream? Stream { get; set; }

    public ValueTask<RequestFront> EnterAsync(SessionNeed need, Execution execution, Waiter waiter)
    {
        if (Stream is not null || _hold is not null || (_session is null && need != SessionNeed.None))
        {
            return PrepareAsync(need, execution, waiter);
        }

        _reasons |= need;
        return new(_session?.Front ?? _pool!.Front);
    }

    public void Leave()
    {
        if (_lease is null || InTransaction || IsBroken)
        {
            return;
        }

        _reasons &= ~(SessionNeed.Transaction | SessionNeed.WriteLock);
        if ((_reasons & SessionNeed.Lasting) != 0)
        {
            KeepSessionOnly();
        }
        else if (_reasons == SessionNeed.Sequences && !_session!.Link.IsEnding)
        {
            _isResting = true;
            (_hold ??= new SequenceHold(_pool!, _lease, Sequences ?? SequenceValues.None)).Rest();
        }
        else
        {
            Release();
        }
    }

    /// <summary>Gives SQL whose <c>currval</c> and <c>lastval</c> also know the <see cref="Sequences"/>. For a command that has entered.</summary>
    public async ValueTask<string> RestoreSequencesAsync(string sql, Execution execution, Waiter waiter)
    {
        var rewritten = _session is null ? sql : SequenceValues.Rewrite(sql);
        if (rewritten != sql)
        {
            // Defined anew each time, since a rollback takes them away.
            await execution.RunAsync(_session!.Front, FrameType.Exec, Sequences!.Definitions, [], waiter).ConfigureAwait(false);
        }

        return rewritten;
    }

    /// <summary>Runs a request of the adapter's own.</summary>
    public async ValueTask<BufferedRequest> RunAsync(SessionNeed need, FrameType type, string text, object?[] args, Execution execution, Waiter waiter)
    {
        var front = await EnterAsync(need, execution, waiter).ConfigureAwait(false);
        try
        {
            return await execution.RunAsync(front, type, text, args, waiter).ConfigureAwait(false);
        }
        finally
        {
            Leave();
        }
    }

    public ValueTask<BufferedRequest> BeginAsync(IsolationLevel level, bool willWrite, Execution execution, Waiter waiter) =>
        RunAsync(SessionNeed.Transaction | (willWrite ? SessionNeed.WriteLock : 0), FrameType.Begin, string.Empty, [(int)level, false, willWrite], execution, waiter);

    /// <summary>Ends the open transaction, if there is one. A worker that has gone has done so already.</summary>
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

        if (IsBroken && _lease is not null && (_reasons & SessionNeed.Lasting) == 0)
        {
            Release();
        }
    }

    /// <summary>Gives the lease back. Its transaction is over first, so that its locks are free when the connection is closed.</summary>
    public async ValueTask CloseAsync(Waiter waiter)
    {
        if (_lease is null)
        {
            return;
        }

        try
        {
            await WakeAsync(waiter).ConfigureAwait(false);
            await RollbackAsync(waiter).ConfigureAwait(false);
            await WakeAsync(waiter).ConfigureAwait(false);
        }
        finally
        {
            var returned = _lease?.Handle.Completion ?? Task.CompletedTask;
            Release();
            await waiter.Uncancellable.For(returned);
        }
    }

    /// <summary>Takes the lease back from a <see cref="SequenceHold"/>, or else its values.</summary>
    private async ValueTask WakeAsync(Waiter waiter)
    {
        _isResting = false;
        if (_hold?.Resume() is { } yielding)
        {
            await waiter.Uncancellable.For(yielding);
            (Sequences, _hold, _lease, _session, _reasons) = (yielding.Result, null, null, null, SessionNeed.None);
        }
    }

    private void KeepSessionOnly()
    {
        _hold?.Dispose();
        _hold = null;

        // Until its transaction ended it was SQLite's one writer, for which the writes of all other connections wait.
        if (_isWriter)
        {
            _isWriter = false;
            _pool!.DismissWriter(_session!.Link);
        }
    }

    private void Release()
    {
        _hold?.Dispose();
        _ = _lease?.Handle.CloseAsync();
        (_hold, _lease, _session, _reasons) = (null, null, null, SessionNeed.None);
    }

    private async ValueTask<RequestFront> PrepareAsync(SessionNeed need, Execution execution, Waiter waiter)
    {
        // On another worker the command could wait for ever for the open reader's lock; on the same one, for its turn.
        if (Stream is { } stream && !await stream.TryReadAheadAsync(long.MaxValue, waiter).ConfigureAwait(false))
        {
            const string Message = "The command has to wait for the connection's open reader, whose remaining rows are more than DbOptions.MaxResultBytes. Use a second connection.";
            throw new AsyncDbException(RequestException.Limit(Message).Error, Execution.NoCaller);
        }

        await WakeAsync(waiter).ConfigureAwait(false);
        if (_session is null && need != SessionNeed.None)
        {
            _isWriter = (need & SessionNeed.WriteLock) != 0;
            _lease = await execution.LeaseAsync(_pool!, _isWriter ? ClaimKind.WriteScope : ClaimKind.Lease, waiter).ConfigureAwait(false);
            _session = _lease.Handle;
            if (Sequences is not null)
            {
                // What others left in the session would hide the connection's own values.
                _session.Front.Start(new BufferedRequest(FrameType.Exec, "discard sequences", _session.Front.Notifier, Waiter.Async()), default);
            }
        }

        _reasons |= need;
        return _session?.Front ?? _pool!.Front;
    }
}
