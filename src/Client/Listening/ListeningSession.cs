using AsyncDb.Protocol;
using AsyncDb.Requests;
using AsyncDb.Sessions;
using AsyncDb.Timing;

namespace AsyncDb.Listening;

/// <summary>One worker that listens. Its members are called one at a time, and a failure is a <see cref="RequestException"/>.</summary>
internal sealed class ListeningSession
{
    private static readonly TimeSpan LongestSilence = TimeSpan.FromSeconds(5);
    private static readonly TimeSpan ShortestWait = TimeSpan.FromMilliseconds(1);

    private readonly SessionLink _link;
    private readonly CancellationToken _stop;
    private readonly HashSet<string> _channels = new(StringComparer.Ordinal);
    private volatile bool _hasHeard;
    private TimeSpan _answeredAt = Clock.Now;

    /// <param name="link">Its connect is under way.</param>
    /// <param name="deliver">Called on the pipe reader.</param>
    /// <param name="stop">Ends every wait but that of <see cref="CloseAsync"/>.</param>
    public ListeningSession(SessionLink link, Action<ListeningSession, Notification> deliver, CancellationToken stop)
    {
        (_link, _stop) = (link, stop);
        link.OnNotification = notification =>
        {
            _hasHeard = true;
            deliver(this, notification);
        };
    }

    public async Task ConnectAsync() => ThrowIfFailed(await _link.Connected.WaitAsync(_stop).ConfigureAwait(false));

    public async Task ListenAsync(IEnumerable<string> channels)
    {
        if (channels.Where(channel => !_channels.Contains(channel)).Distinct().ToList() is [_, ..] missing)
        {
            await RunAsync(ChannelNames.Script("listen", missing), _link.Options.ConnectTimeout).ConfigureAwait(false);
            _channels.UnionWith(missing);
        }
    }

    public async Task UnlistenAllButAsync(IEnumerable<string> channels)
    {
        if (_channels.Except(channels).ToList() is [_, ..] unwanted)
        {
            await RunAsync(ChannelNames.Script("unlisten", unwanted), LongestSilence).ConfigureAwait(false);
            _channels.ExceptWith(unwanted);
        }
    }

    /// <summary>Asks the server for a sign of life at every <paramref name="interval"/>, since a link that was cut is as quiet as an idle one.</summary>
    public async Task KeepAliveAsync(TimeSpan interval, Task until)
    {
        var ended = Task.WhenAny(until, _link.Completion);
        do
        {
            // Counted from the last answer: subscriptions to a channel that is listened on come and go without asking the server.
            if (TimeLeft() <= TimeSpan.Zero)
            {
                await RunAsync(string.Empty, LongestSilence).ConfigureAwait(false);
            }
        }
        while (!await EndsWithinAsync(ended, Clock.Later(TimeLeft(), ShortestWait), _stop).ConfigureAwait(false));

        ThrowIfFailed(_link.Completion.IsCompleted ? await _link.Completion.ConfigureAwait(false) : null);

        TimeSpan TimeLeft() => Clock.After(_answeredAt, interval) - Clock.Now;
    }

    /// <summary>Ends when the worker has exited, and all that it sent is delivered.</summary>
    public async Task CloseAsync()
    {
        _link.Close();
        if (!await EndsWithinAsync(_link.Completion, LongestSilence, CancellationToken.None).ConfigureAwait(false))
        {
            _link.Fail(new ErrorInfo(ErrorKind.Closed, Outcome.NotRun, $"{_link.Describe()} had no subscriptions left and did not close, so it was stopped."));
            await _link.Completion.ConfigureAwait(false);
        }
    }

    private static async Task<bool> EndsWithinAsync(Task task, TimeSpan limit, CancellationToken token)
    {
        await task.WaitAsync(OptionChecks.Finite(limit) ?? Timeout.InfiniteTimeSpan, token).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        token.ThrowIfCancellationRequested();
        return task.IsCompleted;
    }

    private static void ThrowIfFailed(Exception? error)
    {
        if (error is AsyncDbException failure)
        {
            throw new RequestException(failure.Info);
        }
    }

    private async Task RunAsync(string sql, TimeSpan limit)
    {
        var answer = new TaskCompletionSource<Exception?>(TaskCreationOptions.RunContinuationsAsynchronously);
        _link.Submit(new Chore(FrameType.Listen, sql, _link.Notifier, answer.SetResult));

        // The answer may lie behind a flood of notifications, which are a sign of life too.
        for (_hasHeard = false; !await EndsWithinAsync(answer.Task, limit, _stop).ConfigureAwait(false); _hasHeard = false)
        {
            if (!_hasHeard)
            {
                var message = $"The connection that listens for notifications gave no answer for {Durations.Format(limit)}, and was given up.";
                _link.Fail(new ErrorInfo(ErrorKind.ConnectionLost, Outcome.NotRun, message) { IsTransient = true });
            }
        }

        var error = await answer.Task.ConfigureAwait(false);
        _answeredAt = Clock.Now;

        // A link that had failed already refuses the request without the kind of its cause.
        ThrowIfFailed(error is AsyncDbException { IsFatal: true } ? await _link.Completion.ConfigureAwait(false) ?? error : error);
    }
}
