using System.Diagnostics;
using AsyncDb.Platform;

namespace AsyncDb.Protocol;

/// <summary>
/// Watches a pipe for a moment before its reader goes to sleep, because waking a thread costs more than a small query.
/// Each poll that finds nothing doubles the number of waits that go without one.
/// </summary>
internal sealed class AdaptivePoller(PipeEnd pipe)
{
    private const int MaxSkips = 256;

    private static readonly long Budget = Environment.ProcessorCount > 1 ? Stopwatch.Frequency / 20_000 : 0;

    private int _penalty;
    private int _skips;

    /// <summary>Returns true if the pipe became readable within 50 microseconds.</summary>
    public bool Poll()
    {
        if (Budget == 0 || _skips-- > 0)
        {
            return false;
        }

        _skips = 0;
        var deadline = Stopwatch.GetTimestamp() + Budget;
        do
        {
            if (pipe.IsReadable())
            {
                _penalty /= 2;
                return true;
            }

            Thread.Yield();
        }
        while (Stopwatch.GetTimestamp() < deadline);

        _skips = _penalty;
        _penalty = Math.Min((2 * _penalty) + 1, MaxSkips);
        return false;
    }
}
