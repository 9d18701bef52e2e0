using AsyncDb.Protocol;

namespace AsyncDb.Requests;

/// <summary>A <see cref="StatementBatch"/>, as it is at the call.</summary>
internal sealed class BatchRequest(StatementBatch batch, BlockHeader header, Notifier notifier, Caller site)
    : RowsRequest<IReadOnlyList<DbResult>>(FrameType.ExecBatch, string.Empty, notifier, site)
{
    private readonly int _steps = batch.Count;

    public override bool TakesArguments => true;

    /// <summary>Why its texts could not be put together, for the call to fail as any other does.</summary>
    public ErrorInfo? Refusal { get; set; }

    public override void WriteArguments(FrameBuffer output, ReadOnlySpan<object?> args) =>
        batch.WriteArguments(output, Refusal is null ? header : throw new RequestException(Refusal));

    protected override void OnResult(DbResult result)
    {
        // The reply to no steps still needs a last frame.
        var results = (List<DbResult>)(Result ??= new List<DbResult>(_steps));
        if (_steps > 0)
        {
            results.Add(result);
        }
    }
}
