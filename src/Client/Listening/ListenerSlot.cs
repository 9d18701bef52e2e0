using AsyncDb.Pooling;

namespace AsyncDb.Listening;

/// <summary>Holds a pool's listener, which lasts only as long as it has subscriptions.</summary>
internal sealed class ListenerSlot
{
    // _gate guards the fields below, and is taken before a listener's.
    private readonly Lock _gate = new();
    private readonly List<Listener> _listeners = [];
    private bool _isClosed;

    /// <summary>Gives the listener that has taken the feed; null if the pool is disposed.</summary>
    public Listener? Add(Feed feed, Connector connector)
    {
        lock (_gate)
        {
            if (_isClosed)
            {
                return null;
            }

            // All but the last are closing their workers.
            if (_listeners is not [.., var last] || !last.TryAdd(feed))
            {
                _listeners.RemoveAll(listener => listener.Completion.IsCompleted);
                _listeners.Add(new Listener(connector, feed));
            }

            return _listeners[^1];
        }
    }

    /// <summary>Ends every subscription, and waits for the worker to exit.</summary>
    public Task CloseAsync()
    {
        lock (_gate)
        {
            _isClosed = true;
            _listeners.ForEach(listener => listener.Close());
            return Task.WhenAll(_listeners.Select(listener => listener.Completion));
        }
    }
}
