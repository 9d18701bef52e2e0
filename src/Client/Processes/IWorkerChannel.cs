using AsyncDb.Protocol;
using MessagePack;

namespace AsyncDb.Processes;

/// <summary>How a worker ended.</summary>
/// <param name="Cause">Null if it was closed in order.</param>
/// <param name="IsExact">All that it sent has been read, so its frames tell which requests had no effect.</param>
internal sealed record WorkerEnd(ErrorInfo? Cause, bool IsExact);

/// <summary>One of the conversations on a worker's pipes: a session's, or that of its shared queue.</summary>
internal interface IWorkerChannel
{
    /// <summary>As its frames carry it.</summary>
    int Number { get; }

    /// <summary>How many requests have no answer. Read without a lock.</summary>
    int Unanswered { get; }

    /// <summary>It has failed, so that a kill of the worker takes nothing more from it.</summary>
    bool HasFailed { get; }

    /// <summary>Called on the pipe reader. Throws what <see cref="ProtocolException.IsMalformedData"/> knows if the worker is broken.</summary>
    void OnFrame(FrameType type, long number, ref MessagePackReader reader);

    /// <summary>The worker has sent something that may be for this channel.</summary>
    void NoteActivity();

    /// <summary>Called once, when the process is gone. The channel finishes all of its requests.</summary>
    void OnWorkerEnded(WorkerEnd end);
}
