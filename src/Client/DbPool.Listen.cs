using AsyncDb.Listening;
using AsyncDb.Names;
using AsyncDb.Pooling;
using AsyncDb.Timing;

namespace AsyncDb;

public sealed partial class DbPool
{
    private readonly ListenerSlot _listeners = new();

    /// <summary>
    /// Subscribes to a PostgreSQL channel, and ends once the server has confirmed that. A pool's subscriptions share one worker
    /// of their own, beyond <see cref="PoolOptions.MaxWorkers"/>.
    /// </summary>
    /// <param name="channel">The exact name, as for <c>pg_notify</c>: letter case counts. At most 63 bytes.</param>
    /// <param name="cancellationToken">Stops the wait for the server, which <see cref="PoolOptions.WaitTimeout"/> also limits.</param>
    public Task<Subscription> ListenAsync(string channel, CancellationToken cancellationToken = default)
    {
        ArgumentNullException.ThrowIfNull(channel);
        return SubscribeAsync(channel, cancellationToken);
    }

    private async Task<Subscription> SubscribeAsync(string channel, CancellationToken token)
    {
        token.ThrowIfCancellationRequested();
        var refusal = Connector.NameError ?? (Connector.Name!.Driver == DriverKind.Postgres
            ? ChannelNames.Check(channel)
            : new ErrorInfo(ErrorKind.Usage, Outcome.NotRun, $"ListenAsync needs PostgreSQL, and this pool is for {Connector.Name}."));
        if (refusal is not null)
        {
            throw new AsyncDbException(refusal, Connector.NoCaller);
        }

        var feed = new Feed(channel, Connector.Pool.MaxQueuedNotifications);
        var listener = _listeners.Add(feed, Connector) ?? throw new AsyncDbException(Listener.Disposed, Connector.NoCaller);
        try
        {
            refusal = await feed.Confirmation.WaitAsync(OptionChecks.Finite(Connector.Pool.WaitTimeout) ?? Timeout.InfiniteTimeSpan, token).ConfigureAwait(false);
        }
        catch (TimeoutException)
        {
            var message = $"The channel was not subscribed within the {Durations.Format(Connector.Pool.WaitTimeout)} of PoolOptions.WaitTimeout." +
                (listener.LastFailure is { } failure ? $" The last try failed: {failure.Message}" : string.Empty);
            refusal = new ErrorInfo(ErrorKind.Timeout, Outcome.NotRun, message) { IsTransient = true };
        }
        catch (OperationCanceledException)
        {
            listener.Remove(feed);
            throw;
        }

        if (refusal is not null)
        {
            listener.Remove(feed);
            throw new AsyncDbException(refusal, Connector.NoCaller);
        }

        return new Subscription(this, listener, feed);
    }
}
