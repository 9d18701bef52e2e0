using System.Runtime.ExceptionServices;
using AsyncDb.Protocol;
using AsyncDb.Requests;
using AsyncDb.Scopes;

namespace AsyncDb.Ado.Commands;

/// <summary>One run of a command: it starts the requests, and stops them for <c>Cancel</c>, a token or the timeout.</summary>
/// <param name="timeoutSeconds">The limit of each wait for the database, so that the app's time between reads does not count; 0 for none.</param>
internal sealed class Execution(int timeoutSeconds)
{
    private Request? _request;
    private int _isCancelled;

    /// <summary>ADO.NET's methods are not told where they are called from.</summary>
    public static Caller NoCaller => new(string.Empty, 0);

    /// <summary>Safe from any thread, at any time.</summary>
    public void Cancel()
    {
        Interlocked.Exchange(ref _isCancelled, 1);
        Volatile.Read(ref _request)?.Stop(new StopCause());
    }

    public void Start(RequestFront front, Request request, ReadOnlySpan<object?> args)
    {
        StopOnCancel(request);
        front.Start(request, args);
    }

    public void StopOnCancel(Request? request)
    {
        Interlocked.Exchange(ref _request, request);
        if (Volatile.Read(ref _isCancelled) != 0)
        {
            request?.Stop(new StopCause());
        }
    }

    /// <summary>Waits for a step of a request. If it has to stop the request, it waits for <paramref name="ended"/> instead.</summary>
    public async ValueTask WaitAsync(Request request, Task step, Task ended, Waiter waiter)
    {
        await waiter.For(step, timeoutSeconds is > 0 and < int.MaxValue / 1000 ? timeoutSeconds * 1000 : Timeout.Infinite);
        if (!step.IsCompleted)
        {
            request.Stop(waiter.Token.IsCancellationRequested ? new StopCause { Token = waiter.Token } : new StopCause { Error = TimedOut() });
            await waiter.Uncancellable.For(ended);
        }
    }

    public async ValueTask<DbLease> LeaseAsync(DbPool pool, ClaimKind kind, Waiter waiter)
    {
        var request = pool.NewLeaseRequest(kind, NoCaller);
        var lease = request.AsTask(CancellationToken.None);
        Start(pool.Front, request, default);
        await WaitAsync(request, lease, lease, waiter).ConfigureAwait(false);
        return await lease.ConfigureAwait(false);
    }

    /// <summary>Runs a request of the adapter's own to its end, and throws its error.</summary>
    public async ValueTask<BufferedRequest> RunAsync(RequestFront front, FrameType type, string text, object?[] args, Waiter waiter)
    {
        waiter.Token.ThrowIfCancellationRequested();
        var onlyReads = type is FrameType.GetAttribute or FrameType.DriverFunction;
        var request = new BufferedRequest(type, text, front.Notifier, waiter)
        {
            Options = RequestOptions.Cancellable | (onlyReads ? RequestOptions.InSnapshot : 0),
            OnlyReads = onlyReads,
        };
        Start(front, request, args);
        await WaitAsync(request, request.Ended, request.Ended, waiter).ConfigureAwait(false);
        if (request.Error is not null)
        {
            ExceptionDispatchInfo.Throw(request.Error);
        }

        return request;
    }

    private ErrorInfo TimedOut() => new(ErrorKind.Timeout, Outcome.Failed, $"The command was stopped after the {timeoutSeconds} s of its CommandTimeout.") { IsTransient = true };
}
