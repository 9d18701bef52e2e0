using AsyncDb.Sql;
using AsyncDb.Worker.Requests;
using Npgsql;

namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>Moves the bytes of a COPY between the client and the server.</summary>
internal sealed class CopyRunner(Backend backend)
{
    private const string Savepoint = "asyncdb_copy";
    private const int ListenEveryMilliseconds = 5;

    private static readonly ColumnSet DataColumn = new(["data"], ["bytea"]);

    private readonly ServerLink _link = backend.Link;
    private ServerError? _error;
    private bool _hasEnded;
    private long _rows;

    /// <summary>Runs inside a transaction.</summary>
    public long CopyIn(string sql, ArgumentRows data)
    {
        var statement = Parse(sql, "from", "CopyInAsync takes one COPY ... FROM STDIN statement.");
        using (backend.Setup.Interrupter.Allow())
        {
            Start(statement);
            if (ReadUntil(ServerMessage.CopyInResponse))
            {
                SendData(data);
            }

            ReadUntil(ServerMessage.ReadyForQuery);
        }

        return _error is null ? _rows : throw Failure(statement);
    }

    /// <summary>Whether it loads frozen rows, which needs the table to be new or emptied since the last savepoint.</summary>
    public static bool Freezes(string sql) =>
        SqlScript.Parse(sql, SqlDialect.Postgres, ArgumentStyle.None).Statements is [var statement] && StatementWords.HasWord(statement, "freeze");

    public void CopyOut(string sql)
    {
        var statement = Parse(sql, "to", "CopyOutAsync takes one COPY ... TO STDOUT statement.");
        var (replies, cancels, inTransaction) = (backend.Setup.Replies, backend.Cancels, backend.InTransaction);

        // The query of a COPY may be a write, which runs to its end like any other.
        var isRead = !StatementWords.Mentions(statement, "returning");

        // A read may write through a function, and must be undone if its rows are refused.
        var (begin, keep, undo) = inTransaction
            ? ($"savepoint {Savepoint}", $"release {Savepoint}", $"rollback to {Savepoint}; release {Savepoint}")
            : ("begin", "commit", "rollback");
        var isEnclosed = inTransaction || isRead;
        if (isEnclosed)
        {
            backend.Run(begin);
        }

        replies.BeginResult(DataColumn);
        try
        {
            ReceiveData(statement, isRead);
        }
        catch (RequestException cancellation) when (isEnclosed && cancellation.Error.IsCancellation)
        {
            backend.Run(undo);
            throw;
        }

        var wasStopped = _error?.SqlState == PostgresErrorCodes.QueryCanceled && backend.Cancels != cancels;
        var failsTransaction = inTransaction && _error is not null && !wasStopped;
        if (isEnclosed && !failsTransaction)
        {
            var isKept = _error is null && !(isRead && replies.RowsRefused is not null);
            backend.MayHaveCommitted = isKept && !inTransaction;
            backend.Run(isKept ? keep : undo);
        }

        if (_error is not null && (!wasStopped || backend.Setup.Interrupter.IsCancelled))
        {
            throw Failure(statement);
        }

        if (_error is null && !isRead && replies.RowsRefused is { } refusal)
        {
            throw LastingEffects.RanToItsEnd(refusal);
        }

        replies.EndResult(_rows);
    }

    private SqlStatement Parse(string sql, string direction, string rule)
    {
        if (SqlScript.Parse(sql, SqlDialect.Postgres, ArgumentStyle.None).Statements is not [var statement] || !StatementWords.CopiesWithClient(statement, direction))
        {
            throw RequestException.Usage(rule);
        }

        backend.Ready();
        backend.SearchPath.Doubt();
        return statement;
    }

    private void Start(SqlStatement statement)
    {
        _link.Output.Query(statement.Text);
        backend.MayHaveCommitted = !backend.InTransaction;
        _link.Send();
    }

    private void ReceiveData(SqlStatement statement, bool isRead)
    {
        var (replies, interrupter) = (backend.Setup.Replies, backend.Setup.Interrupter);
        using var region = interrupter.Allow(isRead);
        Start(statement);
        for (var isWanted = true; ReadUntil(ServerMessage.CopyData);)
        {
            if (isWanted)
            {
                replies.Cells.WriteBytes(_link.Body.Rest);
                isWanted = replies.EndRow();
                interrupter.Deadline = isWanted || !isRead ? 0 : 1;
            }
        }

        interrupter.Deadline = 0;
    }

    private void SendData(ArgumentRows data)
    {
        try
        {
            while (_error is null && data.MoveNext())
            {
                _link.Output.CopyData(data.Current[0].TryGetBytes(out var bytes) ? bytes : throw RequestException.Usage("COPY data must be bytes."));
                SendAndListen();
            }

            _link.Output.CopyDone();
            SendAndListen();
        }
        catch (RequestException)
        {
            _link.Output.Clear();
            _link.Output.CopyFail("The request was stopped.");
            SendAndListen();
            ReadUntil(ServerMessage.ReadyForQuery);
            throw;
        }
    }

    // Notices from a trigger must be read, or the server would stop reading too. After an error it ignores further data.
    private void SendAndListen()
    {
        _link.StartSending();
        bool isSent;
        do
        {
            isSent = _link.FinishSending(ListenEveryMilliseconds);
            while (!_hasEnded && _link.HasInput)
            {
                if (_link.ReadAny(out var message))
                {
                    Note(message);
                }
            }
        }
        while (!isSent);
    }

    /// <summary>False once the statement has ended.</summary>
    private bool ReadUntil(ServerMessage wanted)
    {
        while (!_hasEnded)
        {
            var message = _link.Read();
            Note(message);
            if (message == wanted)
            {
                return true;
            }
        }

        return false;
    }

    private void Note(ServerMessage message)
    {
        _error ??= message == ServerMessage.Error ? new ServerError(_link.Body) : null;
        _rows = message == ServerMessage.CommandComplete ? ResultReader.CountIn(_link.Body) : _rows;
        _hasEnded = message == ServerMessage.ReadyForQuery;
    }

    private RequestException Failure(SqlStatement statement)
    {
        backend.Redaction = () => new Redactor([]);
        var error = backend.ErrorOf(_error!, statement);
        backend.Redaction = null;
        return new RequestException(error);
    }
}
