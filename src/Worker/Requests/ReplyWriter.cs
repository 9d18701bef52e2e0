using AsyncDb.Functions;
using AsyncDb.Protocol;
using AsyncDb.Values;

namespace AsyncDb.Worker.Requests;

/// <summary>
/// Writes the reply to the request at hand. For each statement a driver calls <see cref="BeginResult"/>; for each row it
/// writes one value a column to <see cref="Cells"/> and calls <see cref="EndRow"/>; then it calls <see cref="EndResult"/>.
/// </summary>
internal sealed class ReplyWriter(Outbox outbox, Inbox inbox)
{
    private readonly HeldReplies _held = new();
    private WorkerRequest _request = null!;
    private bool _isHolding;
    private bool _resultHasEnded;
    private long _rowsAffected;
    private long _resultBytes;
    private long _previewRows;
    private bool _keepsFirstRow;
    private IRowSink? _diversion;
    private int _rows;
    private int _rowsEnd;

    // For streams: the count and end of the whole rows in Cells, which the ticker may send while the next row is slow to come.
    private long _published;

    // _gate guards the fields below against the ticker. The last three are how much of Cells, and of the whole stream, is sent.
    private readonly Lock _gate = new();
    private readonly FrameBuffer _fields = new();
    private readonly ColumnSet?[] _sentColumns = new ColumnSet?[Wire.ColumnSlots];
    private int _sentRows;
    private int _sentEnd;
    private long _streamedBytes;

    public SessionSettings Settings { get; set; } = null!;

    public FrameBuffer Cells { get; } = new();

    /// <summary>Of the statement that began last.</summary>
    public ColumnSet Columns { get; private set; } = ColumnSet.None;

    /// <summary>Whether rows go at their reader's pace.</summary>
    public bool IsStream => _request.IsStream;

    /// <summary>Whether rows go to a reader that may leave before their end.</summary>
    public bool MayBeLeft => IsStream && (_request.Options & RequestOptions.ReadToEnd) == 0;

    /// <summary>Why rows were thrown away that the client wanted.</summary>
    public ErrorInfo? RowsRefused { get; private set; }

    /// <summary>The error that the last request ended with.</summary>
    public ErrorInfo? LastError { get; private set; }

    /// <summary>Counts the replies that were begun.</summary>
    public long Number { get; private set; }

    /// <summary>The rows that were admitted to this reply.</summary>
    public long RowsWritten { get; private set; }

    /// <summary>Counts the results that were begun.</summary>
    public long ResultCount { get; private set; }

    /// <summary>Of the result that ended last.</summary>
    public long RowsAffected => _rowsAffected;

    /// <summary>The row that came first after <see cref="ForgetFirstRow"/>, if that asked for it.</summary>
    public object?[]? FirstRow { get; private set; }

    public int HeldBytes => _held.Bytes;

    public void Begin(WorkerRequest request)
    {
        _request = request;
        Number++;
        _resultBytes = _streamedBytes = _previewRows = RowsWritten = 0;
        RowsRefused = LastError = null;
        Columns = ColumnSet.None;
        ForgetFirstRow(keepsNext: false);
    }

    public void BeginResult(ColumnSet columns)
    {
        if (_resultHasEnded)
        {
            CutAndPace(ChunkEnd.Statement);
        }

        Columns = columns;
        ResultCount++;
    }

    /// <summary>
    /// May wait for the client. False means that no more rows are wanted: the driver then stops a query, runs a write
    /// to its end, and in both cases returns normally.
    /// </summary>
    public bool EndRow()
    {
        var rowBytes = Cells.Length - _rowsEnd;
        if (!Admits(rowBytes))
        {
            Cells.Truncate(_rowsEnd);
            return false;
        }

        if (_keepsFirstRow)
        {
            KeepRow();
        }

        _rows++;
        RowsWritten++;
        _rowsEnd = Cells.Length;
        if (_rowsEnd + (_rows * (Columns.Count + 1)) >= Wire.ChunkBytes)
        {
            CutAndPace(ChunkEnd.Nothing);
        }
        else if (IsStream)
        {
            Volatile.Write(ref _published, ((long)_rows << 32) | (uint)_rowsEnd);
        }

        return true;
    }

    /// <summary>For a driver that cannot read the rows. It then goes on as when <see cref="EndRow"/> is false.</summary>
    public void RefuseRows(ErrorInfo reason) => RowsRefused ??= reason;

    public void EndResult(long rowsAffected) => (_resultHasEnded, _rowsAffected) = (true, rowsAffected);

    /// <summary>Ends a reply made of results.</summary>
    public void Complete(SessionStatus status) => Cut(ChunkEnd.Request, status);

    public void ForgetFirstRow(bool keepsNext)
    {
        FirstRow = null;
        _keepsFirstRow = keepsNext;
    }

    /// <summary>Gives the following rows to a function in this process. They are a result of their own, with its own limit.</summary>
    public void Divert(IRowSink sink)
    {
        _diversion = sink;
        _resultBytes = 0;
        RowsRefused = null;
        Columns = ColumnSet.None;
    }

    public void EndDiversion(bool isComplete)
    {
        if (isComplete)
        {
            Cut(ChunkEnd.Statement, SessionStatus.None);
        }

        ForgetRows();
        _diversion = null;
    }

    /// <summary>Ends a reply that is one value.</summary>
    public void Complete(object? value, SessionStatus status)
    {
        WriteValue(value);
        CompleteValue(status);
    }

    /// <summary>Encodes the value for <see cref="CompleteValue"/>, or says why it cannot be sent.</summary>
    public void WriteValue(object? value)
    {
        try
        {
            ValueWriter.Write(Cells, value);
            if (Cells.Length > Math.Min(Settings.MaxMessageBytes, Settings.MaxResultBytes))
            {
                var option = Cells.Length > Settings.MaxMessageBytes ? "MaxMessageBytes" : "MaxResultBytes";
                throw RequestException.Limit($"Its {Cells.Length} bytes are more than DbOptions.{option}.");
            }
        }
        catch (RequestException refusal)
        {
            throw CannotSend(refusal);
        }
    }

    public static RequestException CannotSend(RequestException cause) =>
        new(cause.Error with { Outcome = Outcome.Unknown, Message = $"The request ran, but its result cannot be sent. {cause.Message}" });

    public void CompleteValue(SessionStatus status)
    {
        lock (_gate)
        {
            _fields.WriteInt64((int)status);
            Post(FrameType.Value, Cells.Written);
            ForgetRows();
        }
    }

    public void Fail(ErrorInfo error, SessionStatus status)
    {
        LastError = error;
        if ((IsStream || _request.IsPreview || _request.CarriesCounters || _request.IsBatchOfCommands) && (_rows > 0 || _resultHasEnded))
        {
            Cut(_resultHasEnded ? ChunkEnd.Statement : ChunkEnd.Nothing, SessionStatus.None);
        }

        lock (_gate)
        {
            _fields.WriteInt64((int)status);
            ErrorCodec.Write(_fields, error);
            Post(FrameType.Error, default);
            ForgetRows();
        }
    }

    /// <summary>Throws away results that are for nobody, such as those of the SQL that runs on connecting.</summary>
    public void DiscardResults()
    {
        ForgetRows();
        DiscardHeld();
    }

    /// <summary>Keeps the following replies back, because their transaction is not committed yet. Not for streams.</summary>
    public void Hold() => _isHolding = true;

    public void ReleaseHeld()
    {
        _held.MoveTo(outbox);
        _isHolding = false;
    }

    public void DiscardHeld()
    {
        if (_held.Bytes > 0)
        {
            // The client will not get the columns that are among them.
            Array.Clear(_sentColumns);
        }

        _held.Clear();
        _isHolding = false;
    }

    /// <summary>For the ticker.</summary>
    public void SendStreamedRows()
    {
        // The lock is held for as long as a large row takes to send.
        if (Volatile.Read(ref _published) == 0 || !_gate.TryEnter())
        {
            return;
        }

        var published = Volatile.Read(ref _published);
        if ((int)(published >> 32) > _sentRows)
        {
            WriteRows((int)(published >> 32), (int)published, ChunkEnd.Nothing, SessionStatus.None);
            outbox.Flush();
        }

        _gate.Exit();
    }

    private void KeepRow()
    {
        var cells = new MessagePack.MessagePackReader(Cells.Slice(_rowsEnd, Cells.Length).ToArray());
        FirstRow = new object?[Columns.Count];
        _keepsFirstRow = false;
        for (var column = 0; column < FirstRow.Length; column++)
        {
            FirstRow[column] = ValueReader.Read(ref cells);
        }
    }

    private bool Admits(int rowBytes)
    {
        if (rowBytes > Settings.MaxMessageBytes)
        {
            RowsRefused ??= RequestException.Limit($"A row of {rowBytes} bytes is larger than DbOptions.MaxMessageBytes.").Error;
        }
        else if (IsStream)
        {
            // Read once: a cancel between two reads would drop the rows and report success.
            var stop = _request.Stop;
            RowsRefused ??= stop == StopMode.Cancel ? Interrupter.Cancellation(Outcome.Failed) : null;
            return RowsRefused is null && stop == StopMode.None;
        }
        else if (_request.IsPreview && Wire.EndsPreview(_resultBytes, _previewRows++))
        {
            return false;
        }
        else if ((_resultBytes += Wire.ResultCost(rowBytes, 1, Columns.Count)) > Settings.MaxResultBytes)
        {
            RowsRefused ??= RequestException.Limit(
                $"The result is larger than the {Settings.MaxResultBytes} bytes of DbOptions.MaxResultBytes. Raise that, or use StreamAsync.").Error;
        }

        return RowsRefused is null;
    }

    private void CutAndPace(ChunkEnd end)
    {
        Cut(end, SessionStatus.None);
        if (IsStream)
        {
            inbox.WaitForCredit(_request, _streamedBytes);
        }
    }

    private void Cut(ChunkEnd end, SessionStatus status)
    {
        lock (_gate)
        {
            if (_diversion is { } sink)
            {
                var columns = Columns.Description ??= sink.Describe(Columns.Names, Columns.Types);
                sink.Add(columns, Cells.Slice(0, _rowsEnd).ToArray(), _rows, end != ChunkEnd.Nothing, _rowsAffected);
            }
            else
            {
                WriteRows(_rows, _rowsEnd, end, status);
            }

            ForgetRows();
        }
    }

    private void WriteRows(int rows, int rowsEnd, ChunkEnd end, SessionStatus status)
    {
        _fields.WriteInt64((int)end);
        _fields.WriteInt64((int)status);
        _fields.WriteInt64(end == ChunkEnd.Nothing ? 0 : _rowsAffected);
        _fields.WriteInt32(Columns.Slot);
        if (_sentColumns[Columns.Slot] == Columns)
        {
            _fields.WriteNull();
        }
        else
        {
            Columns.Write(_fields);
            _sentColumns[Columns.Slot] = Columns;
        }

        _fields.WriteInt64(rows - _sentRows);
        Post(FrameType.Rows, Cells.Slice(_sentEnd, rowsEnd));
        _streamedBytes += Wire.StreamCost(rowsEnd - _sentEnd, rows - _sentRows);
        (_sentRows, _sentEnd) = (rows, rowsEnd);
    }

    private void Post(FrameType type, ReadOnlySpan<byte> rest)
    {
        try
        {
            if (_isHolding)
            {
                _held.Add(type, _request.Id, _fields.Written, rest);
            }
            else
            {
                outbox.PostReply(type, _request.Id, _fields.Written, rest);
            }
        }
        finally
        {
            _fields.Clear();
        }
    }

    private void ForgetRows()
    {
        Volatile.Write(ref _published, 0);
        _rows = _rowsEnd = _sentRows = _sentEnd = 0;
        (_resultHasEnded, _rowsAffected) = (false, 0);
        Cells.Clear();
    }
}
