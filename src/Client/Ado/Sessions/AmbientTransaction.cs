using System.Collections.Concurrent;
using System.Transactions;
using AsyncDb.Ado.Commands;
using AsyncDb.Protocol;

namespace AsyncDb.Ado.Sessions;

/// <summary>
/// The one session that a <see cref="Transaction"/> runs on. It outlives the close of its connection, for the next one that is
/// opened in the transaction. The end may come on any thread, as after a timeout.
/// </summary>
internal sealed class AmbientTransaction(Transaction transaction, DatabaseSource source, SessionRoute route) : IPromotableSinglePhaseNotification
{
    private const string OnlyOne = "A TransactionScope can hold one connection at a time, to one database: AsyncDb has no distributed transactions. " +
        "Close the first connection before you open the next, or set Enlist=false in the connection string.";

    private static readonly ConcurrentDictionary<Transaction, AmbientTransaction> Active = new();

    // _gate guards the fields below, and the route while no command runs on it.
    private readonly Lock _gate = new();
    private bool _isBusy;
    private bool _isClosed;
    private bool _isOver;
    private bool _wasAborted;

    private SessionRoute Route => route;

    /// <summary>The route of a closed connection to the same database, if the transaction has one.</summary>
    public static SessionRoute? TakeOver(Transaction transaction, SessionRoute like) =>
        Active.TryGetValue(transaction, out var known) && known.TryReopen(like) ? known.Route : null;

    public static async ValueTask JoinAsync(Transaction transaction, DatabaseSource source, SessionRoute route, Execution execution, Waiter waiter)
    {
        if (Active.TryGetValue(transaction, out var known))
        {
            _ = known.Route == route ? known : throw new NotSupportedException(OnlyOne);
            return;
        }

        if (route.InTransaction)
        {
            throw new InvalidOperationException("The connection has a transaction already, so it cannot be enlisted in another.");
        }

        await route.BeginAsync(LevelOf(transaction), willWrite: true, execution, waiter).ConfigureAwait(false);
        var joined = route.Ambient = new AmbientTransaction(transaction, source, route);
        try
        {
            if (!Active.TryAdd(transaction, joined) || !transaction.EnlistPromotableSinglePhase(joined))
            {
                throw new NotSupportedException(OnlyOne);
            }
        }
        catch
        {
            Active.TryRemove(KeyValuePair.Create(transaction, joined));
            route.Ambient = null;
            await route.RollbackAsync(waiter).ConfigureAwait(false);
            throw;
        }
    }

    /// <summary>Before a command. False if the transaction is over.</summary>
    public bool Enter()
    {
        lock (_gate)
        {
            return _wasAborted && Transaction.Current == transaction
                ? throw new TransactionAbortedException("The TransactionScope has been rolled back. Dispose it before you use the connection again.")
                : _isBusy = !_isOver;
        }
    }

    /// <summary>After a command. False if the transaction is over.</summary>
    public bool Leave()
    {
        lock (_gate)
        {
            if (_isBusy && _isOver)
            {
                route.Front.Start(new BufferedRequest(FrameType.Rollback, string.Empty, route.Front.Notifier, Waiter.Blocking), default);
            }

            _isBusy = false;
            return !_isOver;
        }
    }

    /// <summary>For a connection that closes. False if the transaction is over, and has no use for the route.</summary>
    public bool TryKeepRoute()
    {
        lock (_gate)
        {
            route.Ambient = _isOver ? null : this;
            return _isClosed = !_isOver;
        }
    }

    public void Initialize()
    {
        // The transaction has been begun.
    }

    public byte[] Promote() => throw new TransactionPromotionException(OnlyOne);

    public void Rollback(SinglePhaseEnlistment singlePhaseEnlistment)
    {
        End(commits: false);
        singlePhaseEnlistment.Aborted();
    }

    public void SinglePhaseCommit(SinglePhaseEnlistment singlePhaseEnlistment)
    {
        switch (End(commits: true))
        {
            case null: singlePhaseEnlistment.Committed(); break;
            case AsyncDbException { Outcome: Outcome.Unknown } doubt: singlePhaseEnlistment.InDoubt(doubt); break;
            case var failure: singlePhaseEnlistment.Aborted(failure); break;
        }
    }

    private static System.Data.IsolationLevel LevelOf(Transaction transaction) => transaction.IsolationLevel switch
    {
        IsolationLevel.Serializable => System.Data.IsolationLevel.Serializable,
        IsolationLevel.RepeatableRead or IsolationLevel.Snapshot => System.Data.IsolationLevel.RepeatableRead,
        IsolationLevel.ReadUncommitted => System.Data.IsolationLevel.ReadUncommitted,
        IsolationLevel.Chaos => throw new NotSupportedException("PostgreSQL has no isolation level Chaos."),
        _ => System.Data.IsolationLevel.ReadCommitted,
    };

    private bool TryReopen(SessionRoute like)
    {
        lock (_gate)
        {
            var suits = _isClosed && !_isOver && (route.IsPooled ? route.Pool == like.Pool : route.Session == like.Session);
            _isClosed &= !suits;
            return suits;
        }
    }

    /// <summary>Gives the error, if there is one.</summary>
    private Exception? End(bool commits)
    {
        lock (_gate)
        {
            Active.TryRemove(transaction, out _);
            _isOver = true;
            _wasAborted = !commits;
            if (_isBusy)
            {
                // Leave rolls back.
                return new InvalidOperationException("The TransactionScope ended while its connection had a command running or a reader open.");
            }

            try
            {
                Waiter.Result(new Execution(0).RunAsync(route.Front, commits ? FrameType.Commit : FrameType.Rollback, string.Empty, [], Waiter.Blocking));
                return null;
            }
            catch (AsyncDbException failure)
            {
                return failure;
            }
            finally
            {
                route.Leave();
                if (_isClosed)
                {
                    route.Ambient = null;
                    Waiter.Result(source.CloseAsync(route, Waiter.Blocking));
                }
            }
        }
    }
}
