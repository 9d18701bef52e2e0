using System.Buffers.Text;
using AsyncDb.Worker.Requests;

namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>Reads the server's answer to one statement, and passes its rows on as they come.</summary>
internal sealed class ResultReader(Backend backend)
{
    private readonly ServerLink _link = backend.Link;
    private readonly ReplyWriter _replies = backend.Setup.Replies;
    private bool _owesSync;
    private bool _hasAborted;

    /// <summary>The server parsed a statement that was sent behind this one's Execute.</summary>
    public bool WentOn { get; private set; }

    public bool GaveRows { get; private set; }

    /// <summary>The reply took no more rows, and the rest were skipped.</summary>
    public bool WasLeft { get; private set; }

    public long RowsAffected { get; private set; }

    /// <summary>The number at the end of a CommandComplete.</summary>
    public static long CountIn(MessageBody completion)
    {
        var tag = completion.CString();
        return Utf8Parser.TryParse(tag[(tag.LastIndexOf((byte)' ') + 1)..], out long count, out _) ? count : 0;
    }

    public static long RowsAffectedIn(MessageBody completion) =>
        completion.Rest is var tag && (tag.StartsWith("INSERT"u8) || tag.StartsWith("UPDATE"u8) || tag.StartsWith("DELETE"u8) || tag.StartsWith("MERGE"u8))
            ? CountIn(completion)
            : 0;

    /// <summary>Reads from the end of the <see cref="Prelude"/> to ReadyForQuery. Without an error it has begun a result, which the caller ends.</summary>
    /// <param name="prepared">Null where the answer describes its own rows.</param>
    /// <param name="stopAfter">How long, in timestamp ticks, to skip rows that are not wanted before stopping the statement; null for ever.</param>
    /// <param name="owesSync">The statement was sent without its Sync, which is to follow its end.</param>
    public ServerError? Read(PreparedStatement? prepared, long? stopAfter, bool owesSync = false)
    {
        try
        {
            return Read(prepared, stopAfter, owesSync, isInGroup: false);
        }
        finally
        {
            backend.Setup.Interrupter.Deadline = 0;
        }
    }

    /// <summary>The same for a statement that has others behind it in its Sync: it reads only to that statement's end or error.</summary>
    public ServerError? ReadInGroup(PreparedStatement prepared, long? stopAfter = null) => Read(prepared, stopAfter, owesSync: false, isInGroup: true);

    private ServerError? Read(PreparedStatement? prepared, long? stopAfter, bool owesSync, bool isInGroup)
    {
        (_owesSync, _hasAborted) = (owesSync, false);
        (WentOn, GaveRows, WasLeft, RowsAffected) = (false, false, false, 0);
        try
        {
            return ReadMessages(prepared, stopAfter, isInGroup);
        }
        catch (Exception failure) when (failure is OutOfMemoryException or RequestException)
        {
            // The rest of the answer is still on its way, so no later one could be told from it.
            throw new RequestException(((failure as RequestException)?.Error ?? Failures.OutOfMemory(Outcome.Unknown)) with { IsFatal = true, Outcome = Outcome.Unknown });
        }
    }

    private ServerError? ReadMessages(PreparedStatement? prepared, long? stopAfter, bool isInGroup)
    {
        var fields = prepared?.Fields ?? [];
        var columns = prepared?.Columns ?? ColumnSet.None;
        var isReadable = true;
        ServerError? error = null;
        while (true)
        {
            switch (_link.Read())
            {
                case ServerMessage.DataRow when !WasLeft:
                    if (!GaveRows)
                    {
                        GaveRows = true;
                        _replies.BeginResult(columns);
                    }

                    WasLeft = !(isReadable ? WriteRow(fields, _link.Body) : RefuseRow());
                    if (WasLeft && stopAfter is { } patience)
                    {
                        backend.Setup.Interrupter.Deadline = System.Diagnostics.Stopwatch.GetTimestamp() + patience;
                    }

                    break;
                case ServerMessage.ParseComplete:
                    WentOn = true;
                    break;
                case ServerMessage.RowDescription when Field.ReadAll(_link.Body) is var actual && !AreAlike(actual, fields):
                    columns = backend.Types.Resolve(actual, mayAsk: false);
                    fields = actual;
                    if (prepared?.Fields is not null)
                    {
                        backend.Statements.Evict(prepared);
                        isReadable = Array.TrueForAll(actual, static field => field.IsBinary == field.BuiltIn is not null);
                    }

                    break;
                case ServerMessage.CommandComplete when !isInGroup:
                    RowsAffected = RowsAffectedIn(_link.Body);
                    SendOwedSync(abort: _replies.RowsRefused is not null);
                    break;
                case ServerMessage.Error when isInGroup:
                    return new ServerError(_link.Body);
                case ServerMessage.Error when !_hasAborted:
                    error ??= new ServerError(_link.Body);
                    SendOwedSync(abort: false);
                    break;
                case ServerMessage.CopyInResponse:
                    throw new LinkLostException("the server waits for COPY data that the request does not have");
                case var end and (ServerMessage.ReadyForQuery or ServerMessage.CommandComplete):
                    RowsAffected = end == ServerMessage.CommandComplete ? RowsAffectedIn(_link.Body) : RowsAffected;
                    if (error is null && !GaveRows)
                    {
                        _replies.BeginResult(columns);
                    }

                    return error;
            }
        }
    }

    private static bool AreAlike(Field[] actual, Field[] expected)
    {
        var areAlike = actual.Length == expected.Length;
        for (var i = 0; areAlike && i < actual.Length; i++)
        {
            areAlike = actual[i].IsLike(expected[i]);
        }

        return areAlike;
    }

    private bool RefuseRow()
    {
        const string Message = "A column of the result changed its type after the statement was prepared, and cannot be read. Run the statement again.";
        _replies.RefuseRows(new ErrorInfo(ErrorKind.Database, Outcome.Failed, Message) { IsTransient = true });
        return false;
    }

    private void SendOwedSync(bool abort)
    {
        if (!_owesSync)
        {
            return;
        }

        (_owesSync, _hasAborted) = (false, abort);
        if (abort)
        {
            _link.Output.Abort();
        }

        _link.Output.Sync();
        _link.Send();
    }

    private bool WriteRow(Field[] fields, MessageBody row)
    {
        var cells = _replies.Cells;
        if (row.UInt16() != fields.Length)
        {
            throw new LinkLostException("the server sent a row that does not fit its description");
        }

        foreach (var field in fields)
        {
            if (row.TryValue(out var bytes))
            {
                CellDecoder.Write(cells, field, bytes, backend.ChopBlanks);
            }
            else
            {
                cells.WriteNull();
            }
        }

        return _replies.EndRow();
    }
}
