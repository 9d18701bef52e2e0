namespace AsyncDb.Platform;

/// <summary>Windows ends a wait only at a beat of its timer, which comes every 15.6 ms unless the process asks for more.</summary>
internal static unsafe class SystemTimer
{
    /// <summary>Asks for a beat every millisecond, or gives that up, since it costs power. A refusal costs only time.</summary>
    public static void SetFine(bool isFine)
    {
        if (!OperatingSystem.IsWindows())
        {
            return;
        }

        // Windows 11 may otherwise ignore what a process without a visible window asks for.
        var throttling = new Kernel32.Throttling { Version = 1, Controlled = isFine ? Kernel32.IgnoreTimerResolution : 0 };
        _ = Kernel32.SetProcessInformation(Kernel32.CurrentProcess, Kernel32.PowerThrottling, &throttling, sizeof(Kernel32.Throttling));

        int granted;
        _ = Kernel32.SetTimerResolution((int)TimeSpan.TicksPerMillisecond, isFine ? (byte)1 : (byte)0, &granted);
    }
}
