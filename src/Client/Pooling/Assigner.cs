using AsyncDb.Protocol;
using AsyncDb.Requests;
using AsyncDb.Scopes;

namespace AsyncDb.Pooling;

/// <summary>Gives the waiting requests to sessions, in their order, and keeps count of what each session has. Needs the pool's lock.</summary>
internal sealed class Assigner(Dispatcher dispatcher, Router router, Demand demand, Upkeep upkeep)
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

    private static void Mark(Request request, bool isOnWriter)
    {
        var isOnReader = !isOnWriter && PoolTicket.Of(request).Route != Route.Any;
        request.Options = (request.Options & ~RequestOptions.OnReader) | RequestOptions.Shared | (isOnReader ? RequestOptions.OnReader : 0);
    }

    private bool TryServe(Request request, bool spareWriter, TimeSpan now)
    {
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
            Mark(request, isOnWriter: false);
            Ahead.Add(request, now);
        }

        return mayGoAhead;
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

        request.Links.List!.Remove(request);
        Mark(request, isOnWriter: ticket.IsOnWriter || session == router.Writer);
        dispatcher.Relay.Send(request, session.Link!);
        NoteStart(request, ticket, session, now);
        return true;
    }
}
