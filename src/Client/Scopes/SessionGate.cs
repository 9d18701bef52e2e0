using AsyncDb.Processes;
using AsyncDb.Protocol;
using AsyncDb.Requests;

namespace AsyncDb.Scopes;

/// <summary>The way from a handle, lease or scope to its session. While a scope that was begun on it is open, other requests wait here.</summary>
/// <param name="next">Where requests go on to.</param>
/// <param name="link">Where they end up.</param>
/// <param name="options">Added to each request.</param>
[System.Diagnostics.CodeAnalysis.SuppressMessage("Design", "CA1001", Justification = "The alarm is set only while requests wait.")]
internal sealed class SessionGate(IRequestSink next, WorkerLink link, RequestOptions options = RequestOptions.None) : IRequestSink, IRequestHolder, IClaimHost
{
    // For callers that cannot be told from the scope's own flow, as when an async method began the scope and returned it.
    private static readonly TimeSpan LeastPatienceOfOthers = TimeSpan.FromSeconds(30);

    // _relay's lock guards the fields below, and is taken before the link's.
    private readonly Relay _relay = new(link.Notifier.Log);
    private readonly RequestList _waiting = new();
    private Claim? _claim;
    private Alarm? _alarm;
    private ErrorInfo? _refusal;
    private (Action<Claim?> Then, TimeSpan Since)? _closing;
    private TaskCompletionSource? _emptied;
    private volatile Task? _afterLink;

    public bool Heals => false;

    /// <summary>Ends when the link has, and no request is left here.</summary>
    public Task Completion => _afterLink ?? link.Completion;

    public void Submit(Request request)
    {
        using var section = _relay.Enter();
        if (_refusal is not null)
        {
            _relay.Deliver(request, _refusal);
        }
        else if (_claim is null || link.IsEnding)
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
        if (_claim == claim || (link.IsEnding && _refusal is null))
        {
            _relay.Send(request, next);
        }
        else
        {
            _relay.Deliver(request, new ErrorInfo(ErrorKind.Closed, Outcome.NotRun, $"The {claim} was rolled back, because what it was begun on has ended."));
        }
    }

    public bool Holds(Claim claim) => Volatile.Read(ref _claim) == claim && next is not Claim { IsHeld: false };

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
        if (_waiting.Contains(request))
        {
            Refuse(request, StopCause.BeforeStart);
        }
    }

    /// <summary>
    /// Refuses further requests, and calls <paramref name="then"/> once all earlier ones have gone on. An open scope is waited
    /// for while it is at work. Otherwise it is cut off and passed to <paramref name="then"/>, which must see to its rollback.
    /// Only the first call counts.
    /// </summary>
    public void Close(ErrorInfo refusal, bool mayWait, Action<Claim?> then)
    {
        using var section = _relay.Enter();
        if (_refusal is not null)
        {
            return;
        }

        (_refusal, _closing) = (refusal, (then, Clock.Now));
        if (_claim is null)
        {
            Advance();
        }
        else if (mayWait && FlowMarks.Current?.Holds(_claim) != true)
        {
            Watch();
        }
        else
        {
            CutOff();
        }
    }

    /// <summary>Ends when what waits here is below half of <see cref="DbOptions.MaxQueuedBytes"/>, and so is the link's queue.</summary>
    public Task WaitForCapacityAsync(CancellationToken token)
    {
        using var section = _relay.Enter();
        return _waiting.Bytes <= (link.Options.MaxQueuedBytes - 1) / 2
            ? link.WaitForCapacityAsync(token)
            : WaitAgainAsync((_emptied ??= new(TaskCreationOptions.RunContinuationsAsynchronously)).Task, token);
    }

    private async Task WaitAgainAsync(Task emptied, CancellationToken token)
    {
        await emptied.WaitAsync(token).ConfigureAwait(false);
        await WaitForCapacityAsync(token).ConfigureAwait(false);
    }

    private void Pass(Request request)
    {
        if (request.Ticket.Claim is { } claim)
        {
            _claim = claim;
            claim.Grant(this, link);
            _relay.Deliver(request, null);
        }
        else
        {
            request.Options |= options;
            _relay.Send(request, next);
        }
    }

    private void Hold(Request request)
    {
        request.Holder = this;
        if (request.StopCause is not null)
        {
            _relay.Deliver(request, StopCause.BeforeStart);
        }
        else if (request.Size > link.Options.MaxQueuedBytes - _waiting.Bytes)
        {
            var message = $"With this request, those that wait for the {_claim} would pass the {link.Options.MaxQueuedBytes} bytes of DbOptions.MaxQueuedBytes.";
            _relay.Deliver(request, new ErrorInfo(ErrorKind.Limit, Outcome.NotRun, message) { IsTransient = true });
        }
        else
        {
            (request.Ticket.Flow, request.Ticket.Since) = (FlowMarks.Current, Clock.Now);
            _waiting.Add(request);
            Watch();
        }
    }

    private void Advance()
    {
        while ((_claim is null || link.IsEnding) && _waiting.First is { } request)
        {
            Remove(request);
            Pass(request);
        }

        if (_claim is null || link.IsEnding)
        {
            FinishClosing(null);
        }
    }

    private void FinishClosing(Claim? cutOff)
    {
        if (_closing is { Then: var then })
        {
            _closing = null;
            _relay.Do(() => then(cutOff));
        }
    }

    private void CutOff()
    {
        var claim = _claim!;
        _claim = null;
        while (_waiting.First is { } request)
        {
            Refuse(request, _refusal! with { Message = $"{_refusal.Message} This request was waiting for the {claim}, which was never ended." });
        }

        FinishClosing(claim);
    }

    private void Refuse(Request request, ErrorInfo error)
    {
        Remove(request);
        _relay.Deliver(request, error);
    }

    private void Remove(Request request)
    {
        _waiting.Remove(request);
        if (_waiting.Count == 0 && _emptied is { } emptied)
        {
            _emptied = null;
            _relay.Do(emptied.SetResult);
        }
    }

    private void Watch()
    {
        (_alarm ??= new Alarm(Check)).RingBy(Clock.Now + Claim.Poll);

        // Only a handle's gate lives as long as the link; the many others rely on the alarm.
        if (_afterLink is null && next == link)
        {
            _afterLink = link.Completion.ContinueWith(_ => Check(), TaskScheduler.Default);
        }
    }

    private void Check()
    {
        using var section = _relay.Enter();
        _alarm!.Clear();
        Advance();
        if (_claim is null || (_waiting.Count == 0 && _closing is null))
        {
            return;
        }

        var (now, patience) = (Clock.Now, Claim.Patience(link.Options));
        var idleSince = _claim.IdleSince(now);
        _alarm.RingBy(now + Claim.Poll);
        if (_closing is { Since: var since } && now - Clock.Later(idleSince, since) >= patience)
        {
            CutOff();
        }
        else if (now - idleSince >= patience)
        {
            RefuseStalled(_claim, idleSince, now, patience);
        }
    }

    private void RefuseStalled(Claim claim, TimeSpan idleSince, TimeSpan now, TimeSpan patience)
    {
        var patienceOfOthers = Clock.Later(OptionChecks.Finite(link.Options.StallTimeout) ?? Clock.Never, LeastPatienceOfOthers);
        foreach (var request in _waiting.Enumerate().ToList())
        {
            var idle = now - Clock.Later(idleSince, request.Ticket.Since);
            if (idle >= patience && request.Ticket.Flow?.Holds(claim) == true)
            {
                Refuse(request, claim.SelfWait(patience));
            }
            else if (idle >= patienceOfOthers)
            {
                var message = $"This request waited for the transaction {claim}, which holds the connection and did nothing for {Durations.Format(patienceOfOthers)}. " +
                    "End that scope, make the request on it, or raise DbOptions.StallTimeout.";
                Refuse(request, new ErrorInfo(ErrorKind.Timeout, Outcome.NotRun, message) { IsTransient = true });
            }
        }
    }
}
