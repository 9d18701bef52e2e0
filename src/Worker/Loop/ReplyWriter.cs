using AsyncDb.Protocol;
using AsyncDb.Values;
using AsyncDb.Worker.Drivers;

namespace AsyncDb.Worker.Loop;

/// <summary>
/// Writes the reply to the request at hand. For each statement a driver calls <see cref="BeginResult"/>; for each row it
/// writes one value a column to <see cref="Cells"/> and calls <see cref="EndRow"/>; then it calls <see cref="EndResult"/>.
/// </summary>
internal sealed class ReplyWriter(Outbox outbox, Inbox inbox)
{
    private readonly FrameBuffer _held = new();
    private WorkerRequest _request = null!;
    private bool _isHolding;
    private int _generation;
    private bool _resultHasEnded;
    private long _rowsAffected;
    private long _resultBytes;
    private long _previewRows;
    private int _rows;
    private int _rowsEnd;

    // For streams: the count and end of the whole rows in Cells, which the ticker may send while the next row is slow to come.
    private long _published;

    // Under the outbox's lock: how much of Cells, and of the whole stream, has been sent.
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

    public int HeldBytes => _held.Length;

    private FrameBuffer Target => _isHolding ? _held : outbox.Frames;

    public void Begin(WorkerRequest request)
    {
        _request = request;
        Number++;
        _resultBytes = _streamedBytes = _previewRows = RowsWritten = 0;
        RowsRefused = LastError = null;
        Columns = ColumnSet.None;
    }

    public void BeginResult(ColumnSet columns)
    {
        if (_resultHasEnded)
        {
            CutAndPace(ChunkEnd.Statement);
        }

        Columns = columns;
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

    /// <summary>Ends a reply that is one value.</summary>
    public void Complete(object? value, SessionStatus status)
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
            throw new RequestException(refusal.Error with { Outcome = Outcome.Unknown, Message = $"The request ran, but its result cannot be sent. {refusal.Message}" });
        }

        lock (outbox.Gate)
        {
            var frame = Target.BeginFrame(FrameType.Value, _request.Id);
            Target.WriteInt64((int)status);
            EndFrame(frame, Cells.Written);
            ForgetRows();
        }
    }

    public void Fail(ErrorInfo error, SessionStatus status)
    {
        LastError = error;
        if ((IsStream || _request.IsPreview || _request.CarriesCounters) && (_rows > 0 || _resultHasEnded))
        {
            Cut(_resultHasEnded ? ChunkEnd.Statement : ChunkEnd.Nothing, SessionStatus.None);
        }

        lock (outbox.Gate)
        {
            var frame = Target.BeginFrame(FrameType.Error, _request.Id);
            Target.WriteInt64((int)status);
            ErrorCodec.Write(Target, error);
            EndFrame(frame, default);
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
        lock (outbox.Gate)
        {
            outbox.Append(_held.Written);
        }

        _held.Clear();
        _isHolding = false;
    }

    public void DiscardHeld()
    {
        _generation++;
        _held.Clear();
        _isHolding = false;
    }

    /// <summary>For the ticker.</summary>
    public void SendStreamedRows()
    {
        if (Volatile.Read(ref _published) == 0)
        {
            return;
        }

        lock (outbox.Gate)
        {
            var published = Volatile.Read(ref _published);
            if ((int)(published >> 32) > _sentRows)
            {
                WriteRows((int)(published >> 32), (int)published, ChunkEnd.Nothing, SessionStatus.None);
                outbox.Flush();
            }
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
        lock (outbox.Gate)
        {
            WriteRows(_rows, _rowsEnd, end, status);
            ForgetRows();
        }
    }

    private void WriteRows(int rows, int rowsEnd, ChunkEnd end, SessionStatus status)
    {
        var target = Target;
        var frame = target.BeginFrame(FrameType.Rows, _request.Id);
        target.WriteInt64((int)end);
        target.WriteInt64((int)status);
        target.WriteInt64(end == ChunkEnd.Nothing ? 0 : _rowsAffected);

        var text = _request.Text;
        if (text.SentColumns == Columns && text.SentGeneration == _generation)
        {
            target.WriteNull();
        }
        else
        {
            Columns.Write(target);
            (text.SentColumns, text.SentGeneration) = (Columns, _generation);
        }

        target.WriteInt64(rows - _sentRows);
        EndFrame(frame, Cells.Slice(_sentEnd, rowsEnd));
        _streamedBytes += Wire.StreamCost(rowsEnd - _sentEnd, rows - _sentRows);
        (_sentRows, _sentEnd) = (rows, rowsEnd);
    }

    private void EndFrame(int frame, ReadOnlySpan<byte> rest)
    {
        if (_isHolding)
        {
            _held.WriteRaw(rest);
            _held.EndFrame(frame);
        }
        else
        {
            outbox.EndFrame(frame, rest);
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
