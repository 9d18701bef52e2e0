using System.Diagnostics;
using AsyncDb.Platform;
using AsyncDb.Protocol;

namespace AsyncDb.Processes;

/// <summary>
/// The reader thread's loop. While replies follow each other closely it lends the pipe to a <see cref="ReplyTurn"/>, and each
/// turn that does not pay doubles the wait for the next.
/// </summary>
internal sealed class ReplyPump(WorkerLink link, PipeEnd pipe, Func<bool> read)
{
    private const int CloseReadsToWarmUp = 8;
    private const int MaxPenalty = 8192;
    private const int CompletionsThatPay = 32;
    private const int CompletionsThatPayForAStall = 1024;

    private static readonly long CloseGap = AdaptivePoller.IsPossible ? Stopwatch.Frequency / 2000 : -1;

    private readonly AdaptivePoller _poller = new(pipe.IsReadable);
    private int _closeReads;
    private int _penalty;

    private bool IsHot => _closeReads > CloseReadsToWarmUp + _penalty;

    /// <summary>Returns at the end of the pipe.</summary>
    public void Run()
    {
        for (var isOpen = true; isOpen;)
        {
            var (start, wasHot) = (Stopwatch.GetTimestamp(), IsHot);
            _poller.Poll();
            isOpen = wasHot ? ReadAndLend(start) : Read(start);

            // A pool's links share the flag: one that cools clears it, and one that is still hot sets it again.
            if (IsHot || wasHot)
            {
                link.Notifier.IsHot = IsHot && isOpen;
            }
        }
    }

    private bool Read(long waitStart)
    {
        var isOpen = read();
        _closeReads = Stopwatch.GetTimestamp() - waitStart <= CloseGap ? Math.Min(_closeReads + 1, 2 * MaxPenalty) : 0;
        return isOpen;
    }

    private bool ReadAndLend(long waitStart)
    {
        // Held only once there is something to read: a cancel may complete a Task while this thread sleeps.
        if (!pipe.IsReadable())
        {
            return Read(waitStart);
        }

        link.Completer.Hold();
        try
        {
            var isOpen = Read(waitStart);
            if (isOpen && !link.Completer.IsEmpty)
            {
                var turn = new ReplyTurn(link, pipe, read);
                turn.Lend();
                var hasPaid = turn.Completed >= (turn.WasRevoked ? CompletionsThatPayForAStall : CompletionsThatPay);
                (_penalty, _closeReads) = hasPaid ? (0, _closeReads) : (Math.Min((2 * _penalty) + CloseReadsToWarmUp, MaxPenalty), 0);
            }

            return isOpen;
        }
        finally
        {
            link.Completer.Release();
            link.Sender.Flush();
        }
    }
}
