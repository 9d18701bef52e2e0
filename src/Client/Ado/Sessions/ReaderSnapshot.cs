using AsyncDb.Ado.Commands;
using AsyncDb.Pooling;
using AsyncDb.Protocol;
using AsyncDb.Requests;

namespace AsyncDb.Ado.Sessions;

/// <summary>Has the queries of a SQLite connection see what its open readers see, as they do on the driver.</summary>
internal sealed class ReaderSnapshot(SessionRoute route)
{
    private readonly List<Execution> _readers = new(1);

    // Where the snapshot is: on the connection's own session, or with the pool.
    private DbHandle? _session;
    private SnapshotShare? _share;
    private Anchor? _anchor;

    public void Add(Execution reader) => _readers.Add(reader);

    /// <summary>Has a query run in the snapshot. If there is none and the query is a reader's, it takes one.</summary>
    public void Prepare(Request query, Execution execution, bool suitsGroup)
    {
        if (_readers is not [.., var newest] || route.InTransaction)
        {
            return;
        }

        var isReader = newest == execution;
        if (isReader && _readers.Count == 1)
        {
            // A result that was too large starts again, and its stream should not hold up a group.
            Release();
        }

        if (route.Session is { } session)
        {
            query.Options |= IsHeldBy(_session) ? RequestOptions.InSnapshot : isReader ? RequestOptions.TakesSnapshot : 0;
            _session = session;
            return;
        }

        var dispatcher = route.Pool!.Dispatcher;
        _share ??= new SnapshotShare(dispatcher);
        _anchor ??= new Anchor(dispatcher, _share.Release);
        _share.SuitsGroup = suitsGroup;
        query.Supervisor = new PoolTicket(dispatcher) { Share = _share, WantsSnapshot = isReader };
    }

    /// <summary>Notes what the pool has learnt from a query that has been answered, if that took the snapshot.</summary>
    public void Review(Execution execution, CommandPlan plan)
    {
        if (_share is not null && _readers is [var sole] && sole == execution)
        {
            plan.SuitsSnapshotGroup = _share.SuitsGroup && plan.Script.Statements.Length == 1;
        }
    }

    /// <summary>Safe to call again.</summary>
    public void Remove(Execution reader)
    {
        if (_readers.Remove(reader) && _readers.Count == 0)
        {
            Release();
        }
    }

    /// <summary>For a command that may write: what follows it has to see that.</summary>
    public void End()
    {
        _readers.Clear();
        Release();
    }

    private static bool IsHeldBy(DbHandle? session) => session is { Link.IsEnding: false } && (session.Link.Status & SessionStatus.Snapshot) != 0;

    private void Release()
    {
        if (IsHeldBy(_session))
        {
            _session!.Front.Start(Chore.Idle(_session.Front.Notifier, static _ => { }), default);
        }

        _anchor?.Lift();
        _share?.Release();
        _session = null;
        _share = null;
        _anchor = null;
    }
}
