using System.Threading.Channels;

namespace AsyncDb.Listening;

internal enum FeedState
{
    /// <summary>The server has yet to confirm it, so nothing is promised and nothing is kept.</summary>
    Pending,

    Live,

    /// <summary>Its session was lost, and it is owed a gap once another listens.</summary>
    Interrupted,

    Ended,
}

/// <summary>One subscription's unread notifications. All but <see cref="TakeAsync"/> needs its listener's lock.</summary>
internal sealed class Feed(string channel, int capacity)
{
    private readonly Channel<Notification> _unread = System.Threading.Channels.Channel.CreateUnbounded<Notification>();
    private readonly TaskCompletionSource<ErrorInfo?> _confirmation = new(TaskCreationOptions.RunContinuationsAsynchronously);

    // The gap that ends a full buffer. Until the reader has it, it also stands for all that comes later.
    private Notification? _overflow;

    public string Channel => channel;

    public FeedState State { get; private set; }

    /// <summary>Gives null once it is live, or why it never will be.</summary>
    public Task<ErrorInfo?> Confirmation => _confirmation.Task;

    /// <summary>The present session listens on its channel.</summary>
    public void Confirm()
    {
        if (State == FeedState.Interrupted)
        {
            Append(NewGap());
        }

        if (State is FeedState.Pending or FeedState.Interrupted)
        {
            State = FeedState.Live;
            _confirmation.TrySetResult(null);
        }
    }

    public void Interrupt() => State = State == FeedState.Live ? FeedState.Interrupted : State;

    public void Add(Notification notification)
    {
        if (State is FeedState.Live or FeedState.Interrupted)
        {
            // It may have overtaken the answer to the command that made it possible.
            Confirm();
            Append(notification);
        }
    }

    /// <summary>Ends the stream behind what is unread. <paramref name="refusal"/> is for a caller that still waits to be confirmed.</summary>
    public void End(ErrorInfo refusal)
    {
        State = FeedState.Ended;
        _unread.Writer.TryComplete();
        _confirmation.TrySetResult(refusal);
    }

    public void DropUnread()
    {
        while (_unread.Reader.TryRead(out _))
        {
        }
    }

    /// <summary>Null at the end.</summary>
    public async ValueTask<Notification?> TakeAsync(CancellationToken token)
    {
        while (await _unread.Reader.WaitToReadAsync(token).ConfigureAwait(false))
        {
            if (_unread.Reader.TryRead(out var notification))
            {
                Interlocked.CompareExchange(ref _overflow, null, notification);
                return notification;
            }
        }

        return null;
    }

    private Notification NewGap() => new(channel, string.Empty, 0, IsGap: true);

    private void Append(Notification notification)
    {
        if (Volatile.Read(ref _overflow) is null)
        {
            _unread.Writer.TryWrite(_unread.Reader.Count < capacity ? notification : _overflow = NewGap());
        }
    }
}
