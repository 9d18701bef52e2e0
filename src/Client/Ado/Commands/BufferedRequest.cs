using System.Data;
using AsyncDb.Ado.Sessions;
using AsyncDb.Protocol;
using AsyncDb.Requests;
using AsyncDb.Results;
using AsyncDb.Sql;

namespace AsyncDb.Ado.Commands;

/// <summary>A request whose whole reply is kept, and whose end a thread can wait for without the thread pool.</summary>
internal sealed class BufferedRequest : Request
{
    private readonly TaskCompletionSource _ended = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private long _bytes;
    private long _rows;
    private int _results;
    private int _statement;
    private bool _rowIdIsNext;

    public BufferedRequest(FrameType type, string text, Notifier notifier, Waiter waiter)
        : base(type, text, notifier, Execution.NoCaller)
    {
        CallerBlocks = !waiter.IsAsync;
    }

    /// <summary>It does not fault.</summary>
    public Task Ended => _ended.Task;

    /// <summary>The statements of the text, if it carries counters.</summary>
    public SqlStatement[]? Statements { get; init; }

    /// <summary>Holds the arguments, if it is a batch.</summary>
    public StatementBatch? Batch { get; init; }

    public override bool TakesArguments => Batch is not null;

    // The members below are valid once it has ended.
    public Exception? Error { get; private set; }

    public Queue<RowChunk> Chunks { get; } = new(1);

    public object? Value { get; private set; }

    /// <summary>SQLite's counters after the last write that succeeded.</summary>
    public Counters? Counters { get; private set; }

    /// <summary>How many of the <see cref="Statements"/> have run.</summary>
    public int StatementsDone => _statement;

    /// <summary>Rows may be missing.</summary>
    public bool IsCutShort => (Options & RequestOptions.Preview) != 0 && Wire.EndsPreview(_bytes, _rows);

    private long LastRowsAffected { get; set; }

    public override void WriteArguments(FrameBuffer output, ReadOnlySpan<object?> args)
    {
        if (Batch is null)
        {
            base.WriteArguments(output, args);
        }
        else
        {
            Batch.WriteArguments(output, new BlockHeader(IsolationLevel.Unspecified, ReadOnly: false, MaxRetries: 0));
        }
    }

    public override bool TryRestart()
    {
        Chunks.Clear();
        (_bytes, _rows, _results, _statement, _rowIdIsNext, Counters) = (0, 0, 0, 0, false, null);
        return base.TryRestart();
    }

    public override void OnValue(object? value) => Value = value;

    public override void OnRows(RowChunk chunk)
    {
        // A sound worker keeps these limits itself.
        _bytes += Wire.ResultCost(chunk.ByteCount, chunk.RowCount, chunk.Width);
        _rows += chunk.RowCount;
        _results += chunk.End == ChunkEnd.Nothing && chunk.RowCount > 0 ? 0 : 1;
        if (_bytes > Notifier.Options.MaxResultBytes || _results > Text.Length + short.MaxValue)
        {
            throw new ProtocolException("a result past DbOptions.MaxResultBytes");
        }

        if (_rowIdIsNext)
        {
            _rowIdIsNext = false;
            Counters = chunk is { RowCount: 1, Width: 2 } && chunk.Cell(0).TryGetInt64(out var rowId) && chunk.Cell(1).TryGetInt64(out var total)
                ? new Counters(rowId, LastRowsAffected, total)
                : Counters;
            return;
        }

        Chunks.Enqueue(chunk);
        if (chunk.End != ChunkEnd.Nothing && _statement < Statements?.Length)
        {
            (_rowIdIsNext, LastRowsAffected) = (Statements[_statement++].Kind == StatementKind.Write, chunk.RowsAffected);
        }
    }

    protected override void Complete(Exception? error)
    {
        Error = error;
        _ended.SetResult();
        Report(error);
    }
}
