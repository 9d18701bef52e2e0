using AsyncDb.Platform;

namespace AsyncDb.Worker.Loop;

/// <summary>Gives back what large values left behind. An idle process allocates nothing, so nothing else would start a collection.</summary>
internal sealed class MemoryTrimmer
{
    private const long LeastGrowth = 16 << 20;
    private const long FreshWorker = 48 << 20;

    // What the worker is known to hold for good.
    private long _needed = FreshWorker;

    /// <param name="isStillIdle">If not, what is left after the collection may belong to a request.</param>
    public void TrimIfGrown(Func<bool> isStillIdle)
    {
        var used = Environment.WorkingSet;
        _needed = Math.Clamp(used, FreshWorker, _needed);

        // In proportion, since collecting takes long in a worker that holds much.
        if (used - _needed > Math.Max(LeastGrowth, _needed / 4))
        {
            GC.Collect(GC.MaxGeneration, GCCollectionMode.Aggressive, blocking: true, compacting: true);
            ChildProcess.TrimNativeHeap();
            var left = Environment.WorkingSet;
            _needed = isStillIdle() ? Math.Max(left, FreshWorker) : _needed;
        }
    }
}
