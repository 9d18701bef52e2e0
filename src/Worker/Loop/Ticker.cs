using AsyncDb.Platform;

namespace AsyncDb.Worker.Loop;

/// <summary>A thread that ticks every millisecond while any session works, and sleeps while all rest.</summary>
/// <param name="tick">What has to go on beside a slow request.</param>
/// <param name="isIdle">Whether the worker holds no request, nor part of one.</param>
internal sealed class Ticker(Action tick, Func<bool> isIdle)
{
    private const int QuickTicks = 100;
    private const int SlowTickMilliseconds = 3;
    private const int IdleMilliseconds = 500;

    private readonly MemoryTrimmer _trimmer = new();
    private readonly Doorbell _resumed = new();
    private readonly Doorbell _hurried = new();
    private int _atWork;

    /// <summary>How many sessions are not resting.</summary>
    public int AtWork => Volatile.Read(ref _atWork);

    public void Start() => new Thread(Run) { IsBackground = true, Name = "AsyncDb ticker" }.UnsafeStart();

    /// <summary>A session is about to block until the client sends something, or has ended.</summary>
    public void Rest() => Interlocked.Decrement(ref _atWork);

    /// <summary>A session has started, or has rested.</summary>
    public void Resume()
    {
        Interlocked.Increment(ref _atWork);
        _resumed.Ring();
    }

    public void TickNow()
    {
        _hurried.Ring();
        _resumed.Ring();
    }

    private void Run()
    {
        var (resumes, hurries, ticksSinceResume) = (0L, 0L, 0);
        SystemTimer.SetFine(true);
        while (true)
        {
            // Only a rest that has lasted a whole tick puts this thread to sleep, or each request would have to wake it.
            if (AtWork == 0 && _resumed.Rings == resumes)
            {
                Sleep(resumes);
            }

            ticksSinceResume = _resumed.Rings == resumes ? Math.Min(ticksSinceResume + 1, QuickTicks) : 0;
            resumes = _resumed.Rings;
            _hurried.Wait(hurries, ticksSinceResume < QuickTicks ? 1 : SlowTickMilliseconds);
            hurries = _hurried.Rings;
            tick();
        }
    }

    private void Sleep(long resumes)
    {
        if (_resumed.Wait(resumes, IdleMilliseconds))
        {
            return;
        }

        SystemTimer.SetFine(false);
        if (isIdle())
        {
            _trimmer.TrimIfGrown(() => _resumed.Rings == resumes);
        }

        _resumed.Wait(resumes);
        SystemTimer.SetFine(true);
    }
}
