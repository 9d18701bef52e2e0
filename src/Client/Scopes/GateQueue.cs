using AsyncDb.Protocol;
using AsyncDb.Requests;
using AsyncDb.Sessions;
using AsyncDb.Timing;

namespace AsyncDb.Scopes;

/// <summary>
/// The requests that wait at a <see cref="SessionGate"/>. A transaction's bound that is dropped takes those behind it along,
/// which would otherwise run outside their transaction, or in one that should have ended. Needs the relay's lock.
/// </summary>
internal sealed class GateQueue(Relay relay, SessionLink link)
{
    // A bound may be dropped before its call returns, as with a token that is cancelled already. So it keeps its place this
    // long from the call, for what the caller queues behind it without awaiting it.
    private static readonly TimeSpan LeastStay = TimeSpan.FromMilliseconds(100);

    private readonly RequestList _requests = new();
    private Dictionary<Request, ErrorInfo>? _dropped;
    private TaskCompletionSource? _emptied;

    public int Count => _requests.Count;

    public ByteBudget Budget { get; } = new(link.Options.MaxQueuedBytes);

    /// <summary>Counts the dropped bounds that have been answered.</summary>
    public int DroppedBounds { get; private set; }

    public Task Emptied => (_emptied ??= new(TaskCreationOptions.RunContinuationsAsynchronously)).Task;

    public List<Request> ToList() => [.. _requests.Enumerate()];

    public void Add(Request request)
    {
        _requests.Add(request);
        Budget.Add(request);
    }

    /// <summary>Takes the oldest request out. Null if there is none, or it is a dropped bound.</summary>
    public Request? TakeNext()
    {
        if (_requests.First is not { } first || _dropped?.ContainsKey(first) == true)
        {
            return null;
        }

        Remove(first);
        return first;
    }

    /// <summary>Takes a bound back that went ahead of all that wait here, and did not do what they count on.</summary>
    public void PutBack(Request bound, ErrorInfo error)
    {
        _requests.AddFirst(bound);
        Budget.Add(bound);
        Drop(bound, error);
    }

    /// <summary>Fails a request, if it waits here. A bound may stay until <see cref="AnswerDropped"/>.</summary>
    public void Drop(Request request, ErrorInfo error)
    {
        if (!_requests.Contains(request))
        {
            return;
        }

        if (BoundOf(request) == TransactionBound.None)
        {
            Answer(request, error);
            return;
        }

        (_dropped ??= []).TryAdd(request, error);
        AnswerIfDue(request, Clock.Now);
    }

    public void AnswerDropped(TimeSpan now)
    {
        if (_dropped is { Count: > 0 })
        {
            ToList().FindAll(_dropped.ContainsKey).ForEach(bound => AnswerIfDue(bound, now));
        }
    }

    public void RefuseAll(ErrorInfo error) => ToList().ForEach(request => Answer(request, error));

    private static bool IsHarmless(Request request, TransactionBound bound) =>
        bound == TransactionBound.Rollback || request.Type is FrameType.Ping or FrameType.GetAttribute;

    private static ErrorInfo Aborted(TransactionBound dropped) => new(
        ErrorKind.TransactionAborted,
        Outcome.NotRun,
        dropped == TransactionBound.Begin
            ? "The transaction could not be begun, so this request, which was queued behind its begin, was not run."
            : "This request was not run, because a commit, rollback or savepoint that was queued before it did not take effect. Roll back to go on.");

    private TransactionBound BoundOf(Request request) => TransactionBounds.Of(request, link.Name);

    private void AnswerIfDue(Request bound, TimeSpan now)
    {
        var isDue = now - bound.Since >= LeastStay || bound.CallerBlocks || link.IsEnding;
        if (!isDue || !_dropped!.TryGetValue(bound, out var error))
        {
            return;
        }

        var dropped = BoundOf(bound);
        var next = bound.Links.Next;
        DroppedBounds++;
        Answer(bound, error);
        while (next is { } request)
        {
            // What follows the end of a transaction that was never begun finds the session as it expects.
            var kind = BoundOf(request);
            var isLast = dropped == TransactionBound.Begin && kind is TransactionBound.End or TransactionBound.Rollback;
            next = isLast ? null : request.Links.Next;
            if (!IsHarmless(request, kind))
            {
                Answer(request, Aborted(dropped));
            }
        }
    }

    private void Answer(Request request, ErrorInfo error)
    {
        Remove(request);
        var first = _dropped is not null && _dropped.Remove(request, out var earlier) ? earlier : error;
        var status = link.Status;
        relay.Do(() => request.Deliver(first, status));
    }

    private void Remove(Request request)
    {
        _requests.Remove(request);
        Budget.Remove(request);
        if (_requests.Count == 0 && _emptied is { } emptied)
        {
            _emptied = null;
            relay.Do(emptied.SetResult);
        }
    }
}
