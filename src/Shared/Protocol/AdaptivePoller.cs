using System.Diagnostics;

namespace AsyncDb.Protocol;

/// <summary>
/// Watches for input for a moment before its reader goes to sleep, because waking a thread costs more than a small query.
/// Each poll that finds nothing in time doubles the number of waits that go without one.
/// </summary>
internal sealed class AdaptivePoller(Func<bool> hasInput)
{
    private const int MaxSkips = 1024;

    private static readonly long Budget = Stopwatch.Frequency / 2500;

    private int _penalty;
    private int _skips;

    /// <summary>On one core, polling only delays what is polled for.</summary>
    public static bool IsPossible => Environment.ProcessorCount > 1;

    /// <summary>Returns true as soon as <paramref name="condition"/> does, and false after 400 microseconds.</summary>
    public static bool Watch(Func<bool> condition)
    {
        var deadline = Stopwatch.GetTimestamp() + Budget;
        while (!condition())
        {
            // Lets the thread run that this one is waiting for. On a busy machine that takes long, and counts as a miss.
            Thread.Yield();
            if (Stopwatch.GetTimestamp() > deadline)
            {
                return false;
            }
        }

        return true;
    }

    /// <summary>Returns true if input came in time.</summary>
    public bool Poll()
    {
        if (!IsPossible || _skips > 0)
        {
            _skips = Math.Max(_skips - 1, 0);
            return false;
        }

        if (Watch(hasInput))
        {
            _penalty -= (_penalty + 15) / 16;
            return true;
        }

        _skips = _penalty;
        _penalty = Math.Min((2 * _penalty) + 1, MaxSkips);
        return false;
    }
}
