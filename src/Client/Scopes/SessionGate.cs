using AsyncDb.Protocol;
using AsyncDb.Requests;
using AsyncDb.Sessions;
using AsyncDb.Timing;

namespace AsyncDb.Scopes;

/// <summary>
/// The way from a handle, lease or scope to its session. Requests wait here while a scope that was begun on it is open, and
/// behind a <em>fence</em>: a transaction's bound that may never run, which the worker would then not hear of.
/// </summary>
[System.Diagnostics.CodeAnalysis.SuppressMessage("Design", "CA1001", Justification = "The alarm is set only while something is waited for.")]
internal sealed class SessionGate : IRequestSink, IRequestHolder, IRequestSupervisor, IClaimHost
{
    // For callers that cannot be told from the scope's own flow, as when an async method began the scope and returned it.
    private static readonly TimeSpan LeastPatienceOfOthers = TimeSpan.FromSeconds(30);

    private readonly IRequestSink _next;
    private readonly SessionLink _link;
    private readonly RequestOptions _options;

    // _relay's lock guards the fields below, and is taken before the link's.
    private readonly Relay _relay;
    private readonly GateQueue _waiting;

    // The streams and inputs that have gone on and have no answer yet. They go at the app's pace.
    private readonly HashSet<Request> _paced = [];
    private Claim? _claim;
    private Request? _fence;
    private Alarm? _alarm;
    private ErrorInfo? _refusal;
    private (Action<GateEnd> Then, int DroppedBounds)? _closing;
    private Drain? _drain;
    private volatile Task? _afterLink;

    /// <param name="next">Where requests go on to.</param>
    /// <param name="link">Where they end up.</param>
    /// <param name="options">Added to each request.</param>
    public SessionGate(IRequestSink next, SessionLink link, RequestOptions options = RequestOptions.None)
    {
        _next = next;
        _link = link;
        _options = options;
        _relay = new Relay(link.Notifier.Log);
        _waiting = new GateQueue(_relay, link);
    }

    public bool Heals => false;

    /// <summary>Ends when the link has, and no request is left here.</summary>
    public Task Completion => _afterLink ?? _link.Completion;

    private bool IsTaken => (_claim is not null || _fence is not null) && !_link.IsEnding;

    private bool HasSession => _next is not Claim { IsHeld: false } && !_link.Completion.IsCompleted;

    public void Submit(Request request)
    {
        using var section = _relay.Enter();
        if (_refusal is not null)
        {
            _relay.Deliver(request, _refusal);
        }
        else if (_link.IsEnding || (!IsTaken && _waiting.Count == 0))
        {
            Pass(request);
        }
        else
        {
            Hold(request);
        }
    }

    public void Submit(Claim claim, Request request)
    {
        using var section = _relay.Enter();
        if (_claim == claim || (_link.IsEnding && _refusal is null))
        {
            _relay.Send(request, _next);
        }
        else
        {
            var error = new ErrorInfo(ErrorKind.Closed, Outcome.NotRun, $"The {claim} was rolled back, because what it was begun on has ended.");
            _relay.Do(() => request.Finish(error));
        }
    }

    public bool Holds(Claim claim) => Volatile.Read(ref _claim) == claim && _next is not Claim { IsHeld: false };

    public void Release(Claim claim)
    {
        using var section = _relay.Enter();
        if (_claim == claim)
        {
            _claim = null;
            Advance();
        }
    }

    public void Withdraw(Request request)
    {
        using var section = _relay.Enter();
        _waiting.Drop(request, StopCause.BeforeStart);
        Advance();
    }

    public bool TakeOver(Request request, ErrorInfo? error, SessionStatus status)
    {
        using var section = _relay.Enter();
        _paced.Remove(request);
        if (request != _fence)
        {
            return false;
        }

        _fence = null;
        if (error is { IsFatal: false } && TransactionBounds.HasMissed(request, _link.Name, error, status))
        {
            _waiting.PutBack(request, error);
            Watch();
        }
        else
        {
            _relay.Do(() => request.Deliver(error, status));
        }

        if (error is { IsFatal: true })
        {
            _waiting.RefuseAll(error with { Outcome = Outcome.NotRun });
        }

        Advance();
        return true;
    }

    /// <summary>
    /// Refuses further requests, and calls <paramref name="then"/> once all earlier ones have gone on. A <see cref="Drain"/> ends
    /// the waits, also those of the request that <paramref name="then"/> sends. Only the first call counts.
    /// </summary>
    public void Close(ErrorInfo refusal, Action<GateEnd> then, bool toCommit = false)
    {
        using var section = _relay.Enter();
        if (_refusal is not null)
        {
            return;
        }

        _refusal = refusal;
        _closing = (then, _waiting.DroppedBounds);
        if (IsTaken || _waiting.Count > 0 || _paced.Count > 0)
        {
            var claim = _next as Claim;
            _drain = new Drain(_link, _relay, claim?.ToString() ?? "handle") { MayStopRequests = !toCommit, IsBorrowed = claim is not null };
            Watch();
        }

        Advance();
    }

    /// <summary>Ends a <see cref="Close"/> now, whatever it is waiting for.</summary>
    public void StopWaiting()
    {
        using var section = _relay.Enter();
        CutOff();
    }

    /// <summary>For a rollback: stops the inputs, whose rows it would only undo, and if asked the streams too.</summary>
    public void StopPaced(bool alsoStreams)
    {
        using var section = _relay.Enter();
        _drain?.MayStopRequests = true;
        foreach (var request in _paced)
        {
            if (alsoStreams || request is InputRequest)
            {
                var cause = StopCause.Closing(request, $"The {_next} was rolled back before this request had reached its last row.");
                _relay.Do(() => request.Stop(cause));
            }
        }
    }

    /// <summary>Ends when what waits here is below half of <see cref="DbOptions.MaxQueuedBytes"/>, and so is the link's queue.</summary>
    public Task WaitForCapacityAsync(CancellationToken token)
    {
        using var section = _relay.Enter();
        return _waiting.Budget.HasRoom ? _link.WaitForCapacityAsync(token) : WaitAgainAsync(_waiting.Emptied, token);
    }

    private async Task WaitAgainAsync(Task emptied, CancellationToken token)
    {
        await emptied.WaitAsync(token).ConfigureAwait(false);
        await WaitForCapacityAsync(token).ConfigureAwait(false);
    }

    private void Pass(Request request)
    {
        if (Claim.Of(request) is { } claim)
        {
            _claim = claim;
            claim.Grant(this, _link);
            _relay.Deliver(request, null);
            return;
        }

        // Behind a stream or an input, any request may be refused for a stall. And one with others waiting here may fail before they
        // reach the link, so that the worker would take them for requests that were made in the knowledge of that.
        var mayMiss = _paced.Count > 0 || request.Holder == this || TransactionBounds.MayMissUnheard(request);
        if (mayMiss && TransactionBounds.Of(request, _link.Name) != TransactionBound.None)
        {
            _fence = request;
            request.Since = request.Holder == this ? request.Since : Clock.Now;
            request.Supervisor = this;
        }

        if (request is StreamRequest or InputRequest)
        {
            _paced.Add(request);
            request.Supervisor = this;
        }

        request.Options |= _options;
        _relay.Send(request, _next);
    }

    private void Hold(Request request)
    {
        var fits = _waiting.Budget.Fits(request) || TransactionBounds.AlwaysFits(request, _link.Name);
        request.Holder = this;
        request.Flow = FlowMarks.Current;
        request.Since = Clock.Now;
        _waiting.Add(request);
        Watch();
        if (request.StopCause is not null)
        {
            _waiting.Drop(request, StopCause.BeforeStart);
        }
        else if (!fits)
        {
            var awaited = _claim?.ToString() ?? "begin or end of a transaction";
            _waiting.Drop(request, _waiting.Budget.Refusal(request, $"those that wait for the {awaited}", _waiting.Count - 1));
        }
    }

    private void Advance()
    {
        while (!IsTaken && _waiting.TakeNext() is { } request)
        {
            Pass(request);
        }

        if (!IsTaken && _waiting.Count == 0)
        {
            FinishClosing(null);
        }
    }

    private void FinishClosing(Claim? cutOff)
    {
        if (_closing is var (then, droppedBefore))
        {
            var end = new GateEnd(cutOff, _waiting.DroppedBounds > droppedBefore);
            _closing = null;
            _relay.Do(() => then(end));
        }
    }

    private void CutOff()
    {
        if (_closing is null)
        {
            return;
        }

        var claim = _claim;
        _claim = null;
        var detail = claim is null ? string.Empty : $" This request was waiting for the {claim}, which was never ended.";
        _waiting.RefuseAll(_refusal! with { Message = _refusal.Message + detail });
        FinishClosing(claim);
    }

    private void Watch()
    {
        (_alarm ??= new Alarm(Check)).RingBy(Clock.Now + IdleWatch.Poll);

        // Only a handle's gate lives as long as the link; the many others rely on the alarm.
        if (_afterLink is null && _next == _link)
        {
            _afterLink = _link.Completion.ContinueWith(_ => Check(), TaskScheduler.Default);
        }
    }

    private void Check()
    {
        using var section = _relay.Enter();
        var now = Clock.Now;
        _alarm!.Clear();
        _drain = HasSession ? _drain : null;

        // A streamed script that waits for its reader has started, and that reader may be waiting for a request behind it.
        _fence = _fence is { IsWaitingOnApp: true } ? null : _fence;
        if (_drain?.EndWaitIfIdle(now) == true && _claim is not null)
        {
            CutOff();
        }

        if (_claim is not null && _waiting.Count > 0)
        {
            RefuseStalled(_claim, now);
        }

        _waiting.AnswerDropped(now);
        Advance();
        if (_closing is not null && !HasSession)
        {
            CutOff();
        }

        if (_waiting.Count > 0 || _drain is not null)
        {
            _alarm.RingBy(now + IdleWatch.Poll);
        }
    }

    private void RefuseStalled(Claim claim, TimeSpan now)
    {
        if (!claim.HasRested(now))
        {
            return;
        }

        var patienceOfOthers = Clock.Later(OptionChecks.Finite(_link.Options.StallTimeout) ?? Clock.Never, LeastPatienceOfOthers);
        foreach (var request in _waiting.ToList())
        {
            if (claim.HoldsUpOwnFlow(request, now))
            {
                _waiting.Drop(request, claim.SelfWait(now));
            }
            else if (now - Clock.Later(claim.IdleSince(now), request.Since) >= patienceOfOthers)
            {
                var message = $"This request waited for the transaction {claim}, which holds the connection and did nothing for {Durations.Format(patienceOfOthers)}. " +
                    "End that scope, make the request on it, or raise DbOptions.StallTimeout.";
                _waiting.Drop(request, new ErrorInfo(ErrorKind.Timeout, Outcome.NotRun, message) { IsTransient = true });
            }
        }
    }
}
