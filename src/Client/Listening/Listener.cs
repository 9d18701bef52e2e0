using AsyncDb.Pooling;

namespace AsyncDb.Listening;

/// <summary>Keeps a session listening on the channels of its feeds, through any number of failures, until the last feed has gone.</summary>
[System.Diagnostics.CodeAnalysis.SuppressMessage("Design", "CA1001", Justification = "The token source has no timer.")]
internal sealed class Listener
{
    public static readonly ErrorInfo Disposed = new(ErrorKind.Closed, Outcome.NotRun, "The pool has been disposed.") { IsFatal = true };

    private readonly Connector _connector;
    private readonly CancellationTokenSource _stop = new();
    private volatile ErrorInfo? _lastFailure;
    private int _failuresInRow;

    // _gate guards the fields below, and the feeds. With no feeds left the listener is over for good.
    private readonly Lock _gate = new();
    private readonly Dictionary<string, List<Feed>> _feeds = new(StringComparer.Ordinal);
    private TaskCompletionSource? _change;
    private ListeningSession? _session;

    public Listener(Connector connector, Feed first)
    {
        _connector = connector;
        _feeds[first.Channel] = [first];
        using (ExecutionContext.SuppressFlow())
        {
            Completion = Task.Run(RunAsync);
        }
    }

    /// <summary>Ends when its last worker has exited.</summary>
    public Task Completion { get; }

    /// <summary>Null if a session has listened since.</summary>
    public ErrorInfo? LastFailure => _lastFailure;

    /// <summary>False if the listener is over.</summary>
    public bool TryAdd(Feed feed)
    {
        lock (_gate)
        {
            if (_feeds.Count == 0)
            {
                return false;
            }

            _feeds.TryAdd(feed.Channel, []);
            _feeds[feed.Channel].Add(feed);
            _change?.TrySetResult();
            return true;
        }
    }

    public void Remove(Feed feed)
    {
        lock (_gate)
        {
            End(feed, Disposed);
            feed.DropUnread();
        }
    }

    public void Close()
    {
        lock (_gate)
        {
            AllFeeds().ForEach(feed => End(feed, Disposed));
        }
    }

    private async Task RunAsync()
    {
        while (!_stop.IsCancellationRequested)
        {
            try
            {
                await ListenUntilFailureAsync().ConfigureAwait(false);
            }
            catch (RequestException failure) when (!_stop.IsCancellationRequested)
            {
                NoteFailure(failure.Error);
                await Task.Delay(_connector.Backoff.Delay(_failuresInRow), _stop.Token).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            }
            catch (Exception failure) when (failure is OperationCanceledException or RequestException)
            {
                // Nobody is left to tell.
            }
        }
    }

    private async Task ListenUntilFailureAsync()
    {
        var session = new ListeningSession(await _connector.StartAsync(_stop.Token).ConfigureAwait(false), Deliver, _stop.Token);
        try
        {
            lock (_gate)
            {
                _session = session;
            }

            await session.ConnectAsync().ConfigureAwait(false);
            while (true)
            {
                var change = await FollowFeedsAsync(session).ConfigureAwait(false);
                (_failuresInRow, _lastFailure) = (0, null);
                await session.KeepAliveAsync(_connector.Pool.HealthCheckInterval, until: change).ConfigureAwait(false);
            }
        }
        finally
        {
            await session.CloseAsync().ConfigureAwait(false);
            lock (_gate)
            {
                _session = null;
                AllFeeds().ForEach(feed => feed.Interrupt());
            }
        }
    }

    /// <summary>Has the session listen on the feeds' channels and no others. Gives what ends when they have changed again.</summary>
    private async Task<Task> FollowFeedsAsync(ListeningSession session)
    {
        List<Feed> feeds, interrupted, pending;
        var change = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
        lock (_gate)
        {
            (_change, feeds) = (change, AllFeeds());
            (interrupted, pending) = (feeds.FindAll(feed => feed.State == FeedState.Interrupted), feeds.FindAll(feed => feed.State == FeedState.Pending));
        }

        // In one transaction, so that no gap is reported before every channel is back.
        await SubscribeAsync(session, interrupted).ConfigureAwait(false);
        await session.UnlistenAllButAsync(feeds.Select(feed => feed.Channel)).ConfigureAwait(false);
        foreach (var feed in pending)
        {
            try
            {
                await SubscribeAsync(session, [feed]).ConfigureAwait(false);
            }
            catch (RequestException refusal) when (refusal.Error is { IsFatal: false, IsTransient: false })
            {
                lock (_gate)
                {
                    End(feed, refusal.Error);
                }
            }
        }

        return change.Task;
    }

    private async Task SubscribeAsync(ListeningSession session, List<Feed> feeds)
    {
        await session.ListenAsync(feeds.Select(feed => feed.Channel)).ConfigureAwait(false);
        lock (_gate)
        {
            feeds.ForEach(feed => feed.Confirm());
        }
    }

    private void Deliver(ListeningSession session, Notification notification)
    {
        lock (_gate)
        {
            if (session == _session && _feeds.TryGetValue(notification.Channel, out var feeds))
            {
                foreach (var feed in feeds)
                {
                    feed.Add(notification);
                }
            }
        }
    }

    private void NoteFailure(ErrorInfo error)
    {
        _lastFailure = error;
        var givesUp = ++_failuresInRow % _connector.Pool.MaxConnectAttempts == 0 || !error.IsTransient;
        lock (_gate)
        {
            // Only on callers that wait: a subscription that was once live is tried for as long as the app keeps it.
            AllFeeds().FindAll(feed => givesUp && feed.State == FeedState.Pending).ForEach(feed => End(feed, error with { Outcome = Outcome.NotRun, IsFatal = false }));
        }

        if ((_stop.IsCancellationRequested ? _connector.Pool.OnGiveUp : _connector.Pool.OnTransientError) is { } hook)
        {
            _connector.Tell(hook, new AsyncDbException(error, Connector.NoCaller));
        }
    }

    private List<Feed> AllFeeds() => [.. _feeds.Values.SelectMany(feeds => feeds)];

    private void End(Feed feed, ErrorInfo refusal)
    {
        feed.End(refusal);
        if (_feeds.TryGetValue(feed.Channel, out var feeds) && feeds.Remove(feed) && feeds.Count == 0)
        {
            _feeds.Remove(feed.Channel);
            _ = _feeds.Count == 0 ? _stop.CancelAsync() : null;
            _change?.TrySetResult();
        }
    }
}
