using System.Runtime.InteropServices;

namespace AsyncDb.Platform;

/// <summary>What a worker does to its own process.</summary>
internal static unsafe class ChildProcess
{
    /// <summary>Leaves Ctrl+C, and the signals that stop a whole service, to the app, which may still have work to finish.</summary>
    public static void LeaveSignalsToApp()
    {
        // On Windows the worker is started with a console of its own.
        if (OperatingSystem.IsWindows())
        {
            return;
        }

        // A handler that does nothing, since programs that a function starts would inherit an ignored signal.
        var handler = NativeLibrary.TryGetExport(NativeLibrary.GetMainProgramHandle(), "getpid", out var harmless) ? harmless : Libc.IgnoreSignal;
        foreach (var signal in Libc.StopSignals)
        {
            _ = Libc.Signal(signal, handler);
        }

        _ = Libc.SetProcessGroup(0, 0);
    }

    /// <summary>
    /// On Linux, keeps this thread and those that it starts from pushing whoever wakes them off a core. Their share of the
    /// processor stays the same. A policy that the administrator has chosen is left alone.
    /// </summary>
    public static void WakeWithoutPreempting()
    {
        const int Normal = 0, Batch = 3;
        if (OperatingSystem.IsLinux() && Libc.GetScheduler(0) == Normal)
        {
            var priority = 0;
            _ = Libc.SetScheduler(0, Batch, &priority);
        }
    }

    /// <summary>Returns to the system what native code has freed, where the C library would keep it.</summary>
    public static void TrimNativeHeap()
    {
        if (OperatingSystem.IsLinux() && NativeLibrary.TryGetExport(NativeLibrary.GetMainProgramHandle(), "malloc_trim", out var trim))
        {
            _ = ((delegate* unmanaged<nuint, int>)trim)(0);
        }
    }

    /// <summary>Ends the process without running exit handlers, which the app's code could have made hang.</summary>
    public static void ExitNow(int code)
    {
        if (OperatingSystem.IsWindows())
        {
            _ = Kernel32.TerminateProcess(Kernel32.CurrentProcess, code);
        }
        else
        {
            Libc.Exit(code);
        }
    }
}
