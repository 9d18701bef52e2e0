using AsyncDb.Protocol;

namespace AsyncDb.Requests;

/// <summary>A link's first request. It answers both the Task of an open and <see cref="DbOptions.OnConnect"/>.</summary>
internal sealed class ConnectRequest(Notifier notifier, Caller site) : Request(FrameType.Connect, string.Empty, notifier, site)
{
    private readonly TaskCompletionSource<AsyncDbException?> _ended = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private readonly long? _place = notifier.Options.OnConnect is null ? null : notifier.Order.Reserve();

    /// <summary>Gives the error, or null. It never faults, since nobody may be looking.</summary>
    public Task<AsyncDbException?> Ended => _ended.Task;

    /// <summary>Its settings are encoded once it is queued, and are not the app's to count.</summary>
    public override long Size => 0;

    public override void OnValue(object? value)
    {
        // That it came is all that it says.
    }

    protected override void Complete(Exception? error)
    {
        if (_place is { } place)
        {
            Notifier.Order.Fill(place, () => Notifier.Invoke(Notifier.Options.OnConnect!, new Reply<bool>(error is null, error), Site));
        }

        _ended.SetResult((AsyncDbException?)error);
    }
}
