using AsyncDb.Protocol;

namespace AsyncDb;

/// <summary>One statement of a <see cref="StatementBatch"/>.</summary>
public sealed class BatchStep
{
    private readonly long _batch;

    internal BatchStep(StatementBatch batch, int index, Statement statement, object?[] arguments)
    {
        _batch = batch.Number;
        Index = index;
        Statement = statement;
        Arguments = arguments;
    }

    /// <summary>Its place in the batch, counted from 0, and so that of its result.</summary>
    public int Index { get; }

    /// <summary>
    /// How many rows it has to insert, update or delete. Any other number undoes the batch, which fails with
    /// <see cref="ErrorKind.Conflict"/>. Null for any number.
    /// </summary>
    public long? ExpectedRows { get; set; }

    internal Statement Statement { get; }

    internal object?[] Arguments { get; }

    internal bool IsReferredTo { get; private set; }

    /// <summary>
    /// Stands for a cell of this step's first row, as an argument of a later step. If there is no row, the batch is undone, and
    /// fails with <see cref="ErrorKind.Conflict"/>.
    /// </summary>
    /// <param name="column">The column, counted from 0.</param>
    public object Cell(int column)
    {
        ArgumentOutOfRangeException.ThrowIfNegative(column);
        IsReferredTo = true;
        return new TypedArg(new[] { _batch, Index, column }, BlockHeader.CellMark);
    }
}
