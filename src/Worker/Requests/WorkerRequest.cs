using AsyncDb.Protocol;

namespace AsyncDb.Worker.Requests;

/// <summary>A request as the worker received it.</summary>
internal sealed class WorkerRequest
{
    private static readonly byte[] NoArguments = [0];

    private volatile StopMode _stop;
    private long _credit = Wire.StreamWindowBytes;

    public required FrameType Type { get; init; }

    public required long Id { get; init; }

    /// <summary>The oldest request that the app had no answer to when it made this one.</summary>
    public required long OldestUnanswered { get; init; }

    public required RequestOptions Options { get; init; }

    /// <summary>The SQL, or the name of an attribute or function.</summary>
    public required RequestText Text { get; init; }

    /// <summary>The encoded list of arguments.</summary>
    public required byte[] Payload { get; set; }

    /// <summary>Set if <see cref="Payload"/> is large, and so follows in parts.</summary>
    public Parts? Upload { get; set; }

    /// <summary>Whether <see cref="Payload"/> has arrived.</summary>
    public bool IsWhole => Upload?.IsWhole != false;

    /// <summary>Of a connect request.</summary>
    public SessionSettings? Settings { get; init; }

    /// <summary>It was sent for whichever session would be free first.</summary>
    public bool IsFromSharedQueue { get; init; }

    /// <summary>What it counts towards its session's window. The client cannot know in time which session takes a shared one.</summary>
    public int WindowBytes => IsFromSharedQueue ? 0 : Payload.Length;

    /// <summary>It spoiled a batch, and must not join another.</summary>
    public bool RunsAlone { get; set; }

    /// <summary>Whether it is a whole transaction.</summary>
    public bool IsBlock => Type is FrameType.ExecBatch or FrameType.TransactionFunction;

    /// <summary>See <see cref="RequestOptions.SeparateStatements"/>.</summary>
    public bool IsCommand => (Options & RequestOptions.SeparateStatements) != 0;

    public bool IsBatchOfCommands => Type == FrameType.ExecBatch && IsCommand;

    public bool IsStream => (Options & RequestOptions.Stream) != 0;

    public bool IsPreview => (Options & RequestOptions.Preview) != 0;

    public bool CarriesCounters => (Options & RequestOptions.CarriesCounters) != 0;

    public bool IsShared => (Options & RequestOptions.Shared) != 0;

    public bool IsInScope => (Options & RequestOptions.InScope) != 0;

    public bool IsOnReader => (Options & RequestOptions.OnReader) != 0;

    public bool TakesSnapshot => (Options & RequestOptions.TakesSnapshot) != 0;

    public bool IsInSnapshot => (Options & RequestOptions.InSnapshot) != 0;

    public bool SharesSnapshot => TakesSnapshot && IsInSnapshot;

    public bool KeepsLock => (Options & RequestOptions.KeepsLock) != 0;

    public bool IsOnlyWithoutLog => (Options & RequestOptions.OnlyWithoutLog) != 0;

    public bool IsIdempotent => (Options & RequestOptions.Idempotent) != 0;

    /// <summary>Whether it is likely to share a round trip with those that wait beside it.</summary>
    public bool JoinsGroups => IsIdempotent && IsFromSharedQueue && Text.WasGrouped && !RunsAlone;

    public bool IsCancellable => (Options & RequestOptions.Cancellable) != 0;

    // The rest is written by whichever thread reads the pipe.
    public StopMode Stop { get => _stop; set => _stop = value; }

    /// <summary>How many bytes of rows the client has room for, counted from the stream's start.</summary>
    public long Credit { get => Volatile.Read(ref _credit); set => Volatile.Write(ref _credit, value); }

    /// <summary>Chunks of input that have not been used yet, under the inbox's lock. An empty chunk is the last.</summary>
    public Queue<Parts>? Input { get; set; }

    /// <summary>Lets go of its bytes once it is answered: it stays the current request while the worker is idle.</summary>
    public void Forget()
    {
        // Still a list, since another session may be looking at what it saw in the shared queue.
        Payload = NoArguments;
        Upload = null;
        Input = null;
    }
}
