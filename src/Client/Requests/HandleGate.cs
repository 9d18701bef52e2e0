using AsyncDb.Processes;

namespace AsyncDb.Requests;

/// <summary>
/// The app's way into a link. The link's threads do not refer to it, so it is collected once the app has dropped the handle
/// and its streams, and then closes the link.
/// </summary>
internal sealed class HandleGate(WorkerLink link) : IRequestSink
{
    ~HandleGate() => link.Close();

    public void Submit(Request request)
    {
        link.Submit(request);
        GC.KeepAlive(this);
    }
}
