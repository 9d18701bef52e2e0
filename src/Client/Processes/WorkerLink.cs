using AsyncDb.Requests;

namespace AsyncDb.Processes;

/// <summary>A worker as its sessions see it: the pipes that they share, and the end that they share.</summary>
internal sealed class WorkerLink
{
    private readonly LinkLifetime _lifetime;
    private long _lastId;
    private volatile bool _isShared;

    /// <param name="notifier">Has the options, and hears of the process.</param>
    /// <param name="isShared">See <see cref="IsShared"/>.</param>
    public WorkerLink(Notifier notifier, bool isShared)
    {
        Notifier = notifier;
        _isShared = isShared;
        _lifetime = new LinkLifetime(this);
    }

    public Notifier Notifier { get; }

    public RequestSender Sender { get; } = new();

    public Channels Channels { get; } = new();

    /// <summary>Whether it outlives its sessions, until it is closed. If not, it ends with its last one.</summary>
    public bool IsShared
    {
        get => _isShared;
        set => _isShared = value;
    }

    /// <summary>Called, with no lock held, when the worker should be given no more work. It must not block.</summary>
    public Action? GivenUp { get; set; }

    public int? ProcessId => _lifetime.ProcessId;

    /// <summary>Whether it has begun to close or to fail.</summary>
    public bool IsEnding => _lifetime.IsEnding;

    /// <summary>Ends when the process is gone and every request is finished.</summary>
    public Task Completion => _lifetime.Completion;

    public long NextId() => Interlocked.Increment(ref _lastId);

    public bool WasIssued(long id) => id > 0 && id <= Volatile.Read(ref _lastId);

    /// <summary>
    /// Starts the process on another thread. Only the first call counts. A failure is never thrown: it ends the link, which may
    /// be before this returns.
    /// </summary>
    /// <param name="plan">Called on that thread.</param>
    public void Start(Func<LaunchPlan> plan) => _lifetime.Start(plan);

    /// <summary>Has it exit. Its sessions should have ended.</summary>
    public void Close() => _lifetime.Close();

    /// <summary>Stops it now. Safe to call again, and the first cause counts.</summary>
    public void Fail(ErrorInfo cause) => _lifetime.End(cause);

    /// <summary>For a worker that has not obeyed: it is stopped once its other sessions have ended, or have had their time.</summary>
    public void GiveUp() => _lifetime.GiveUp();

    /// <summary>For a session that the worker has ended.</summary>
    public void Remove(IWorkerChannel session)
    {
        Channels.Remove(session);
        _lifetime.StopIfNothingIsLeft();
    }

    /// <summary>The start of a sentence about the worker.</summary>
    public string Describe() => _lifetime.Describe();

    public void NoteConnected() => _lifetime.NoteConnected();
}
