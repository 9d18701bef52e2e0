using System.Data;
using AsyncDb.Names;
using AsyncDb.Protocol;
using AsyncDb.Requests;

namespace AsyncDb.Scopes;

/// <summary>A scope's transaction or savepoint, from its begin until its session is given back.</summary>
internal sealed class Transaction
{
    private const int MaxBegins = 4;

    private static readonly ErrorInfo Ended = new(ErrorKind.Closed, Outcome.NotRun, "The scope has ended, so it takes no more requests.");

    private readonly Claim _claim;
    private readonly Transaction? _outer;
    private readonly int _depth;
    private readonly RequestFront _direct;
    private readonly TaskCompletionSource _ended = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private int _isEnding;
    private volatile bool _isSpoiled;

    private Transaction(Claim claim, Transaction? outer, ScopeOptions options, Notifier notifier)
    {
        (_claim, _outer, Options) = (claim, outer, outer?.Options ?? options);
        _depth = outer is null ? 0 : outer._depth + 1;
        _direct = new RequestFront(claim, notifier, notifier.Order);
        Gate = new SessionGate(claim, claim.Link, RequestOptions.InScope);
    }

    public SessionGate Gate { get; }

    /// <summary>Those of the outermost scope.</summary>
    public ScopeOptions Options { get; }

    public bool IsOpen => Volatile.Read(ref _isEnding) == 0;

    public bool HasCommitted { get; private set; }

    /// <summary>A commit has succeeded, or may have.</summary>
    public bool MayHaveCommitted { get; private set; }

    /// <summary>Then nobody need wait for it. SQLite's may wait for a lock, and a standby refuses a serializable one.</summary>
    private bool BeginCannotFail => _claim is { IsKnownAlive: true, Link.Name.Driver: DriverKind.Postgres }
        && Options.IsolationLevel is IsolationLevel.Unspecified or IsolationLevel.ReadCommitted or IsolationLevel.RepeatableRead;

    /// <summary>The worker rolls back a commit that SQLite refuses, and a pool sends what follows behind it.</summary>
    private bool CommitEndsItEitherWay => _outer is null && _claim is { Kind: ClaimKind.WriteScope, Host.Heals: true, Link.Name.Driver: DriverKind.Sqlite };

    private string Savepoint => $"savepoint asyncdb_scope_{_depth}";

    /// <summary>Marks the caller's flow, and so must not become an async method.</summary>
    public static Task<T> BeginAsync<T>(
        RequestFront front, Transaction? outer, ScopeOptions options, Func<Transaction, RequestFront, T> wrap, Caller site, CancellationToken token)
    {
        ArgumentNullException.ThrowIfNull(options);
        options.Validate();
        var mark = new ClaimMark(NewClaim(options, site));
        var begun = BeginAsync(front, outer, options, wrap, mark, token);
        FlowMarks.Add(mark);
        return begun;
    }

    public async Task CommitAsync(CancellationToken token)
    {
        if (!TryStartEnding())
        {
            throw Error(ErrorKind.Usage, Outcome.NotRun, "The scope has ended already, so there is nothing to commit.");
        }

        try
        {
            var end = await CloseGateAsync(toCommit: true, token).ConfigureAwait(false);
            token.ThrowIfCancellationRequested();
            if (end.CutOff is { } nested)
            {
                throw Error(ErrorKind.Usage, Outcome.Failed, $"The nested {nested} was still open, so this scope was rolled back. End the nested scope first.");
            }

            if (end.HasDroppedBound)
            {
                throw Error(ErrorKind.TransactionAborted, Outcome.Failed, "A savepoint's statement before this commit was not run, so the scope was rolled back.");
            }

            if (_isSpoiled)
            {
                throw Error(ErrorKind.TransactionAborted, Outcome.Failed, "A nested scope could not be rolled back, so this one was rolled back with it.");
            }

            var commit = SendCommitAsync(token);
            if (CommitEndsItEitherWay && !token.CanBeCanceled && !commit.IsCompleted && _claim.Link.Unanswered <= 1)
            {
                // The next scope's begin then waits in the worker, and not for the commit's reply to reach this thread.
                _claim.Release();
            }

            await commit.ConfigureAwait(false);
            HasCommitted = MayHaveCommitted = true;
        }
        catch (Exception error)
        {
            MayHaveCommitted = error is AsyncDbException { Outcome: Outcome.Unknown };

            if (_claim.IsOver)
            {
                Release();
                throw;
            }

            // Whoever cancels does not wait for a statement that is still running. Nothing can come between that and the rollback.
            var mayWait = error is not OperationCanceledException || _claim.Link.Unanswered == 0;
            var undone = UndoAndReleaseAsync(stopsStreams: true);
            await (mayWait ? undone : Task.CompletedTask).ConfigureAwait(false);
            throw;
        }

        Release();
    }

    /// <summary>Rolls back unless the scope is ending already, and waits for its end. It does not throw.</summary>
    public async Task EndAsync()
    {
        if (TryStartEnding())
        {
            await CloseGateAsync(toCommit: false, CancellationToken.None).ConfigureAwait(false);
            await UndoAndReleaseAsync(stopsStreams: false).ConfigureAwait(false);
        }

        await _ended.Task.ConfigureAwait(false);
    }

    /// <summary>For a scope that the app dropped while it was open.</summary>
    public void Abandon()
    {
        if (IsOpen)
        {
            _direct.Notifier.Log.Dropped(_claim.ToString());
            _ = EndAsync();
        }
    }

    public AsyncDbException Error(ErrorKind kind, Outcome outcome, string message) => new(new ErrorInfo(kind, outcome, message), _claim.Site);

    private static Claim NewClaim(ScopeOptions options, Caller site) => new(options.ReadOnly ? ClaimKind.ReadScope : ClaimKind.WriteScope, site);

    private static async Task<T> BeginAsync<T>(
        RequestFront front, Transaction? outer, ScopeOptions options, Func<Transaction, RequestFront, T> wrap, ClaimMark mark, CancellationToken token)
    {
        for (var tries = 1; ; tries++)
        {
            var claim = mark.Claim;
            try
            {
                CheckNesting(outer, options, claim.Site);
                await front.RunAsync(new ClaimRequest<Claim>(claim, static granted => granted, front.Notifier), default, token).ConfigureAwait(false);
                var transaction = new Transaction(claim, outer, options, front.Notifier);
                await transaction.SendBeginAsync(token).ConfigureAwait(false);
                return wrap(transaction, front);
            }
            catch (AsyncDbException error) when (error.IsFatal && claim.Host is { Heals: true } && tries < MaxBegins)
            {
                // Whatever the begin did has died with its session.
                mark.Claim = NewClaim(options, claim.Site);
                claim.Release();
            }
            catch
            {
                claim.Release();
                throw;
            }
        }
    }

    private static void CheckNesting(Transaction? outer, ScopeOptions options, Caller site)
    {
        if (outer is not null && ((options.ReadOnly && !outer.Options.ReadOnly)
            || (options.IsolationLevel != IsolationLevel.Unspecified && options.IsolationLevel != outer.Options.IsolationLevel)))
        {
            var message = "A nested scope is a savepoint, so it cannot have an isolation level or be read-only unless the outer scope is the same.";
            throw new AsyncDbException(new ErrorInfo(ErrorKind.Usage, Outcome.NotRun, message), site);
        }
    }

    private Task SendBeginAsync(CancellationToken token)
    {
        if (_outer is not null)
        {
            return Run(Savepoint, token);
        }

        ReadOnlySpan<object?> mode = [(int)Options.IsolationLevel, Options.ReadOnly, !Options.ReadOnly];
        if (!BeginCannotFail)
        {
            var awaited = _direct.Value<bool>(FrameType.Begin, string.Empty, _claim.Site);
            awaited.Options = RequestOptions.InScope;
            return _direct.RunAsync(awaited, mode, token);
        }

        var begin = new Chore(FrameType.Begin, string.Empty, _direct.Notifier, error => FailSessionAfter(error, "its transaction could not be begun"))
        {
            Options = RequestOptions.InScope,
            Payload = RequestFront.Encode(mode),
            LeadsWay = true,
        };
        begin.Record();
        _claim.LeadWith(begin);
        return Task.CompletedTask;
    }

    /// <summary>Statements must not land outside their transaction, nor those of other callers inside it.</summary>
    private void FailSessionAfter(Exception? error, string what)
    {
        if (error is not (null or AsyncDbException { IsFatal: true } or AsyncDbException { Kind: ErrorKind.Closed }))
        {
            var message = $"{_claim.Link.Describe()} was stopped because {what}: {error.Message}";
            _claim.Link.Fail(new ErrorInfo(ErrorKind.ConnectionLost, Outcome.Unknown, message));
        }
    }

    private Task SendCommitAsync(CancellationToken token) => _outer is null ? Commit(token) : Run($"release {Savepoint}", token);

    private Task<bool> Commit(CancellationToken token) => _direct.RunAsync(_direct.Value<bool>(FrameType.Commit, string.Empty, _claim.Site), default, token);

    private Task<DbResult> Run(string sql, CancellationToken token) => _direct.RunAsync(_direct.Exec(sql, _claim.Site), default, token);

    private bool TryStartEnding() => Interlocked.Exchange(ref _isEnding, 1) == 0;

    private async Task<GateEnd> CloseGateAsync(bool toCommit, CancellationToken token)
    {
        var closed = new TaskCompletionSource<GateEnd>(TaskCreationOptions.RunContinuationsAsynchronously);
        Gate.Close(Ended, closed.SetResult, toCommit);
        using var registration = token.UnsafeRegister(static gate => ((SessionGate)gate!).StopWaiting(), Gate);
        return await closed.Task.ConfigureAwait(false);
    }

    private async Task UndoAndReleaseAsync(bool stopsStreams)
    {
        Gate.StopPaced(stopsStreams);
        var undone = new TaskCompletionSource<Exception?>(TaskCreationOptions.RunContinuationsAsynchronously);
        var rollback = _outer is null
            ? new Chore(FrameType.Rollback, string.Empty, _direct.Notifier, undone.SetResult)
            : new Chore(FrameType.Exec, $"rollback to {Savepoint}; release {Savepoint}", _direct.Notifier, undone.SetResult);
        rollback.Record();
        _claim.Submit(rollback);
        switch (await undone.Task.ConfigureAwait(false))
        {
            case null or AsyncDbException { IsFatal: true } or AsyncDbException { Kind: ErrorKind.Closed or ErrorKind.TransactionAborted }:
                break;
            case var _ when _outer is not null:
                _outer._isSpoiled = true;
                break;
            case var error:
                FailSessionAfter(error, "a rollback failed");
                break;
        }

        Release();
    }

    private void Release()
    {
        _claim.Release();
        _ended.SetResult();
    }
}
