namespace AsyncDb.Worker.Loop;

/// <summary>A thread that ticks every millisecond while the executor works, and sleeps while it rests.</summary>
internal sealed class Ticker(EmergencyExit exit)
{
    private const int TicksPerMemoryCheck = 8;
    private const int QuickTicks = 100;
    private const int SlowTickMilliseconds = 3;
    private const int IdleMilliseconds = 500;

    private readonly MemoryTrimmer _trimmer = new();

    // _gate guards the fields below, and no other lock is taken under it.
    private readonly object _gate = new();
    private bool _executorRests;
    private bool _executorIsIdle;
    private bool _isAsleep;
    private bool _tickNow;
    private int _ticksSinceRest;

    /// <summary>Zero for no limit.</summary>
    public long MemoryLimitBytes { get; set; }

    public void Start(Action tick) => new Thread(() => Run(tick)) { IsBackground = true, Name = "AsyncDb ticker" }.UnsafeStart();

    /// <summary>The executor is about to block until the client sends something.</summary>
    /// <param name="isIdle">Whether the worker holds no request, nor part of one.</param>
    public void Rest(bool isIdle)
    {
        lock (_gate)
        {
            _executorRests = true;
            _executorIsIdle = isIdle;
        }
    }

    public void Resume()
    {
        lock (_gate)
        {
            _executorRests = false;
            _ticksSinceRest = 0;
            if (_isAsleep)
            {
                _isAsleep = false;
                Monitor.Pulse(_gate);
            }
        }
    }

    public void TickNow()
    {
        lock (_gate)
        {
            _tickNow = true;
            Monitor.Pulse(_gate);
        }
    }

    private void Run(Action tick)
    {
        for (var count = 0L; ; count++)
        {
            if (!WaitForTick(IdleMilliseconds))
            {
                _trimmer.TrimIfGrown(IsUndisturbed);
                WaitForTick(Timeout.Infinite);
            }

            tick();
            if (MemoryLimitBytes > 0 && count % TicksPerMemoryCheck == 0 && Environment.WorkingSet > MemoryLimitBytes)
            {
                exit.Fail(ErrorKind.Limit, $"The worker stopped because it used more than the {MemoryLimitBytes} bytes of WorkerTemplate.MemoryLimitBytes.");
            }
        }
    }

    private bool IsUndisturbed()
    {
        lock (_gate)
        {
            return _isAsleep;
        }
    }

    /// <summary>False if the executor has been idle for all of <paramref name="idleMilliseconds"/>.</summary>
    private bool WaitForTick(int idleMilliseconds)
    {
        lock (_gate)
        {
            // Only a rest that has lasted a whole tick puts this thread to sleep, or each request would have to wake it.
            while (_executorRests && _ticksSinceRest > 0 && !_tickNow)
            {
                _isAsleep = true;
                if (!Monitor.Wait(_gate, _executorIsIdle ? idleMilliseconds : Timeout.Infinite) && _isAsleep)
                {
                    return false;
                }
            }

            _isAsleep = false;
            _ticksSinceRest = _tickNow ? 0 : Math.Min(_ticksSinceRest + 1, QuickTicks);
            if (!_tickNow)
            {
                Monitor.Wait(_gate, _ticksSinceRest < QuickTicks ? 1 : SlowTickMilliseconds);
            }

            _tickNow = false;
            return true;
        }
    }
}
