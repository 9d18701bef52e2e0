using System.Diagnostics;
using AsyncDb.Sql;
using AsyncDb.Worker.Requests;

namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>
/// Runs idempotent queries that wait together in the shared queue in one read-only transaction and one round trip.
/// A group answers all of its members with success, or none. Then those before the one that failed, or was running at the
/// deadline, run again, that one runs alone, and those behind it go back to the pool.
/// </summary>
internal sealed class QueryGroup(Backend backend, StatementRunner runner, IBatchHost session)
{
    private const int MaxMembers = 32;
    private static readonly TimeSpan Patience = TimeSpan.FromMilliseconds(50);

    private readonly DriverSetup _setup = backend.Setup;
    private readonly ServerLink _link = backend.Link;
    private readonly List<Member> _members = [];
    private int _sizeLimit = MaxMembers;
    private bool _lastSawChange;

    public bool TryRun(WorkerRequest first)
    {
        if (backend.InTransaction || !first.IsIdempotent || first.Text.PlanEachTime || NextCandidate() is null || !_link.IsQuiet)
        {
            return false;
        }

        // A cancel waits for the deadline at most.
        _setup.Interrupter.Current = null;
        backend.MayHaveCommitted = false;
        backend.Types.ForgetWhatMayChange();
        try
        {
            if (!Gather(first))
            {
                return false;
            }

            Run();
        }
        catch (Exception loss) when (loss is LinkLostException or RequestException { Error.IsFatal: true })
        {
            _link.Cut();
            _setup.Replies.DiscardHeld();
            if (_members.Count > 1)
            {
                // They have had no effect, so they end like any request that was only waiting.
                _setup.Inbox.Rewind(_members[1].Request);
            }

            session.Answer(first, () => throw loss);
        }
        finally
        {
            _members.Clear();
            backend.Redaction = null;
        }

        return true;
    }

    // Anything else is left in the queue, for a session that is free.
    private WorkerRequest? NextCandidate()
    {
        if (_setup.Inbox.Peek() is not { IsIdempotent: true, IsStream: false, Text.PlanEachTime: false } next)
        {
            return null;
        }

        var words = new SqlLexer(next.Text.Value, SqlDialect.Postgres, 0, next.Text.Value.Length);
        return words.Next() && words.Is("select") ? next : null;
    }

    private bool Gather(WorkerRequest first)
    {
        if (!TryAdd(first))
        {
            _link.Output.Clear();
            return false;
        }

        backend.Statements.NoteClosed();
        while (_members.Count < _sizeLimit && _link.Output.Length < ServerLink.UnblockedBytes / 2 && NextCandidate() is { } next)
        {
            // Taken before its arguments are read, since another session may take and finish it meanwhile.
            if (_setup.Inbox.TryStart(next) && !TryAdd(next))
            {
                _setup.Inbox.Rewind(next);
                break;
            }
        }

        backend.CatalogWatch.WriteEnd(_link.Output);
        _link.Output.RunAside("commit");
        _link.Output.Sync();
        return true;
    }

    private bool TryAdd(WorkerRequest request)
    {
        var (output, mark) = (_link.Output, _link.Output.Length);
        Guard? guard = null;
        try
        {
            if (request.Payload.Length > ServerLink.UnblockedBytes || session.BatchableStatement(request) is not { } statement)
            {
                return false;
            }

            var arguments = session.ArgumentsOf(request);
            if (Binding.Of(statement, arguments, backend.Types, mayAsk: false) is not { } binding
                || backend.Statements.Find(statement.Text, binding.Types) is not { WasQuick: true, TypesToConfirm: null, IsPlainQuery: true } prepared
                || !MayShare(prepared.Sharing ??= new SharingCheck(statement, prepared.Name, backend.Statements.NextName())))
            {
                return false;
            }

            if (_members.Count == 0)
            {
                backend.Statements.WriteCloses(output);
                output.RunAside("begin read only");
                backend.CatalogWatch.WriteStart(output);
            }

            guard = _members.Exists(member => member.Prepared == prepared) ? null : prepared.Sharing.Guard;
            guard?.Write(output);
            var previous = _members.Count == 0 ? null : _members[^1].Prelude;
            var prelude = Prelude.Write(backend, statement, prepared, binding, arguments, isCached: true, guard is null ? 0 : Prelude.StepsAside, previous);
            _members.Add(new Member(request, prepared, binding, prelude));
            request.Text.WasGrouped = true;
            return true;
        }
        catch (RequestException)
        {
            // Reported when the request runs alone.
            output.Length = mark;
            guard?.Forget();
            if (_members.Count == 0)
            {
                backend.CatalogWatch.Forget();
            }

            return false;
        }
    }

    private bool MayShare(SharingCheck check)
    {
        if (_members.Count == 0 && check.IsDue())
        {
            using var region = _setup.Interrupter.Allow();
            using var deadline = StartDeadline();
            check.Ask(_link);
        }

        return check.Allows;
    }

    private void Run()
    {
        var start = Stopwatch.GetTimestamp();
        Member? failed;
        bool isSound;
        _setup.Outbox.Flush();
        _setup.Replies.Hold();
        using (_setup.Interrupter.Allow())
        using (StartDeadline())
        {
            _link.StartSending();
            failed = backend.CatalogWatch.ReadStart(_link) ? AnswerUntilFailure() : _members[0];
            isSound = failed is null && backend.CatalogWatch.ReadEnd(_link);
            isSound &= _link.ReadToReady() is null;
            _link.FinishSending();
        }

        if (backend.InTransaction && _link.Query("rollback") is not null)
        {
            throw new LinkLostException("the server did not end a read-only transaction");
        }

        // Queries that take a while are better spread over the sessions.
        _sizeLimit = Math.Clamp(backend.IsQuick(Stopwatch.GetElapsedTime(start)) ? _sizeLimit * 2 : _sizeLimit / 2, 2, MaxMembers);
        if (isSound)
        {
            _lastSawChange = false;
            _setup.Replies.ReleaseHeld();
            return;
        }

        // One change of the schema is no reason to stop grouping, but a run of them would have each query run many times.
        var pauses = failed is null && _lastSawChange;
        _lastSawChange |= failed is null;
        Undo(failed ?? _members[0], pauses);
    }

    private Member? AnswerUntilFailure()
    {
        foreach (var member in _members)
        {
            if (!TryAnswer(member))
            {
                return member;
            }
        }

        return null;
    }

    private void Undo(Member spoiler, bool pauses)
    {
        _setup.Replies.DiscardHeld();
        _members[_members.IndexOf(spoiler)..].ForEach(member => member.Prepared.Sharing!.Doubt(pauses));
        backend.CatalogWatch.Forget();
        backend.SearchPath.Guard.Forget();
        spoiler.Request.RunsAlone = true;
        spoiler.Prepared.WasQuick = spoiler.Request.Text.WasGrouped = false;
        _setup.Inbox.Rewind(_members[0].Request);
        _setup.Inbox.GiveBackBehind(spoiler.Request);
    }

    private bool TryAnswer(Member member)
    {
        backend.Redaction = member.Binding.CreateRedactor;
        if (member.Prelude.Read() is not null)
        {
            return false;
        }

        session.Answer(member.Request, () =>
        {
            runner.Last = member.Prepared;
            if (runner.Results.ReadInGroup(member.Prepared) is not null || _setup.Replies.RowsRefused is not null)
            {
                throw new RequestException(Interrupter.Cancellation(Outcome.NotRun));
            }

            _setup.Replies.EndResult(0);
        });
        _setup.Interrupter.Current = null;
        if (_setup.Replies.LastError is { IsFatal: true } fatal)
        {
            throw new RequestException(fatal);
        }

        return _setup.Replies.LastError is null;
    }

    private Deadline StartDeadline()
    {
        _setup.Interrupter.Deadline = Stopwatch.GetTimestamp() + (long)((Patience + (2 * backend.RoundTrip)).TotalSeconds * Stopwatch.Frequency);
        return new Deadline(_setup.Interrupter);
    }

    private readonly struct Deadline(Interrupter interrupter) : IDisposable
    {
        public void Dispose() => interrupter.Deadline = 0;
    }

    private readonly record struct Member(WorkerRequest Request, PreparedStatement Prepared, Binding Binding, Prelude Prelude);
}
