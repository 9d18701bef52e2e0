using AsyncDb.Protocol;

namespace AsyncDb.Requests;

/// <summary>A request of our own, of which the app hears nothing. <paramref name="then"/> gets its error, often on the pipe reader.</summary>
internal sealed class Chore(FrameType type, Statement statement, Notifier notifier, Action<Exception?>? then) : Request(type, statement, notifier, new Caller(string.Empty, 0))
{
    /// <summary>One that does nothing but wait for its turn.</summary>
    public static Chore Idle(Notifier notifier, Action<Exception?>? then = null) => new(FrameType.GetAttribute, "private_", notifier, then);

    public override void OnValue(object? value)
    {
        // That it came is all that it says.
    }

    public override void OnRows(Results.RowChunk chunk)
    {
        // As above.
    }

    protected override void Complete(Exception? error) => then?.Invoke(error);
}
