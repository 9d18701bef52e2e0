using AsyncDb.Results;

namespace AsyncDb.Processes;

/// <summary>What a link notes on a request.</summary>
internal struct Dispatch
{
    public WorkerLink? Link;

    public long Id;

    /// <summary>The id of the oldest request that had no answer when this one was submitted.</summary>
    public long OldestUnanswered;

    /// <summary>How many bytes the pipe has carried once this request's frame is through.</summary>
    public long EndOffset;

    public TextSlot? Slot;

    /// <summary>From when the worker has <see cref="DbOptions.CancelGrace"/> to obey a cancel.</summary>
    public TimeSpan GraceBegan;

    /// <summary>The worker heard the cancel, but the request is in a batch behind others, or is a write that was merely left.</summary>
    public bool CancelIsDeferred;
}

/// <summary>A text that the worker knows by number, and the columns that it last sent for it.</summary>
internal sealed class TextSlot(string text, int number)
{
    public ResultShape? Shape;

    public string Text { get; } = text;

    /// <summary>-1 for a text that is too long to remember.</summary>
    public int Number { get; } = number;
}
