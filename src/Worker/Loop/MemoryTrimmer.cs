using AsyncDb.Platform;

namespace AsyncDb.Worker.Loop;

/// <summary>Gives back what large values left behind. An idle process allocates nothing, so nothing else would start a collection.</summary>
internal sealed class MemoryTrimmer
{
    private const long LeastGrowth = 16 << 20;

    // What the worker is known to need. It starts at about that of a fresh one.
    private long _needed = 48 << 20;

    public void TrimIfGrown()
    {
        // In proportion, since collecting takes long in a worker that holds much for good.
        var used = Environment.WorkingSet;
        if (used - _needed > Math.Max(LeastGrowth, _needed / 4))
        {
            GC.Collect(GC.MaxGeneration, GCCollectionMode.Aggressive, blocking: true, compacting: true);
            ChildProcess.TrimNativeHeap();
            _needed = Environment.WorkingSet;
        }
    }
}
