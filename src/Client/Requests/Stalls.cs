using AsyncDb.Protocol;
using AsyncDb.Timing;

namespace AsyncDb.Requests;

/// <summary>Decides who gives way when requests have waited too long behind a stream that is not read, or a source that gives no rows.</summary>
internal static class Stalls
{
    /// <summary>Call it with no lock held. <paramref name="behind"/> is in the order of the queue.</summary>
    public static void Resolve(Request front, List<Request> behind)
    {
        if (behind.Exists(BelongsToDisposal))
        {
            // The disposal stops the request at the front, so that all behind it can finish.
            return;
        }

        if (behind.Exists(request => TransactionBounds.Of(request, front.Dispatch.Session?.Name) == TransactionBound.Rollback))
        {
            front.Stop(StopCause.Closing(front, $"A rollback was waiting, and the {Describe(front)}."));
            return;
        }

        var message = $"The handle is busy: the {Describe(front)}. " +
            "A query from inside the loop over a large stream, or from the source of rows, needs another handle.";
        var cause = new StopCause { Error = new ErrorInfo(ErrorKind.Usage, Outcome.NotRun, message) };

        // From the back, so that a commit cannot overtake the refusal of a write before it.
        for (var index = behind.Count - 1; index >= 0; index--)
        {
            behind[index].Stop(cause);
        }
    }

    /// <summary>Says what has stalled, for use after "the".</summary>
    public static string Describe(Request front, TimeSpan? limit = null)
    {
        var what = front is StreamRequest ? $"stream{front.Site.Clause} has not been read" : $"input of a request{front.Site.Clause} has not moved";
        var stallTimeout = front.Notifier.Options.StallTimeout;
        return limit is { } other && other != stallTimeout
            ? $"{what} for {Durations.Format(other)}"
            : $"{what} for the {Durations.Format(stallTimeout)} of DbOptions.StallTimeout";
    }

    private static bool BelongsToDisposal(Request request) =>
        request is CloseRequest or Chore { Type: FrameType.Reset or FrameType.Rollback or FrameType.Exec };
}
