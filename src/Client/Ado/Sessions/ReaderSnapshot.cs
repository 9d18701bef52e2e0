using AsyncDb.Ado.Commands;
using AsyncDb.Pooling;
using AsyncDb.Protocol;
using AsyncDb.Requests;
using AsyncDb.Sessions;

namespace AsyncDb.Ado.Sessions;

/// <summary>Has the queries of a SQLite connection see what its open readers see, as they do on the driver.</summary>
internal sealed class ReaderSnapshot(SessionRoute route)
{
    // The reader that took the snapshot, and those that were opened in it.
    private readonly List<Execution> _readers = new(1);
    private CommandPlan? _takenBy;

    // Where the snapshot is: on the connection's own session, or with the pool.
    private DbHandle? _session;
    private SnapshotShare? _share;
    private Anchor? _anchor;

    private bool _isFirm;

    // The first of the pool's sessions to hold it while it is firm.
    private SessionLink? _firmOn;

    public bool IsHeld => IsOnOwnSession || _share is { Session.IsConnected: true };

    private bool IsOnOwnSession => _session is { Link.IsEnding: false } && (_session.Link.Status & SessionStatus.Snapshot) != 0;

    /// <summary>Has a query run in the snapshot. If there is none and the query is that of a <paramref name="reader"/>, it takes one.</summary>
    public void Prepare(Request query, CommandPlan plan, Execution? reader)
    {
        if (IsHeld)
        {
            _takenBy!.HasLoop = true;
            query.Options |= RequestOptions.InSnapshot;
        }
        else
        {
            // Readers that are still open have read no table, or have lost their snapshot.
            End();
            if (reader is null || route.InTransaction)
            {
                return;
            }

            Begin(query, plan);
        }

        query.Options |= _isFirm ? RequestOptions.KeepsLock : 0;
        if (reader is not null)
        {
            _readers.Add(reader);
        }

        if (_share is not null)
        {
            var mayShare = plan is { SuitsSnapshotGroup: true, HasLoop: false } && query is not StreamRequest && !_isFirm;
            query.Supervisor = new PoolTicket(route.Pool!.Dispatcher) { Share = _share, IsReader = reader is not null, MayShareSnapshot = mayShare };
        }
    }

    public void NoteOpen()
    {
        _share?.IsWithApp = true;
        _firmOn ??= _isFirm ? _share?.Session?.Link : null;
    }

    /// <summary>
    /// Until <see cref="Relax"/>, the snapshot is kept where a loop would go without it: in a full pool, and without a write-ahead log.
    /// It may keep others waiting there, so this is only for queries that follow each other at once.
    /// </summary>
    public void MakeFirm()
    {
        (_isFirm, _firmOn) = (true, null);
        _share?.IsFirm = true;
    }

    /// <summary>False if the snapshot was lost with its session meanwhile, so that the queries may have seen different data.</summary>
    public bool Relax()
    {
        var wasKept = _firmOn is not { IsLost: true };
        _isFirm = false;
        _share?.IsFirm = false;
        var holder = _session?.Link ?? _share?.Session?.Link;
        if (_share is { IsInTheWay: true } || (holder?.Status & SessionStatus.WriteAheadLog) == 0)
        {
            End();
        }

        return wasKept;
    }

    /// <summary>Safe to call again.</summary>
    public void Remove(Execution reader)
    {
        if (_readers.Remove(reader) && _readers.Count == 0)
        {
            End();
        }
    }

    /// <summary>Whatever follows sees the latest commit.</summary>
    public void End()
    {
        if (IsOnOwnSession)
        {
            _session!.Front.Start(Chore.Idle(_session.Front.Notifier), default);
        }

        if (_share?.SuitsGroup is { } suitsGroup)
        {
            _takenBy!.SuitsSnapshotGroup = suitsGroup && _takenBy.Script.Statements.Length == 1;
        }

        _anchor?.Lift();
        _share?.Release();
        _readers.Clear();
        _session = null;
        _share = null;
        _anchor = null;
    }

    private void Begin(Request query, CommandPlan plan)
    {
        query.Options |= RequestOptions.TakesSnapshot;
        _takenBy = plan;
        _session = route.Session;
        if (_session is null)
        {
            _share = new SnapshotShare(route.Pool!.Dispatcher) { IsFirm = _isFirm };
            _anchor = new Anchor(route.Pool.Dispatcher, _share.Release);
        }
    }
}
