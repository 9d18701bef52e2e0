using System.Diagnostics;
using System.Runtime.InteropServices;
using AsyncDb.Worker.Requests;

namespace AsyncDb.Worker.Drivers.Sqlite;

/// <summary>Waits for another connection's lock as SQLite's own handler does, but stops for a cancel.</summary>
internal sealed unsafe class BusyHandler : IDisposable
{
    private const int LongestSleepMilliseconds = 3;

    private readonly nint _db;
    private readonly Interrupter _interrupter;
    private GCHandle _self;
    private long _waitStart;
    private bool _hasRefused;

    public BusyHandler(nint db, Interrupter interrupter, int timeoutMilliseconds)
    {
        (_db, _interrupter, TimeoutMilliseconds) = (db, interrupter, timeoutMilliseconds);
        _self = GCHandle.Alloc(this);
        Install();
    }

    public int TimeoutMilliseconds { get; set; }

    /// <summary>The last wait ended because the request was told to stop.</summary>
    public bool WasInterrupted { get; private set; }

    /// <summary>Set when a wait ends without the lock. SQLite reports some locks without any wait.</summary>
    public bool HasGivenUp { get; set; }

    /// <summary>Limits waits to <paramref name="milliseconds"/> until the result is disposed.</summary>
    public ShortWait Shorten(int milliseconds)
    {
        var shortened = new ShortWait(this, TimeoutMilliseconds);
        TimeoutMilliseconds = Math.Min(TimeoutMilliseconds, milliseconds);
        return shortened;
    }

    /// <summary>Pauses before another attempt at a lock. False if the time since <paramref name="start"/> is up, or for a cancel.</summary>
    public bool Pause(long start, int attempt)
    {
        WasInterrupted = _interrupter.IsRequested;
        if (WasInterrupted || Stopwatch.GetElapsedTime(start).TotalMilliseconds >= TimeoutMilliseconds)
        {
            HasGivenUp = true;
            return false;
        }

        Thread.Sleep(Math.Min(1 + (attempt / 16), LongestSleepMilliseconds));
        return true;
    }

    public void Install() => _ = NativeSqlite.SetBusyHandler(_db, &OnBusy, GCHandle.ToIntPtr(_self));

    /// <summary>Puts SQLite's handler in place, which is the one that <c>pragma busy_timeout</c> reads and writes.</summary>
    public void StepAside()
    {
        _hasRefused = false;
        _ = NativeSqlite.SetBusyTimeout(_db, TimeoutMilliseconds);
    }

    /// <summary>After a wait was given up, SQLite calls no handler until the next step, so a prepare would not wait to read the schema.</summary>
    public void Rearm()
    {
        if (_hasRefused)
        {
            _hasRefused = false;
            Install();
        }
    }

    public void Dispose() => _self.Free();

    [UnmanagedCallersOnly]
    private static int OnBusy(nint self, int attempt) => ((BusyHandler)GCHandle.FromIntPtr(self).Target!).Wait(attempt) ? 1 : 0;

    private bool Wait(int attempt)
    {
        _waitStart = attempt == 0 ? Stopwatch.GetTimestamp() : _waitStart;
        _hasRefused = !Pause(_waitStart, attempt);
        return !_hasRefused;
    }

    public readonly struct ShortWait(BusyHandler owner, int usualMilliseconds) : IDisposable
    {
        public void Dispose() => owner.TimeoutMilliseconds = usualMilliseconds;
    }
}
