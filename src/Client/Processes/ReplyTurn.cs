using System.Diagnostics;
using System.Runtime.ExceptionServices;
using AsyncDb.Callbacks;
using AsyncDb.Platform;
using AsyncDb.Protocol;

namespace AsyncDb.Processes;

/// <summary>
/// A spell in which one thread of the thread pool does a busy link's whole round: it runs continuations, sends what they
/// asked for, polls for the replies and reads them. That saves two thread switches for each round trip.
/// <para>
/// It holds the right to read only while it runs none of the app's code. The reader thread watches, and takes the pipe back
/// as soon as one continuation has lasted a tick.
/// </para>
/// </summary>
internal sealed class ReplyTurn(WorkerLink link, PipeEnd pipe, Func<bool> read) : IThreadPoolWorkItem
{
    private const int Away = 0;
    private const int Reading = 1;
    private const int Over = 2;

    // Continuations that take longer than this on average are better spread over the cores.
    private static readonly long QuickContinuation = Stopwatch.Frequency / 100_000;

    private static int _turnsInProcess;

    [ThreadStatic]
    private static ReplyTurn? _onThisThread;

    private readonly object _watch = new();
    private int _state;
    private long _steps;
    private bool _isReadable;
    private ExceptionDispatchInfo? _failure;

    /// <summary>How many Tasks it has completed.</summary>
    public long Completed { get; private set; }

    /// <summary>Whether a continuation outstayed its welcome.</summary>
    public bool WasRevoked { get; private set; }

    /// <summary>Whether this thread is in the link's turn, and so is about to flush what it submits.</summary>
    public static bool IsRunningHere(WorkerLink link) => _onThisThread is { } turn && turn.Link == link && Volatile.Read(ref turn._state) != Over;

    private WorkerLink Link => link;

    /// <summary>Blocks the reader thread for the length of the turn. Throws what reading threw.</summary>
    public void Lend()
    {
        // The workers that are polled for need the other half of the cores.
        if (Interlocked.Increment(ref _turnsInProcess) <= Environment.ProcessorCount / 2)
        {
            ThreadPool.UnsafeQueueUserWorkItem(this, preferLocal: false);
            Watch();
        }

        Interlocked.Decrement(ref _turnsInProcess);
        _failure?.Throw();
    }

    void IThreadPoolWorkItem.Execute()
    {
        _onThisThread = this;
        var hasInput = HasInputOrOtherWork;
        while (Volatile.Read(ref _state) == Away && RunRound(hasInput))
        {
        }

        _onThisThread = null;
        link.Sender.Flush();
    }

    private void Watch()
    {
        lock (_watch)
        {
            for (var seen = Volatile.Read(ref _steps); Volatile.Read(ref _state) != Over; seen = Volatile.Read(ref _steps))
            {
                WasRevoked = !Monitor.Wait(_watch, 1) && Volatile.Read(ref _steps) == seen && Interlocked.CompareExchange(ref _state, Over, Away) == Away;
            }
        }
    }

    /// <summary>False if the turn is over.</summary>
    private bool RunRound(Func<bool> hasInput)
    {
        var wereQuick = RunContinuations();
        if (Interlocked.CompareExchange(ref _state, Reading, Away) != Away)
        {
            return false;
        }

        link.Sender.Flush();
        var goesOn = wereQuick && link.Queue.Sent.First is not null && AdaptivePoller.Watch(hasInput) && _isReadable && TryRead();
        Volatile.Write(ref _steps, _steps + 1);
        Volatile.Write(ref _state, goesOn ? Away : Over);
        if (!goesOn)
        {
            lock (_watch)
            {
                Monitor.Pulse(_watch);
            }
        }

        return goesOn;
    }

    private bool RunContinuations()
    {
        var allowedUntil = Stopwatch.GetTimestamp() + (8 * QuickContinuation);
        while (Volatile.Read(ref _state) == Away && link.Completer.ResolveNext())
        {
            Volatile.Write(ref _steps, _steps + 1);
            Completed++;
            allowedUntil += QuickContinuation;
            if (!link.Completer.IsEmpty && Stopwatch.GetTimestamp() > allowedUntil)
            {
                return false;
            }
        }

        return true;
    }

    private bool HasInputOrOtherWork() => (_isReadable = pipe.IsReadable()) || ThreadPool.PendingWorkItemCount > 1;

    private bool TryRead()
    {
        CallbackRunner.BarThisThread(true);
        try
        {
            return read();
        }
        catch (Exception exception)
        {
            _failure = ExceptionDispatchInfo.Capture(exception);
            return false;
        }
        finally
        {
            CallbackRunner.BarThisThread(false);
        }
    }
}
