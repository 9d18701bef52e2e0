namespace AsyncDb.Tests.Support;

/// <summary>A source of rows that gives what it was made with, and then blocks until it is disposed.</summary>
internal sealed class BlockedRows(IEnumerable<object[]> first) : IDisposable
{
    private readonly TaskCompletionSource _reached = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private readonly TaskCompletionSource _released = new();

    /// <summary>Ends when it blocks.</summary>
    public Task Reached => _reached.Task.WaitAsync(Wait.Limit);

    public IEnumerable<object[]> Rows()
    {
        foreach (var row in first)
        {
            yield return row;
        }

        _reached.SetResult();
        _released.Task.Wait();
    }

    public void Dispose() => _released.TrySetResult();
}
