namespace AsyncDb.Requests;

/// <summary>The calls that may go on in the app after the worker has answered, as when a copy is still being written out. A disposal waits for them.</summary>
internal sealed class Stragglers
{
    // Its own lock. A concurrent collection would have a disposal load an assembly, which takes a descriptor.
    private readonly Dictionary<Request, Task> _calls = [];

    public void Add(Request request, Task call)
    {
        lock (_calls)
        {
            _calls[request] = call;
        }

        call.ConfigureAwait(false).GetAwaiter().UnsafeOnCompleted(() => Remove(request));
    }

    /// <summary>Does not fault.</summary>
    public async Task WaitAsync()
    {
        foreach (var (request, call) in Snapshot())
        {
            // An input sets the same limit to its wait for the source, and then answers.
            var limit = (request is InputRequest ? null : OptionChecks.Finite(request.Notifier.Options.StallTimeout)) ?? Timeout.InfiniteTimeSpan;
            for (var progress = -1L; !call.IsCompleted && progress != request.Progress;)
            {
                progress = request.Progress;
                await call.WaitAsync(limit).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            }
        }
    }

    private KeyValuePair<Request, Task>[] Snapshot()
    {
        lock (_calls)
        {
            return [.. _calls];
        }
    }

    private void Remove(Request request)
    {
        lock (_calls)
        {
            _calls.Remove(request);
        }
    }
}
