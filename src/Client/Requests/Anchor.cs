namespace AsyncDb.Requests;

/// <summary>
/// The app's way into a handle, pool, lease or scope. No thread or timer of ours refers to it, so it is collected once the app
/// has dropped that object and its streams, and then ends what the app forgot to.
/// </summary>
/// <param name="sink">Takes the requests.</param>
/// <param name="whenDropped">Must not refer to the anchor.</param>
/// <param name="parent">What has to live as long as this does.</param>
internal sealed class Anchor(IRequestSink sink, Action whenDropped, object? parent = null) : IRequestSink
{
    ~Anchor() => whenDropped();

    public void Submit(Request request)
    {
        sink.Submit(request);
        GC.KeepAlive(parent);
        GC.KeepAlive(this);
    }

    /// <summary>The app has ended it in order.</summary>
    [System.Diagnostics.CodeAnalysis.SuppressMessage("Usage", "CA1816", Justification = "Its owner is what the app disposes.")]
    public void Lift() => GC.SuppressFinalize(this);
}
