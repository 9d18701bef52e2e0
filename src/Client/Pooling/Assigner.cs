using AsyncDb.Protocol;
using AsyncDb.Requests;
using AsyncDb.Scopes;

namespace AsyncDb.Pooling;

/// <summary>Gives the waiting requests to sessions, in their order, and keeps count of what each session has. Needs the pool's lock.</summary>
internal sealed class Assigner(Dispatcher dispatcher, Router router, Demand demand, Snapshots snapshots, Upkeep upkeep)
{
    // How many requests are running, without those of the SQLite writer.
    private int _othersRunning;

    private WaitingRoom Waiting => dispatcher.Waiting;

    private SendAhead Ahead => dispatcher.Ahead;

    public void HandOut(TimeSpan now)
    {
        // The older head goes first. If it must wait, the younger lane leaves it the session that it is waiting for.
        var (writesWait, othersWait) = (false, false);
        while (true)
        {
            var write = writesWait ? null : Waiting.Writes.First;
            var other = othersWait ? null : Waiting.Others.First;
            if (write is not null && PoolTicket.Of(write) is { After: { } earlier } ticket)
            {
                writesWait = !earlier.IsOver;
                if (!writesWait)
                {
                    ticket.After = null;
                    WaitingRoom.Move(write, Waiting.Others);
                }
            }
            else if (write is not null && (other is null || write.Number < other.Number))
            {
                writesWait = (othersWait && !router.HasOtherThanWriter()) || !TryAssign(write, router.ForWrite(write), now);
            }
            else if (other is null)
            {
                return;
            }
            else if (router.NeedsWriter(other))
            {
                WaitingRoom.Move(other, Waiting.Writes);
            }
            else
            {
                othersWait = !TryServe(other, spareWriter: writesWait, now);
            }
        }
    }

    /// <summary>A query inside a reader's loop passes the pool's queue, since its session is kept for it.</summary>
    public bool TrySendToSnapshot(Request request, PoolTicket ticket, TimeSpan now)
    {
        if (ticket.Share?.Session is not { IsConnected: true } session)
        {
            snapshots.Leave(ticket.Share);
            return false;
        }

        Send(request, session, RequestOptions.InSnapshot, now);
        return true;
    }

    public void NoteStart(Request request, PoolTicket ticket, PoolSession session, TimeSpan now)
    {
        ticket.Session = session;
        ticket.Waited += now - request.Since;
        session.LastActive = session.Running++ == 0 ? now : session.LastActive;
        session.WasUsed = session.WasShared = true;
        session.Worker.Served++;
        if (ticket.IsOnWriter)
        {
            session.Writes++;
        }
        else
        {
            _othersRunning++;
        }

        if (!ticket.IsOnWriter && (request.Options & RequestOptions.SharesSnapshot) != RequestOptions.InSnapshot)
        {
            demand.NoteStart(now);
        }

        upkeep.RetireIfDue(session);
    }

    public void NoteEnd(Request request, PoolTicket ticket, TimeSpan now, bool hasRun)
    {
        if (Ahead.Remove(ticket))
        {
            ticket.Waited += now - request.Since;
        }

        if (ticket.Session is { } session)
        {
            session.Running--;
            session.Writes -= ticket.IsOnWriter ? 1 : 0;
            _othersRunning -= ticket.IsOnWriter ? 0 : 1;
            session.LastActive = hasRun ? now : session.LastActive;
            session.LastAnswered = hasRun ? now : session.LastAnswered;
        }

        ticket.Session = null;
        ticket.IsOnWriter = false;
    }

    private static void Mark(Request request, bool isOnWriter, RequestOptions snapshot)
    {
        var isOnReader = !isOnWriter && PoolTicket.Of(request).Route != Route.Any;
        request.Options = (request.Options & ~(RequestOptions.OnReader | RequestOptions.SharesSnapshot)) | RequestOptions.Shared | snapshot
            | (isOnReader ? RequestOptions.OnReader : 0);
    }

    private static bool SuitsGroup(Request? request) =>
        request is not null && PoolTicket.Of(request) is { WantsSnapshot: true, MayShareSnapshot: true, Route: Route.Any or Route.Read };

    private bool TryServe(Request request, bool spareWriter, TimeSpan now)
    {
        if (SuitsGroup(request) && snapshots.WaitsForCompany(request, now))
        {
            return false;
        }

        if (PoolTicket.Of(request) is { WantsSnapshot: true } ticket)
        {
            if (snapshots.CanSpareSession && TryTakeSnapshot(request, router.ForSnapshot(request, spareWriter || snapshots.SparesWriter), now))
            {
                return true;
            }

            if (snapshots.IsWorthWaiting(request, now))
            {
                return false;
            }

            if (ticket.NeedsSnapshot)
            {
                return ticket.Share!.IsInTheWay = TryTakeSnapshot(request, router.ForOther(request, spareWriter), now);
            }
        }

        // A lone request goes straight to a session, which then need not say that it took it. None passes those that went ahead.
        var mayGoAhead = Ahead.Accepts(request);
        if (Ahead.Count == 0 && (!mayGoAhead || _othersRunning == 0) && TryAssign(request, router.ForOther(request, spareWriter), now))
        {
            // A scope or lease may have taken the last session that would have served the queue.
            Ahead.Review();
            return true;
        }

        if (mayGoAhead)
        {
            Waiting.Others.Remove(request);
            Mark(request, isOnWriter: false, RequestOptions.None);
            Ahead.Add(request, now);
        }

        return mayGoAhead;
    }

    private bool TryTakeSnapshot(Request first, PoolSession? session, TimeSpan now)
    {
        if (Ahead.Count > 0 || session is not { Running: 0 })
        {
            return false;
        }

        var room = SuitsGroup(first) && SuitsGroup(first.Links.Next) ? snapshots.GroupSize() : 1;
        var options = room > 1 ? RequestOptions.SharesSnapshot : RequestOptions.TakesSnapshot;
        for (var next = first; next == first || (room > 0 && SuitsGroup(next)); next = Waiting.Others.First, room--)
        {
            snapshots.Join(PoolTicket.Of(next!).Share!, session, now);
            Send(next!, session, options, now);
        }

        Ahead.Review();
        return true;
    }

    private bool TryAssign(Request request, PoolSession? session, TimeSpan now)
    {
        if (session is null)
        {
            return false;
        }

        var ticket = PoolTicket.Of(request);
        ticket.IsOnWriter = Waiting.Writes.Contains(request);
        if (Claim.Of(request) is { } claim)
        {
            session.Claim = claim;
            session.TotalAtClaim = session.Link!.Activity.Total;
            claim.Grant(session, session.Link, isKnownAlive: session.LastAnswered >= request.Since);
            Waiting.End(request, null);
            return true;
        }

        Send(request, session, RequestOptions.None, now);
        return true;
    }

    private void Send(Request request, PoolSession session, RequestOptions snapshot, TimeSpan now)
    {
        var ticket = PoolTicket.Of(request);
        request.Links.List?.Remove(request);
        Mark(request, isOnWriter: ticket.IsOnWriter || session == router.Writer, snapshot);
        dispatcher.Relay.Send(request, session.Link!);
        NoteStart(request, ticket, session, now);
    }
}
