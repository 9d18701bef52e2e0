using AsyncDb.Sql;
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

    /// <summary>The session has opened a transaction or a savepoint.</summary>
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

    public void CopyOut(string sql)
    {
        var statement = Parse(sql, "to", "CopyOutAsync takes one COPY ... TO STDOUT statement.");
        var (replies, cancels, inTransaction) = (backend.Setup.Replies, backend.Cancels, backend.InTransaction);

        // The query of a COPY may be a write, which runs to its end like any other.
        var isRead = !StatementWords.Mentions(statement, "returning");
        if (inTransaction)
        {
            backend.Run("savepoint " + Savepoint);
        }

        replies.BeginResult(DataColumn);
        try
        {
            ReceiveData(statement, isRead);
        }
        catch (RequestException cancellation) when (inTransaction && cancellation.Error.IsCancellation)
        {
            backend.Run("release " + Savepoint);
            throw;
        }

        var wasStopped = _error?.SqlState == PostgresErrorCodes.QueryCanceled && backend.Cancels != cancels;
        if (inTransaction && (_error is null || wasStopped))
        {
            backend.Run($"{(wasStopped ? $"rollback to {Savepoint}; " : "")}release {Savepoint}");
        }

        if (_error is not null && (!wasStopped || backend.Setup.Interrupter.IsCancelled))
        {
            throw Failure(statement);
        }

        if (_error is null && !isRead && replies.RowsRefused is { } refusal)
        {
            throw new RequestException(refusal with { Outcome = Outcome.Unknown, Message = $"{refusal.Message} The statement itself ran to its end." });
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
