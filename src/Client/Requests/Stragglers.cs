using System.Collections.Concurrent;

namespace AsyncDb.Requests;

/// <summary>The calls that may go on in the app after the worker has answered, as when a copy is still being written out. A disposal waits for them.</summary>
internal sealed class Stragglers
{
    private ConcurrentDictionary<Request, Task>? _calls;

    public void Add(Request request, Task call)
    {
        var calls = LazyInitializer.EnsureInitialized(ref _calls, static () => new ConcurrentDictionary<Request, Task>());
        calls[request] = call;
        call.ConfigureAwait(false).GetAwaiter().UnsafeOnCompleted(() => calls.TryRemove(request, out _));
    }

    /// <summary>Does not fault.</summary>
    public async Task WaitAsync()
    {
        foreach (var (request, call) in _calls?.ToArray() ?? [])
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
}
