using System.Diagnostics;
using AsyncDb.Sql;
using AsyncDb.Worker.Requests;
using Npgsql;

namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>
/// Sends queued requests without waiting for the answers before them. Each ends in a Sync of its own, so the server runs,
/// commits and answers them exactly as it would one by one.
/// <para>
/// What was sent cannot be called back, and a cancel hits whichever statement is running. So a request that can be cancelled
/// only travels among idempotent queries outside a transaction, where one that is hit by mistake can simply run again.
/// </para>
/// <para>
/// Nothing may run behind a request that has to be sent again. In a transaction the server sees to that. Outside one, each
/// request ends by preparing an empty statement, its baton, and the next begins by describing that, which fails if it is missing.
/// </para>
/// </summary>
internal sealed class Pipeline(Backend backend, StatementRunner runner, IBatchHost session)
{
    private const int MaxInFlight = 128;

    // The inbox keeps answered requests until the pipeline ends.
    private const int MaxMembers = 4096;

    private readonly DriverSetup _setup = backend.Setup;
    private readonly ServerLink _link = backend.Link;
    private readonly Queue<Member> _inFlight = new();
    private string? _newestBaton;
    private Prelude? _unsentQuery;
    private ServerError? _failure;
    private int _bytesInFlight;
    private int _members;
    private int _cancelsAtStart;
    private bool _inTransaction;
    private bool _hasWrite;
    private bool _hasCancellable;
    private bool _isClosed;

    public bool TryRun(WorkerRequest first)
    {
        (_members, _bytesInFlight, _inTransaction, _cancelsAtStart) = (0, 0, backend.InTransaction, backend.Cancels);
        (_hasWrite, _hasCancellable, _isClosed) = (false, false, false);
        if (_setup.Inbox.Peek() is not { } second || !MayJoin(second, out _) || !_link.IsQuiet)
        {
            return false;
        }

        // No request's cancel counts until it is answered, so this cannot throw.
        _setup.Interrupter.Current = null;
        using var region = _setup.Interrupter.Allow();
        _newestBaton = null;
        _unsentQuery = null;
        backend.Types.ForgetWhatMayChange();
        backend.Statements.WriteCloses(_link.Output);
        if (Write(first) is not { } member)
        {
            _link.Output.Clear();
            return false;
        }

        backend.Statements.NoteClosed();
        Admit(member);
        try
        {
            SendMore(first);
            while (_inFlight.TryPeek(out var next) && Answer(next))
            {
                _bytesInFlight -= _inFlight.Dequeue().Bytes;
                if (!_isClosed && !_link.HasBuffered && _inFlight.Count is > 0 and <= MaxInFlight / 4)
                {
                    _setup.Outbox.Flush();
                    _setup.Inbox.ReceiveAvailable();
                    SendMore(null);
                }
            }
        }
        catch (LinkLostException loss)
        {
            session.Answer(_inFlight.Peek().Request, () => throw loss);
        }

        backend.Statements.CloseLater(_newestBaton ?? "");
        _inFlight.Clear();
        backend.Redaction = null;
        return true;
    }

    private bool MayJoin(WorkerRequest request, out SqlStatement statement)
    {
        statement = (_inTransaction ? !request.IsCancellable : request.IsIdempotent) ? session.BatchableStatement(request)! : null!;
        return statement is not null && !request.Text.PlanEachTime
            && !((_hasWrite || statement.Kind == StatementKind.Write) && (_hasCancellable || request.IsCancellable));
    }

    /// <summary>Writes a request's messages, if it may join and needs nothing that would take a round trip.</summary>
    private Member? Write(WorkerRequest request)
    {
        if (request.Payload.Length > ServerLink.UnblockedBytes || !MayJoin(request, out var statement))
        {
            return null;
        }

        var (output, mark) = (_link.Output, _link.Output.Length);
        try
        {
            var arguments = session.ArgumentsOf(request);
            if (Binding.Of(statement, arguments, backend.Types, mayAsk: false) is not { } binding
                || backend.Statements.Find(statement.Text, binding.Types) is not { WasQuick: true, TypesToConfirm: null } prepared)
            {
                return null;
            }

            if (_newestBaton is not null)
            {
                output.DescribeStatement(_newestBaton);
                output.CloseStatement(_newestBaton);
            }

            var prelude = Prelude.Write(backend, statement, prepared, binding, arguments, isCached: true, previous: _unsentQuery);
            var baton = _inTransaction ? null : backend.Statements.NextName();
            if (baton is not null)
            {
                output.Parse(baton, "", []);
            }

            output.Sync();

            // More could block this thread in a write while the server is blocked in one too.
            if (_bytesInFlight + output.Length - mark <= ServerLink.UnblockedBytes)
            {
                return new Member(request, statement, prepared, binding, prelude, _newestBaton, baton, output.Length - mark);
            }
        }
        catch (RequestException)
        {
            // Reported when the request runs alone.
        }

        output.Length = mark;
        return null;
    }

    private void Admit(Member member)
    {
        _inFlight.Enqueue(member);
        _newestBaton = member.Baton;
        _unsentQuery = member.Statement.Kind == StatementKind.Query ? member.Prelude : null;
        _bytesInFlight += member.Bytes;
        _hasWrite |= member.Statement.Kind == StatementKind.Write;
        _hasCancellable |= member.Request.IsCancellable;
        _isClosed |= ++_members == MaxMembers;
    }

    private void SendMore(WorkerRequest? newest)
    {
        while (!_isClosed && _inFlight.Count < MaxInFlight && _setup.Inbox.Peek() is { } next && Write(next) is { } member)
        {
            if (!_setup.Inbox.TryStart(next))
            {
                _link.Output.Length -= member.Bytes;
                break;
            }

            Admit(member);
            newest = next;
        }

        if (newest is not null)
        {
            _setup.Outbox.FlushWithHorizon(newest.Id);
            backend.MayHaveCommitted = !_inTransaction;
            _link.Send();
            _unsentQuery = null;
        }
    }

    /// <summary>False if the pipeline has ended early.</summary>
    private bool Answer(Member member)
    {
        var start = Stopwatch.GetTimestamp();

        // Leaving a region waits for an interrupt under way, so the count of cancels below is complete.
        _setup.Interrupter.Allow().Dispose();
        _setup.Interrupter.Current = member.Request;
        backend.Redaction = member.Binding.CreateRedactor;
        var followsCancel = !_inTransaction && backend.Cancels != _cancelsAtStart;
        var refusal = member.Prelude.Read();
        if (refusal is not null)
        {
            _link.ReadToReady();
            backend.Statements.CloseLater(member.AwaitedBaton ?? "");
            if (member.Prelude.CanRepair(refusal) || (followsCancel && IsForAnother(refusal)))
            {
                SendAgain(member);
                member.Prelude.Repair();
                return false;
            }
        }

        if (!TryAnswer(member, refusal, followsCancel))
        {
            SendAgain(member);
            return false;
        }

        member.Prepared.WasQuick = _setup.Replies.LastError is null && backend.IsQuick(Stopwatch.GetElapsedTime(start));
        _setup.Interrupter.Current = null;
        if (_setup.Replies.LastError is { IsFatal: true })
        {
            return false;
        }

        if (_link.Status == 'E' && _inFlight.Count > 1)
        {
            // The server refuses the rest. The session can say why better.
            SkipLaterAnswers();
            _inFlight.Dequeue();
            _setup.Inbox.Rewind(_inFlight.Peek().Request);
            return false;
        }

        return true;
    }

    /// <summary>False if a cancel for an earlier member has undone this one. It may land anywhere, even after the first rows.</summary>
    private bool TryAnswer(Member member, ServerError? refusal, bool followsCancel)
    {
        if (!followsCancel)
        {
            session.Answer(member.Request, () => WriteResult(member, refusal));
            return true;
        }

        _failure = null;
        _setup.Replies.Hold();
        session.Answer(member.Request, () => WriteResult(member, refusal));
        if (refusal is null && _failure is not null && IsForAnother(_failure) && !runner.Results.WentOn)
        {
            _setup.Replies.DiscardHeld();
            return false;
        }

        _setup.Replies.ReleaseHeld();
        return true;
    }

    private void WriteResult(Member member, ServerError? refusal)
    {
        runner.Last = member.Prepared;
        var results = runner.Results;
        var isQuery = member.Statement.Kind == StatementKind.Query;
        var error = refusal ?? results.Read(member.Prepared, isQuery && !_hasWrite ? Stopwatch.Frequency : null);
        if (error is not null && !(refusal is null && results.WasLeft && WasStoppedHere(error)))
        {
            _failure = error;
            throw new RequestException(runner.ErrorOf(error, member.Statement));
        }

        _setup.Replies.EndResult(results.RowsAffected);
        if (error is null && _setup.Replies.RowsRefused is { } refusedRows)
        {
            // With answers still to come, the server cannot be asked whether the query may have written.
            backend.Statements.Evict(member.Prepared);
            throw LastingEffects.RanToItsEnd(refusedRows);
        }
    }

    private bool WasStoppedHere(ServerError error) => error.SqlState == PostgresErrorCodes.QueryCanceled && backend.Cancels != _cancelsAtStart;

    private bool IsForAnother(ServerError error) => WasStoppedHere(error) && !_setup.Interrupter.IsCancelled;

    /// <summary>Puts the oldest member, whose answer has been read, back in the queue with all behind it. None has left a trace.</summary>
    private void SendAgain(Member member)
    {
        member.Request.RunsAlone = true;
        SkipLaterAnswers();
        _setup.Inbox.Rewind(member.Request);
    }

    private void SkipLaterAnswers()
    {
        _setup.Interrupter.Current = null;

        // Waits for an interrupt under way, which must not hit what is sent next.
        _setup.Interrupter.Allow().Dispose();
        for (var owed = _inFlight.Count - 1; owed > 0; owed--)
        {
            _link.ReadToReady();
        }
    }

    private sealed record Member(
        WorkerRequest Request, SqlStatement Statement, PreparedStatement Prepared, Binding Binding, Prelude Prelude, string? AwaitedBaton, string? Baton, int Bytes);
}
