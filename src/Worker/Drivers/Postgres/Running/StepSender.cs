using System.Diagnostics;
using AsyncDb.Sql;
using AsyncDb.Worker.Requests;
using Npgsql;

namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>
/// Sends cached steps of a batch with a single Sync, so that the server skips all that follows an error. Each has its usual
/// <see cref="Prelude"/>: a stale one is repaired and run alone, and no step before it runs twice.
/// <para>
/// The commit or release goes along only if the server alone decides about every step of the flight. Rows may be refused here,
/// and a count may be wrong, so either holds it back.
/// </para>
/// </summary>
internal sealed class StepSender(Backend backend, StatementRunner runner) : IStepSender
{
    private const int MaxFlightBytes = 1 << 20;

    // How long steps whose answers nobody wants may take before they are cancelled.
    private static readonly TimeSpan Patience = TimeSpan.FromMilliseconds(50);

    private readonly ServerLink _link = backend.Link;
    private readonly Interrupter _interrupter = backend.Setup.Interrupter;
    private readonly ReplyWriter _replies = backend.Setup.Replies;
    private readonly Queue<Member> _members = new();

    // Open for as long as answers are owed.
    private Interrupter.Region? _region;
    private bool _isNested;
    private bool _owesSavepoint;
    private int _openingSteps;
    private bool _hasRows;
    private bool _hasCount;
    private bool _takesMore;

    public bool IsUnderWay => _region is not null;

    public bool HasSentEnd { get; private set; }

    public void Open(bool isNested)
    {
        _isNested = _owesSavepoint = isNested;
        HasSentEnd = false;
    }

    public bool TryAdd(SqlStatement statement, Arguments arguments, bool isCounted)
    {
        if (_members.Count == 0)
        {
            backend.ReadyButForBegin();
            _hasRows = _hasCount = false;
            _takesMore = true;
        }

        if (!MayJoin(statement) || !TryWrite(statement, arguments, out var prepared))
        {
            return false;
        }

        if (isCounted)
        {
            // So that a wrong count is heard of while a later step waits for a lock.
            _link.Output.Flush();
        }

        _hasRows |= prepared.Fields is not null;
        _hasCount |= isCounted;

        // A setting may change how the next step's arguments have to be written.
        _takesMore = _link.Output.Length < MaxFlightBytes && !StatementWords.Mentions(statement, "set_config");
        return true;
    }

    public void Send(bool reachesEnd)
    {
        var opens = _owesSavepoint;
        _owesSavepoint = false;
        if (_members.Count == 0)
        {
            if (opens)
            {
                backend.Ready();
                backend.Run("savepoint " + Driver.BlockSavepoint);
            }

            return;
        }

        HasSentEnd = reachesEnd && !_hasRows && !_hasCount;
        if (HasSentEnd)
        {
            _link.Output.RunAside(_isNested ? "release " + Driver.BlockSavepoint : "commit");
            backend.Setup.Outbox.Flush();
        }

        _link.Output.Sync();
        backend.Statements.NoteClosed();
        backend.MayHaveCommitted = HasSentEnd && !_isNested;
        _link.StartSending();

        // A cancel must not hit the savepoint, without which the outer transaction would fail too.
        if (opens && ReadOpening() is { } error)
        {
            EndAfterError();
            _link.KeepTransaction();
            throw new RequestException(backend.ErrorOf(error, null));
        }

        _region = _interrupter.AllowUnderWay();
    }

    /// <summary>Writes the next step's result. False if it has not run, and has to be prepared anew; nor have those behind it.</summary>
    public bool TryAnswer()
    {
        try
        {
            return TryAnswer(_members.Dequeue());
        }
        catch (Exception failure) when (failure is LinkLostException or RequestException { Error.IsFatal: true })
        {
            // The server's own farewell comes in order, so it has not got as far as the commit.
            if (failure is LinkLostException { SqlState: PostgresErrorCodes.AdminShutdown })
            {
                backend.MayHaveCommitted = HasSentEnd = false;
            }

            Forget();
            throw;
        }
        finally
        {
            backend.Redaction = null;
        }
    }

    public void Finish()
    {
        if (IsUnderWay && Land() is { } error)
        {
            backend.NoteRollback();
            throw new RequestException(backend.ErrorOf(error, null));
        }
    }

    public void Abandon()
    {
        if (!IsUnderWay)
        {
            return;
        }

        _interrupter.Deadline = Stopwatch.GetTimestamp() + (long)((Patience + (2 * backend.RoundTrip)).TotalSeconds * Stopwatch.Frequency);

        // One by one these steps would not have run, and their notices may quote arguments.
        var onNotice = _link.OnNotice;
        _link.OnNotice = null;
        try
        {
            Land();
        }
        finally
        {
            _link.OnNotice = onNotice;
        }

        if (HasSentEnd)
        {
            // Only a rule that another session has just made can give such a statement rows.
            const string Message = "A step that was known to give no rows gave some that were refused, when the batch's end had been sent.";
            throw new RequestException(new ErrorInfo(ErrorKind.Limit, Outcome.Unknown, Message) { IsFatal = true });
        }
    }

    // A function may do what no rollback takes back, such as taking a session's lock, so it waits for the counts before it.
    private bool MayJoin(SqlStatement statement) => _takesMore && !_interrupter.IsCancelled
        && (statement.Kind == StatementKind.Write || (statement.Kind == StatementKind.Query && !(_hasCount && QueryWords.CallsFunction(statement))));

    private bool TryWrite(SqlStatement statement, Arguments arguments, out PreparedStatement prepared)
    {
        var (output, mark, begin) = (_link.Output, _link.Output.Length, _link.PendingBegin);
        prepared = null!;
        try
        {
            if (Binding.Of(statement, arguments, backend.Types, mayAsk: false) is not { } binding
                || backend.Statements.Find(statement.Text, binding.Types) is not { TypesToConfirm: null } cached)
            {
                return false;
            }

            if (_members.Count == 0)
            {
                WriteOpening();
            }

            _members.Enqueue(new Member(statement, cached, binding, Prelude.Write(backend, statement, cached, binding, arguments, isCached: true)));
            _link.NoteBeginWritten();
            prepared = cached;
            return true;
        }
        catch (Exception failure) when (failure is RequestException or OutOfMemoryException)
        {
            // Reported when the step runs alone.
            output.Length = mark;
            if (begin is not null)
            {
                _link.DeferBegin(begin);
            }

            return false;
        }
    }

    private void WriteOpening()
    {
        var output = _link.Output;
        backend.Statements.WriteCloses(output);
        if (!_owesSavepoint)
        {
            return;
        }

        _openingSteps = 1;
        if (_link.PendingBegin is { } begin)
        {
            output.RunAside(begin);
            _link.NoteBeginWritten();
            _openingSteps++;
        }

        output.RunAside("savepoint " + Driver.BlockSavepoint);
        output.Flush();
    }

    private ServerError? ReadOpening()
    {
        while (_openingSteps > 0)
        {
            var message = _link.Read();
            if (message == ServerMessage.Error)
            {
                return new ServerError(_link.Body);
            }

            _openingSteps -= message == ServerMessage.CommandComplete ? 1 : 0;
        }

        return null;
    }

    private bool TryAnswer(Member member)
    {
        var (statement, prepared, binding, prelude) = member;
        backend.Redaction = binding.CreateRedactor;
        runner.Last = prepared;
        if (prelude.Read() is { } refusal)
        {
            EndAfterError();
            _link.KeepTransaction();
            if (!prelude.CanRepair(refusal))
            {
                throw Failure(refusal, statement);
            }

            prelude.Repair();
            if (prepared.IsFor(binding.Types))
            {
                backend.Statements.Evict(prepared);
            }

            return false;
        }

        // A result past the limit gets a second to end by itself.
        var cancels = backend.Cancels;
        var error = runner.Results.ReadInGroup(prepared, statement.Kind == StatementKind.Query ? Stopwatch.Frequency : null);
        if (error is not null)
        {
            EndAfterError();
            var wasStoppedHere = runner.Results.WasLeft && error.SqlState == PostgresErrorCodes.QueryCanceled && backend.Cancels != cancels;
            if (!wasStoppedHere || _interrupter.IsCancelled)
            {
                throw Failure(error, statement);
            }
        }
        else if (_members.Count == 0 && !HasSentEnd && Land() is { } late)
        {
            throw Failure(late, statement);
        }

        _replies.EndResult(runner.Results.RowsAffected);
        return true;
    }

    private RequestException Failure(ServerError error, SqlStatement statement) => new(runner.NoteError(error, statement));

    private void EndAfterError()
    {
        backend.MayHaveCommitted = HasSentEnd = false;
        Land();
    }

    /// <summary>Reads to the end of the flight, and gives the error on the way.</summary>
    private ServerError? Land()
    {
        try
        {
            var error = _link.ReadToReady();
            backend.MayHaveCommitted = false;
            HasSentEnd &= error is null;
            _link.FinishSending();
            return error;
        }
        finally
        {
            Forget();
        }
    }

    private void Forget()
    {
        _interrupter.Deadline = 0;
        _region?.Dispose();
        _region = null;
        _members.Clear();
    }

    private readonly record struct Member(SqlStatement Statement, PreparedStatement Prepared, Binding Binding, Prelude Prelude);
}
