using AsyncDb.Protocol;
using AsyncDb.Requests;

namespace AsyncDb.Pooling;

/// <summary>
/// Keeps a session on the snapshot of an ADO.NET reader until that is closed, for the queries in its loop. Readers that wait
/// together share one, so that each does not cost a session a round trip. Needs the pool's lock.
/// </summary>
internal sealed class Snapshots(Dispatcher dispatcher, Connector connector, SessionSet sessions, Router router, Upkeep upkeep)
{
    private const int MaxGroup = 32;

    // Most readers are closed at once. One that has been open for this long is not waited for.
    private static readonly TimeSpan Brief = TimeSpan.FromMilliseconds(100);

    // Less than the worker allows a member of a group.
    private static readonly TimeSpan QuickQuery = TimeSpan.FromMilliseconds(4);

    // The app's functions cannot be interrupted, and may end a snapshot.
    private readonly bool _allowsGroups = connector.Options.Batching && connector.Pool is { InitFunction: null, SqlFunctions: null or { Count: 0 } };

    /// <summary>Whether a snapshot would leave a session for the pool's other work.</summary>
    public bool HasRoom => sessions.CanGrow || sessions.All.Count(static session => session is { State: <= SessionState.Serving, IsHeld: false }) > 1;

    public bool Exist => sessions.All.Exists(static session => session.Shares.Count > 0);

    public static bool IsBrief(PoolSession session, TimeSpan now) => session.Shares.Count > 0 && now - session.SnapshotSince < Brief;

    /// <summary>Whether a request is to wait for a session that can hold its snapshot. If not, it runs like any other.</summary>
    public bool IsAwaitedBy(PoolTicket ticket, TimeSpan now) => ticket.WantsSnapshot && (HasRoom || AnyIsBrief(now));

    /// <summary>How many of the readers that wait are to share the next snapshot. The rest are left for the other cores.</summary>
    public int GroupSize() => _allowsGroups ? Math.Min(1 + (dispatcher.Waiting.Others.Count / Math.Min(Environment.ProcessorCount, sessions.Limit)), MaxGroup) : 1;

    public void Join(PoolTicket ticket, PoolSession session, TimeSpan now)
    {
        router.Forget(session);
        session.SnapshotSince = now;
        session.Shares.Add(ticket.Share!);
        ticket.Share!.Session = session;
    }

    public void NoteAnswer(Request request, PoolSession session, SessionStatus status, bool runsAgain, TimeSpan now)
    {
        var isHeld = (status & SessionStatus.Snapshot) != 0;
        if (PoolTicket.Of(request).Share is { } share && (request.Options & RequestOptions.TakesSnapshot) != 0)
        {
            var wasQuick = (request.Options & RequestOptions.InSnapshot) != 0 || now - session.SnapshotSince < QuickQuery;
            share.SuitsGroup = isHeld && wasQuick && !runsAgain;
        }

        if (runsAgain)
        {
            Leave(PoolTicket.Of(request).Share);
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
        var writerIsMissing = router.CanMoveWriter && now - dispatcher.Waiting.Writes.First?.Since >= Brief;
        if ((isStuck || writerIsMissing) && !sessions.CanGrow && !sessions.All.Exists(static session => session.IsIdle)
            && sessions.All.Where(session => session.Shares.Count > 0 && !IsBrief(session, now)).MinBy(session => session.Running) is { } held)
        {
            End(held);
        }
    }

    private bool AnyIsBrief(TimeSpan now) => sessions.All.Exists(session => IsBrief(session, now));

    private void End(PoolSession session)
    {
        if (session.Shares.Count > 0)
        {
            session.Shares.ForEach(static share => share.Session = null);
            session.Shares.Clear();

            // Any request ends the worker's snapshot, and whatever the session is given next comes behind this one.
            dispatcher.Relay.Send(Chore.Idle(connector.Notifier, static _ => { }), session.Link!);
            upkeep.RetireIfDue(session);
        }
    }
}
