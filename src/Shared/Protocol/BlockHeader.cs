using System.Data;
using AsyncDb.Values;

namespace AsyncDb.Protocol;

/// <summary>The first arguments of a <em>block</em>: a request that is a whole transaction, as a batch of statements or as a function.</summary>
/// <param name="Isolation">Unspecified for the database's default.</param>
/// <param name="ReadOnly">Writes are refused.</param>
/// <param name="MaxRetries">How often it may run again after a conflict.</param>
internal readonly record struct BlockHeader(IsolationLevel Isolation, bool ReadOnly, int MaxRetries)
{
    public const int ValueCount = 3;

    /// <summary>The type of a <see cref="TypedArg"/> that stands for a cell of an earlier step. Its value is the batch's number, the step and the column.</summary>
    public const string CellMark = "cell of a StatementBatch";

    /// <summary>Between the texts of a batch's steps.</summary>
    public const char StepSeparator = '\0';

    /// <summary>Reads the start of a request's arguments.</summary>
    public static BlockHeader Read(ref ValueCursor arguments) => new((IsolationLevel)arguments.Number(), arguments.Number() != 0, (int)arguments.Number());

    /// <summary>Starts a list of arguments that has <paramref name="furtherValues"/> more.</summary>
    public void Write(FrameBuffer output, int furtherValues)
    {
        output.WriteInt64(ValueCount + furtherValues);
        output.WriteInt64((int)Isolation);
        output.WriteInt64(ReadOnly ? 1 : 0);
        output.WriteInt64(MaxRetries);
    }
}
