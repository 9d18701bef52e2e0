using AsyncDb.Protocol;
using AsyncDb.Requests;

namespace AsyncDb.Pooling;

/// <summary>Decides which failed requests a pool sends again, and puts them back in line. Needs the pool's lock.</summary>
internal sealed class Retries(Dispatcher dispatcher, Connector connector, Router router)
{
    private WaitingRoom Waiting => dispatcher.Waiting;

    /// <summary>Returns false if the caller is to hear the error.</summary>
    public bool TryKeep(PoolWorker worker, Request request, ErrorInfo error, TimeSpan now)
    {
        // A worker fails its requests oldest first, and only the oldest can have been its end.
        var isBystander = error is { IsFatal: true, Outcome: Outcome.NotRun } && (worker.HasFailedRequests || error.Kind == ErrorKind.Closed);
        worker.HasFailedRequests |= error is { IsFatal: true, Kind: not ErrorKind.Closed };
        if (error.Code == Wire.NeedsWriterCode && (request.Options & RequestOptions.OnReader) != 0 && request.TryRestart())
        {
            request.Ticket.Pool.Route = Route.LastWriter;
            PutBack(request, now);
            return true;
        }

        if (request.StopCause is not null)
        {
            return isBystander && Keep(worker, request, error, now);
        }

        if (!MayRunAgain(request.Statement, error) || (error.IsFatal && connector.Name!.IsInMemory) || !request.TryRestart())
        {
            return false;
        }

        if (isBystander)
        {
            return Keep(worker, request, error, now);
        }

        var mayRetry = request.Ticket.Pool.Retries++ < (request.Statement.MaxRetries ?? connector.Pool.MaxRetries);

        // The loss of a worker is told once, by whoever sees it exit.
        if ((mayRetry ? error.IsFatal ? null : connector.Pool.OnTransientError : connector.Pool.OnGiveUp) is { } hook)
        {
            dispatcher.Relay.Do(() => connector.Tell(hook, new AsyncDbException(error, request.Site)));
        }

        return mayRetry && Keep(worker, request, error, now);
    }

    public void TakeOrphansBack(PoolWorker worker, TimeSpan now)
    {
        if (worker.Running == 0 && worker.Orphans.Count > 0)
        {
            // The youngest first, since each then finds its place at the front at once.
            worker.Orphans.Sort((left, right) => right.Ticket.Pool.Number.CompareTo(left.Ticket.Pool.Number));
            worker.Orphans.ForEach(request => PutBack(request, now));
            worker.Orphans.Clear();
        }
    }

    public void ResumePaused(TimeSpan now)
    {
        foreach (var request in Waiting.Paused.Enumerate().Where(request => dispatcher.Alarm.HasPassed(request.Ticket.Since, now)).ToList())
        {
            Waiting.Paused.Remove(request);
            PutBack(request, now);
        }
    }

    private static bool MayRunAgain(Statement statement, ErrorInfo error) =>
        (error.Outcome != Outcome.Unknown || statement.Idempotent)
        && (error.IsFatal || (error.SqlState is { } state && statement.RetryOnSqlStates?.Contains(state, StringComparer.OrdinalIgnoreCase) == true));

    private bool Keep(PoolWorker worker, Request request, ErrorInfo error, TimeSpan now)
    {
        request.Ticket.Pool.MayHaveRun |= error.Outcome == Outcome.Unknown;
        if (error.IsFatal)
        {
            worker.Orphans.Add(request);
        }
        else if (TryHold(request))
        {
            request.Ticket.Since = now + Backoff.OfConflicts.Delay(request.Ticket.Pool.Retries);
            Waiting.Paused.Add(request);
            dispatcher.Alarm.RingBy(request.Ticket.Since);
        }

        return true;
    }

    private void PutBack(Request request, TimeSpan now)
    {
        if (TryHold(request))
        {
            request.Ticket.Since = now;
            (router.NeedsWriter(request) ? Waiting.Writes : Waiting.Others).AddInOrder(request);
            dispatcher.Alarm.RingBy(Clock.After(now - request.Ticket.Pool.Waited, connector.Pool.WaitTimeout));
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
