namespace AsyncDb.Tests.Support;

/// <summary>Fails a fuzz test if this thread allocates more than a megabyte for one small input.</summary>
internal readonly struct AllocationBound(int input) : IDisposable
{
    private const long MostBytes = 1 << 20;

    private readonly long _before = GC.GetAllocatedBytesForCurrentThread();

    public void Dispose()
    {
        if (GC.GetAllocatedBytesForCurrentThread() - _before is > MostBytes and var bytes)
        {
            Assert.Fail($"Input {input} allocated {bytes} bytes.");
        }
    }
}
