using AsyncDb.Names;

namespace AsyncDb.Requests;

/// <summary>What a running request needs of the session that runs it.</summary>
internal interface IRequestSession
{
    /// <summary>Null while it is not known.</summary>
    DatabaseName? Name { get; }

    /// <summary>Lets the worker send more of a stream, if its reader has made room.</summary>
    void RaiseCredit(StreamRequest stream);

    void SendInput(InputRequest request, ReadOnlySpan<byte> chunk);
}

/// <summary>The notes on one trip of a request to a worker.</summary>
/// <param name="id">Its number among all of that worker's requests.</param>
/// <param name="oldestUnanswered">The id of its queue's oldest request that had no answer when this one was submitted.</param>
internal sealed class Dispatch(long id, long oldestUnanswered)
{
    public long Id => id;

    public long OldestUnanswered => oldestUnanswered;

    /// <summary>Null while it waits for whichever session is free.</summary>
    public IRequestSession? Session { get; set; }

    /// <summary>Its session took it from the worker's shared queue.</summary>
    public bool WasTaken { get; set; }

    /// <summary>How many bytes the pipe has carried once all of this request is through; zero until that is known.</summary>
    public long EndOffset { get; set; }

    /// <summary>The worker heard the cancel, but the request is in a batch behind others, or is a write that was merely left.</summary>
    public bool CancelIsDeferred { get; set; }
}
