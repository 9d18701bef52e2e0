using AsyncDb.Protocol;
using AsyncDb.Requests;
using AsyncDb.Sessions;
using AsyncDb.Timing;

namespace AsyncDb.Pooling;

/// <summary>Decides which failed requests a pool sends again, and puts them back in line. Needs the pool's lock.</summary>
internal sealed class Retries(Dispatcher dispatcher, Connector connector, Router router)
{
    private WaitingRoom Waiting => dispatcher.Waiting;

    /// <summary>Returns false if the caller is to hear the error.</summary>
    /// <param name="session">Null if none had taken the request.</param>
    /// <param name="request">The request.</param>
    /// <param name="error">Its error.</param>
    /// <param name="now">The time.</param>
    public bool TryKeep(PoolSession? session, Request request, ErrorInfo error, TimeSpan now)
    {
        var ticket = PoolTicket.Of(request);
        var needsWriter = error.Code == Wire.NeedsWriterCode && (request.Options & RequestOptions.OnReader) != 0;
        var needsOwnSnapshot = error.Code == Wire.NeedsOwnSnapshotCode && (ticket.MayShareSnapshot || ticket.AssumesNoLog);
        if ((needsWriter || needsOwnSnapshot || ReferenceEquals(error, SharedQueueLink.HandedBack)) && request.TryRestart())
        {
            ticket.Route = needsWriter ? Route.LastWriter : ticket.Route;
            if (needsOwnSnapshot)
            {
                ticket.MayShareSnapshot = ticket.AssumesNoLog = false;
                request.Options &= ~RequestOptions.OnlyWithoutLog;
            }

            PutBack(request, now);
            return true;
        }

        // A session fails its requests oldest first, and only the oldest can have been its end.
        var isBystander = error is { IsFatal: true, Outcome: Outcome.NotRun } && (session?.HasFailedRequests != false || error.Kind == ErrorKind.Closed);
        session?.HasFailedRequests |= error is { IsFatal: true, Kind: not ErrorKind.Closed };

        // A read can crash the worker before that has said who took it. Next time the pool will know.
        ticket.MustWaitInPool |= session is null;
        if (request.StopCause is not null)
        {
            return isBystander && Keep(session, request, error, now);
        }

        if (!MayRunAgain(request.Statement, error) || (error.IsFatal && connector.Name!.IsInMemory) || !request.TryRestart())
        {
            return false;
        }

        if (isBystander)
        {
            return Keep(session, request, error, now);
        }

        var mayRetry = ticket.Retries++ < (request.Statement.MaxRetries ?? connector.Pool.MaxRetries);

        // The loss of a session is told once, by whoever sees it end.
        if ((mayRetry ? error.IsFatal ? null : connector.Pool.OnTransientError : connector.Pool.OnGiveUp) is { } hook)
        {
            dispatcher.Relay.Do(() => connector.Tell(hook, new AsyncDbException(error, request.Site)));
        }

        return mayRetry && Keep(session, request, error, now);
    }

    /// <summary>Keeps a reader that ran without a snapshot, if its answer shows that another program has given the file a log.</summary>
    public bool TryKeepForSnapshot(Request request, SessionStatus status, TimeSpan now)
    {
        var ticket = PoolTicket.Of(request);
        var mayHaveWritten = connector.HasAppFunctions || (status & SessionStatus.PrivateData) != 0;
        var runsAgain = ticket.AssumesNoLog && (status & SessionStatus.WriteAheadLog) != 0 && !mayHaveWritten && request.TryRestart();
        if (runsAgain)
        {
            ticket.AssumesNoLog = false;
            PutBack(request, now);
        }

        return runsAgain;
    }

    public void TakeOrphansBack(PoolSession session, TimeSpan now)
    {
        if (session.Running == 0 && session.Orphans.Count > 0)
        {
            // The youngest first, since each then finds its place at the front at once.
            session.Orphans.Sort((left, right) => right.Number.CompareTo(left.Number));
            session.Orphans.ForEach(request => PutBack(request, now));
            session.Orphans.Clear();
        }
    }

    public void ResumePaused(TimeSpan now) =>
        Waiting.Paused.Enumerate().Where(request => dispatcher.Alarm.HasPassed(request.Since, now)).ToList().ForEach(request => PutBack(request, now));

    private static bool MayRunAgain(Statement statement, ErrorInfo error) =>
        (error.Outcome != Outcome.Unknown || statement.Idempotent)
        && (error.IsFatal || (error.SqlState is { } state && statement.RetryOnSqlStates?.Contains(state, StringComparer.OrdinalIgnoreCase) == true));

    private bool Keep(PoolSession? session, Request request, ErrorInfo error, TimeSpan now)
    {
        request.MayHaveRun |= error.Outcome == Outcome.Unknown;
        if (session is null)
        {
            PutBack(request, now);
        }
        else if (error.IsFatal)
        {
            session.Orphans.Add(request);
        }
        else if (TryHold(request))
        {
            request.Since = now + Backoff.OfConflicts.Delay(PoolTicket.Of(request).Retries);
            Waiting.Paused.Add(request);
            dispatcher.Alarm.RingBy(request.Since);
        }

        return true;
    }

    private void PutBack(Request request, TimeSpan now)
    {
        if (TryHold(request))
        {
            request.Since = now;
            WaitingRoom.Move(request, router.NeedsWriter(request) ? Waiting.Writes : Waiting.Others);
            dispatcher.Alarm.RingBy(Clock.After(now - PoolTicket.Of(request).Waited, connector.Pool.WaitTimeout));
        }
    }

    private bool TryHold(Request request)
    {
        request.Holder = dispatcher;
        var isStopped = request.StopCause is not null;
        if (isStopped)
        {
            Waiting.End(request, StopCause.BeforeStart);
        }

        return !isStopped;
    }
}
