using System.Diagnostics;
using AsyncDb.Sql;
using AsyncDb.Worker.Loop;
using Npgsql;

namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>
/// Sends queued requests without waiting for the answers before them. Each ends in a Sync of its own, so the server runs,
/// commits and answers them exactly as it would one by one.
/// <para>
/// What was sent cannot be called back, and a cancel hits whichever statement is running. So a request that can be cancelled
/// only travels among idempotent queries outside a transaction, where one that is hit by mistake can simply run again.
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
        if (_setup.Inbox.Peek() is not { } second || !MayJoin(second, out _) || !IsLinkQuiet())
        {
            return false;
        }

        // No request's cancel counts until it is answered, so this cannot throw.
        _setup.Interrupter.Current = null;
        using var region = _setup.Interrupter.Allow();
        if (Write(first) is not { } member)
        {
            return false;
        }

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

        _inFlight.Clear();
        backend.Redaction = null;
        return true;
    }

    private bool IsLinkQuiet()
    {
        // Anything unusual is left to the request's run alone, which can report it.
        try
        {
            return !_link.HasInput && !_link.HasForeignEncoding;
        }
        catch (LinkLostException)
        {
            return false;
        }
    }

    private bool MayJoin(WorkerRequest request, out SqlStatement statement)
    {
        statement = (_inTransaction ? !request.IsCancellable : request.IsIdempotent) ? session.BatchableStatement(request)! : null!;
        return statement is not null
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
                || backend.Statements.Find(statement.Text, binding.Types) is not { WasQuick: true } prepared)
            {
                return null;
            }

            binding.Write(output, prepared, statement, arguments);
            output.Execute();
            output.Sync();

            // More could block this thread in a write while the server is blocked in one too.
            if (_bytesInFlight + output.Length - mark <= ServerLink.UnblockedBytes)
            {
                return new Member(request, statement, prepared, binding, output.Length - mark);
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
        if (!_inTransaction && MustRunAgain())
        {
            member.Request.RunsAlone = true;
            Abandon();
            return false;
        }

        session.Answer(member.Request, () => WriteResult(member));
        member.Prepared.WasQuick = backend.IsQuick(Stopwatch.GetElapsedTime(start));
        _setup.Interrupter.Current = null;
        if (_setup.Replies.LastError is { IsFatal: true })
        {
            return false;
        }

        if (_link.Status == 'E' && _inFlight.Count > 1)
        {
            // The server refuses the rest. The session can say why better.
            _inFlight.Dequeue();
            Abandon();
            return false;
        }

        return true;
    }

    private void WriteResult(Member member)
    {
        runner.Last = member.Prepared;
        var results = runner.Results;
        var mayStop = member.Statement.Kind == StatementKind.Query && !_hasWrite;
        if (results.Read(member.Prepared, mayStop ? Stopwatch.Frequency : null) is not { } error || (results.WasLeft && WasStoppedHere(error)))
        {
            _setup.Replies.EndResult(results.RowsAffected);
            return;
        }

        var isStale = results.IsStale(error);
        if (isStale)
        {
            backend.NoteSchemaChange();
        }
        else if (!results.WasBound)
        {
            backend.Statements.Evict(member.Prepared);
        }

        throw new RequestException(runner.ErrorOf(error, member.Statement, isStale));
    }

    private bool WasStoppedHere(ServerError error) => error.SqlState == PostgresErrorCodes.QueryCanceled && backend.Cancels != _cancelsAtStart;

    /// <summary>Whether the oldest request in flight failed for no fault of its own. Its answer is left unread.</summary>
    private bool MustRunAgain()
    {
        if (backend.Cancels != _cancelsAtStart && !_hasWrite && !_setup.Interrupter.IsCancelled)
        {
            // A cancel for an earlier member may land anywhere in this one's answer, even after its first rows.
            return true;
        }

        if (_link.Peek() == ServerMessage.Error && ResultReader.MeansStale(new ServerError(_link.Body)))
        {
            backend.NoteSchemaChange();
            return true;
        }

        return false;
    }

    /// <summary>Skips the answers that are still owed, and puts their requests back in the queue.</summary>
    private void Abandon()
    {
        _setup.Interrupter.Current = null;
        _setup.Interrupter.Deadline = _hasWrite || _inTransaction ? 0 : Stopwatch.GetTimestamp() + (Stopwatch.Frequency / 200);
        for (var owed = _inFlight.Count; owed > 0; owed--)
        {
            _link.ReadToReady();
        }

        _setup.Interrupter.Deadline = 0;
        _setup.Inbox.Rewind(_inFlight.Peek().Request);
    }

    private sealed record Member(WorkerRequest Request, SqlStatement Statement, PreparedStatement Prepared, Binding Binding, int Bytes);
}
