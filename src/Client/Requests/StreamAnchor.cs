namespace AsyncDb.Requests;

/// <summary>Held only by a stream's reader, so that a reader which the app drops leaves the stream and frees its worker.</summary>
internal sealed class StreamAnchor(StreamRequest request)
{
    ~StreamAnchor() => request.Leave();

    /// <summary>The reader is done with the stream.</summary>
    [System.Diagnostics.CodeAnalysis.SuppressMessage("Usage", "CA1816", Justification = "The reader is what the app disposes.")]
    public void Lift() => GC.SuppressFinalize(this);
}
