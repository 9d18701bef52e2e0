using AsyncDb.Callbacks;
using AsyncDb.Protocol;
using AsyncDb.Requests;
using AsyncDb.Timing;

namespace AsyncDb.Pooling;

/// <summary>
/// Keeps a session on the snapshot of an ADO.NET reader until that is closed, for the queries in its loop. Readers that wait
/// together share one, so that each does not cost a session a round trip. Needs the pool's lock.
/// </summary>
internal sealed class Snapshots(Dispatcher dispatcher, Connector connector, SessionSet sessions, Router router, Upkeep upkeep)
{
    private const int MinGroup = 8;
    private const int MaxGroup = 32;

    /// <summary>Most readers are closed within this time, and are worth waiting for.</summary>
    public static readonly TimeSpan Brief = TimeSpan.FromMilliseconds(10);

    // Those that stay open may be waiting for the very reader that waits for them.
    private static readonly TimeSpan Patience = TimeSpan.FromMilliseconds(50);
    private static readonly TimeSpan StayImpatientFor = TimeSpan.FromSeconds(2);

    // Less than the worker allows a member of a group.
    private static readonly TimeSpan QuickQuery = TimeSpan.FromMilliseconds(4);

    // The app's functions cannot be interrupted, and may end a snapshot.
    private readonly bool _allowsGroups = connector.Options.Batching && !connector.HasAppFunctions;
    private TimeSpan _lastBriefEnd;
    private TimeSpan _impatientUntil;
    private TimeSpan _gatheredAt;
    private bool _isGathering;

    /// <summary>Whether one more snapshot would leave a session for the pool's other work.</summary>
    public bool CanSpareSession =>
        sessions.CanGrowForSnapshots || sessions.All.Count(static session => session is { State: <= SessionState.Serving, IsHeld: false }) > 1;

    /// <summary>Where other readers hold snapshots, the pool is busy enough to keep its writer free.</summary>
    public bool SparesWriter => sessions.HoldSnapshots;

    /// <summary>For a reader that no session can hold a snapshot for now. If it is not to wait, it runs without one, unless that is firm.</summary>
    public bool IsWorthWaiting(Request reader, TimeSpan now)
    {
        var canSpare = CanSpareSession;
        if (sessions.CanGrowForSnapshots || (canSpare && !sessions.All.Exists(static session => session.IsIdle)))
        {
            // Without a snapshot it would have to wait too, or a session is as good as there.
            return true;
        }

        if (sessions.LastConnectFailure is null && sessions.All.Exists(static session => session.State == SessionState.Starting))
        {
            return true;
        }

        if (now < _impatientUntil || !(canSpare || sessions.HoldSnapshots))
        {
            return false;
        }

        var hasWaitedInVain = dispatcher.Alarm.HasPassed(Clock.Later(reader.Since, _lastBriefEnd) + Patience, now);
        _impatientUntil = hasWaitedInVain ? now + StayImpatientFor : _impatientUntil;
        return !hasWaitedInVain;
    }

    /// <summary>In a busy pool, has a reader that could share a snapshot wait one turn of the thread pool, in which others join it.</summary>
    public bool WaitsForCompany(Request reader, TimeSpan now)
    {
        var waits = _allowsGroups && !reader.CallerBlocks && reader.Since > _gatheredAt && now - reader.Since < Brief && (_isGathering || sessions.HoldSnapshots);
        if (waits && !_isGathering)
        {
            _isGathering = true;
            dispatcher.Relay.Do(() => PoolWork.Queue(EndGathering));
        }

        return waits;
    }

    /// <summary>How many of the readers that wait are to share the next snapshot. The rest are left for the other cores.</summary>
    public int GroupSize() => !_allowsGroups ? 1
        : Math.Clamp(1 + (dispatcher.Waiting.Others.Count / Math.Min(Environment.ProcessorCount, sessions.Limit)), MinGroup, MaxGroup);

    public void Join(SnapshotShare share, PoolSession session, TimeSpan now)
    {
        router.Forget(session);
        session.SnapshotSince = now;
        session.Shares.Add(share);
        share.Session = session;
    }

    public void NoteAnswer(Request request, PoolSession session, SessionStatus status, bool runsAgain, TimeSpan now)
    {
        var (ticket, role) = (PoolTicket.Of(request), request.Options & RequestOptions.SharesSnapshot);
        var isHeld = (status & SessionStatus.Snapshot) != 0;
        if (role is RequestOptions.TakesSnapshot or RequestOptions.SharesSnapshot)
        {
            ticket.Share!.SuitsGroup = isHeld && (role == RequestOptions.SharesSnapshot || now - session.SnapshotSince < QuickQuery);
        }

        if (runsAgain)
        {
            Leave(ticket.Share);
        }

        if (!isHeld && session.Running == 0)
        {
            End(session);
        }
    }

    public void Leave(SnapshotShare? share)
    {
        if (share?.Session is { Shares.Count: 1 } last)
        {
            End(last);
        }
        else
        {
            share?.Session?.Shares.Remove(share);
            share?.Session = null;
        }
    }

    /// <summary>If the rest of a full pool is taken and nothing moves, takes one session back from readers that stay open.</summary>
    public void MakeRoom(bool isStuck, TimeSpan now)
    {
        var writerIsMissing = router.CanMoveWriter && now - dispatcher.Waiting.Writes.First?.Since >= Patience;
        if (!(isStuck || writerIsMissing) || sessions.CanGrowForSnapshots || sessions.All.Exists(static session => session.IsIdle))
        {
            return;
        }

        var open = sessions.All.FindAll(session =>
            session.IsKeptForLoop && now - session.SnapshotSince >= Patience && !session.Shares.Exists(static share => share.IsFirm));
        var ofUse = open.Where(session => !sessions.LacksWorkers || session is { State: SessionState.Serving, IsUnwanted: false });
        if (ofUse.MinBy(static session => session.Running) is { } held)
        {
            End(held);
        }
        else
        {
            // Sessions that are to retire free a worker only all together.
            open.GroupBy(static session => session.Worker).Where(static ofWorker => ofWorker.Count() == ofWorker.Key.Sessions.Count)
                .MinBy(static ofWorker => ofWorker.Count())?.ToList().ForEach(End);
        }
    }

    private void EndGathering()
    {
        using var section = dispatcher.Relay.Enter();
        _isGathering = false;
        _gatheredAt = Clock.Now;
        dispatcher.Advance(_gatheredAt);
    }

    private void End(PoolSession session)
    {
        if (session.HoldsSnapshot)
        {
            var now = Clock.Now;
            _lastBriefEnd = now - session.SnapshotSince < Brief ? now : _lastBriefEnd;
            session.Shares.ForEach(static share => share.Session = null);
            session.Shares.Clear();

            // Any request ends the worker's snapshot, and whatever the session is given next comes behind this one.
            dispatcher.Relay.Send(Chore.Idle(connector.Notifier), session.Link!);
            upkeep.RetireIfDue(session);
        }
    }
}
