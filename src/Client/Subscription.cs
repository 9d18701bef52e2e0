using AsyncDb.Listening;

namespace AsyncDb;

/// <summary>
/// The notifications of one channel, in the order of their commits. Each is read once, so a second loop goes on where the
/// first stopped. It outlasts lost connections, and ends only when it or its pool is disposed.
/// </summary>
public sealed class Subscription : IAsyncEnumerable<Notification>, IAsyncDisposable
{
    private readonly DbPool _pool;
    private readonly Listener _listener;
    private readonly Feed _feed;

    internal Subscription(DbPool pool, Listener listener, Feed feed) => (_pool, _listener, _feed) = (pool, listener, feed);

    /// <summary>Unsubscribes one that the app has dropped.</summary>
    ~Subscription() => _listener.Remove(_feed);

    /// <summary>The channel's name.</summary>
    public string Channel => _feed.Channel;

    /// <summary>Reads notifications, and waits when there are none.</summary>
    /// <param name="cancellationToken">Stops the loop, but not the subscription.</param>
    public async IAsyncEnumerator<Notification> GetAsyncEnumerator(CancellationToken cancellationToken = default)
    {
        while (await _feed.TakeAsync(cancellationToken).ConfigureAwait(false) is { } notification)
        {
            yield return notification;
        }

        // A pool that is collected closes itself.
        GC.KeepAlive(_pool);
    }

    /// <summary>Unsubscribes, and ends the stream without what is still unread.</summary>
    public ValueTask DisposeAsync()
    {
        GC.SuppressFinalize(this);
        _listener.Remove(_feed);
        return default;
    }
}
