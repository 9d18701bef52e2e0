namespace AsyncDb.Platform;

internal static class ExitCodes
{
    private const int SignalBase = 128;
    private const int LastSignal = 64;

    /// <summary>Whether a process was ended by one of the signals that ask an app to stop.</summary>
    public static bool IsStopSignal(int code) => !OperatingSystem.IsWindows() && Libc.StopSignals.Contains(code - SignalBase);

    /// <summary>Completes the sentence "The worker ...".</summary>
    public static string Describe(int code)
    {
        if (OperatingSystem.IsWindows())
        {
            return code < 0 ? $"crashed with exit code 0x{code:X8}" : $"exited with code {code}";
        }

        // .NET reports death by a signal as the shell does.
        var signal = code - SignalBase;
        var name = signal switch
        {
            1 => "SIGHUP, ",
            2 => "SIGINT, ",
            4 => "SIGILL, ",
            6 => "SIGABRT, ",
            9 => "SIGKILL, ",
            11 => "SIGSEGV, ",
            15 => "SIGTERM, ",
            _ => string.Empty,
        };
        return signal is > 0 and <= LastSignal ? $"was ended by signal {signal} ({name}exit code {code})" : $"exited with code {code}";
    }
}
