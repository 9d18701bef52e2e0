namespace AsyncDb.Tests.Support;

/// <summary>A destination that takes nothing until it is opened.</summary>
internal sealed class SlowDestination : MemoryStream
{
    private readonly TaskCompletionSource _reached = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private readonly TaskCompletionSource _opened = new(TaskCreationOptions.RunContinuationsAsynchronously);

    /// <summary>Ends when the first write has begun.</summary>
    public Task Reached => _reached.Task.WaitAsync(Wait.Limit);

    public void Open() => _opened.TrySetResult();

    public override async ValueTask WriteAsync(ReadOnlyMemory<byte> buffer, CancellationToken cancellationToken = default)
    {
        _reached.TrySetResult();
        await _opened.Task.WaitAsync(cancellationToken);
        await base.WriteAsync(buffer, cancellationToken);
    }
}
