using AsyncDb.Protocol;

namespace AsyncDb.Worker.Requests;

/// <summary>Takes the frames of all sessions to the client, in the order of the calls. For any thread.</summary>
internal interface IReplySink
{
    /// <summary>Adds a frame whose values are <paramref name="fields"/> and <paramref name="rest"/>. It may be sent later.</summary>
    void Post(FrameType type, long number, int session, ReadOnlySpan<byte> fields = default, ReadOnlySpan<byte> rest = default);

    /// <summary>Returns when all frames that were posted before the call are sent.</summary>
    void Flush();
}
