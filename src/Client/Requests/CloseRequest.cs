using AsyncDb.Protocol;

namespace AsyncDb.Requests;

/// <summary>A link's last request. Nobody waits for it: the link's completion tells how it went.</summary>
internal sealed class CloseRequest(Notifier notifier, Caller site) : Request(FrameType.Close, string.Empty, notifier, site)
{
    public override void OnValue(object? value)
    {
        // That it came is all that it says.
    }

    protected override void Complete(Exception? error) => Report(error);
}
