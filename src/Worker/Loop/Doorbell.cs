namespace AsyncDb.Worker.Loop;

/// <summary>Lets one thread sleep until another rings. A ring costs no lock unless the thread is asleep.</summary>
internal sealed class Doorbell
{
    private readonly object _gate = new();
    private long _rings;
    private bool _isAsleep;

    /// <summary>Read it before testing what you wait for.</summary>
    public long Rings => Volatile.Read(ref _rings);

    public void Ring()
    {
        Interlocked.Increment(ref _rings);
        if (Volatile.Read(ref _isAsleep) && Interlocked.Exchange(ref _isAsleep, false))
        {
            lock (_gate)
            {
                Monitor.Pulse(_gate);
            }
        }
    }

    /// <summary>Returns true once <see cref="Rings"/> has passed <paramref name="seen"/>, or false when the time is up.</summary>
    public bool Wait(long seen, int milliseconds = Timeout.Infinite)
    {
        lock (_gate)
        {
            do
            {
                Interlocked.Exchange(ref _isAsleep, true);
            }
            while (Rings == seen && Monitor.Wait(_gate, milliseconds));

            _isAsleep = false;
            return Rings != seen;
        }
    }
}
