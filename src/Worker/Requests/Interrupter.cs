using System.Diagnostics;
using AsyncDb.Protocol;

namespace AsyncDb.Worker.Requests;

/// <summary>
/// Brings a cancel to the database. The driver is interrupted only inside a region that it opens with
/// <see cref="Allow"/>, and leaving the region waits for an interrupt under way. So a cancel cannot hit a later
/// request, nor the rollback that cleans up after it.
/// </summary>
internal sealed class Interrupter
{
    // _gate guards _depth, _isRead, _source and _instead, and is held during an interrupt.
    private readonly Lock _gate = new();
    private int _depth;
    private bool _isRead;
    private CancellationTokenSource? _source;
    private volatile WorkerRequest? _current;
    private Action? _instead;
    private long _deadline;
    private long _limit;

    /// <summary>The request whose cancellation counts now.</summary>
    public WorkerRequest? Current { get => _current; set => _current = value; }

    /// <summary>The driver's way to stop what it is running. Called on another thread, at every tick until the region is left.</summary>
    public Action? Interrupt { get; set; }

    /// <summary>The driver's way to keep a session that does not stop from having any further effect. False if it has none.</summary>
    public Func<bool>? CutOff { get; set; }

    /// <summary>Whether the driver is running something that can be interrupted.</summary>
    public bool IsInRegion => Volatile.Read(ref _depth) > 0;

    /// <summary>A timestamp from which to interrupt though nothing was cancelled; zero for none. For batches.</summary>
    public long Deadline { get => Volatile.Read(ref _deadline); set => Volatile.Write(ref _deadline, value); }

    /// <summary>A timestamp from which the running statement counts as cancelled; zero for none. For a function's own timeouts.</summary>
    public long Limit { get => Volatile.Read(ref _limit); set => Volatile.Write(ref _limit, value); }

    public bool IsPastLimit => Limit is not 0 and var limit && Stopwatch.GetTimestamp() > limit;

    public bool IsCancelled => _current?.Stop == StopMode.Cancel || IsPastLimit;

    /// <summary>Whether what runs now should stop, for any reason.</summary>
    public bool IsRequested => IsCancelled
        || (_depth > 0 && _isRead && _current?.Stop == StopMode.Leave)
        || (Deadline is not 0 and var deadline && Stopwatch.GetTimestamp() > deadline);

    /// <summary>For the app's functions; ends with the region.</summary>
    public CancellationToken Token
    {
        get
        {
            lock (_gate)
            {
                return _depth == 0 ? new CancellationToken(IsCancelled) : (_source ??= new CancellationTokenSource()).Token;
            }
        }
    }

    /// <summary>The error of a request that was stopped and had no effect.</summary>
    public static ErrorInfo Cancellation(Outcome outcome) => new(ErrorKind.Database, outcome, "The request was cancelled.") { IsCancellation = true };

    public void ThrowIfCancelled()
    {
        if (IsCancelled)
        {
            throw new RequestException(Cancellation(Outcome.NotRun));
        }
    }

    /// <summary>Opens a region, or throws if the request is cancelled already.</summary>
    /// <param name="isRead">Whether to interrupt also when the client merely leaves a stream.</param>
    public Region Allow(bool isRead = false)
    {
        ThrowIfCancelled();
        return AllowUnderWay(isRead);
    }

    /// <summary>Opens a region for what has been sent, and so has to be read even if the request is cancelled already.</summary>
    public Region AllowUnderWay(bool isRead = false)
    {
        lock (_gate)
        {
            _isRead = _depth++ == 0 ? isRead : _isRead;
        }

        return new Region(this);
    }

    /// <summary>Opens a region in which no statement runs, and an interrupt calls <paramref name="action"/> in place of the driver's.</summary>
    public Region AllowInstead(Action action)
    {
        lock (_gate)
        {
            _depth++;
            _isRead = false;
            _instead = action;
        }

        return new Region(this);
    }

    public void InterruptIfRequested()
    {
        if (IsRequested)
        {
            lock (_gate)
            {
                // Asked again, since the session may have gone on to another request.
                if (IsRequested)
                {
                    InterruptNow();
                }
            }
        }
    }

    public void InterruptNow()
    {
        lock (_gate)
        {
            if (_depth > 0)
            {
                // The token's callbacks are the app's code, and must not hold up this thread.
                _ = _source?.CancelAsync();
                (_instead ?? Interrupt)?.Invoke();
            }
        }
    }

    private void Leave()
    {
        lock (_gate)
        {
            _source = --_depth == 0 ? null : _source;
            _instead = null;
        }
    }

    public readonly struct Region(Interrupter owner) : IDisposable
    {
        public void Dispose() => owner.Leave();
    }
}
