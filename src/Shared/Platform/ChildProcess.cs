using System.Runtime.InteropServices;
using Microsoft.Win32.SafeHandles;

namespace AsyncDb.Platform;

/// <summary>What a worker does to its own process.</summary>
internal static unsafe class ChildProcess
{
    /// <summary>
    /// Moves stdin and stdout to handles that no child inherits, and points stdout at stderr, so that a stray print or
    /// read cannot touch a frame.
    /// </summary>
    public static (PipeEnd Input, PipeEnd Output) TakeStandardStreams() => OperatingSystem.IsWindows() ? TakeOnWindows() : TakeOnUnix();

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

    private static (PipeEnd, PipeEnd) TakeOnUnix()
    {
        var pipes = (MoveDescriptor(0), MoveDescriptor(1));
        _ = Libc.Duplicate(2, 1);
        fixed (byte* path = "/dev/null\0"u8)
        {
            var nothing = Libc.Open(path, 0);
            _ = Libc.Duplicate(nothing, 0);
            _ = Libc.Close(nothing);
        }

        return pipes;
    }

    private static PipeEnd MoveDescriptor(int descriptor)
    {
        var copy = Libc.Duplicate(descriptor);
        _ = Libc.Control(copy, Libc.CloseOnExec);
        return new PipeEnd(new SafeFileHandle(copy, ownsHandle: false));
    }

    private static (PipeEnd, PipeEnd) TakeOnWindows()
    {
        var pipes = (MoveHandle(Kernel32.StandardInput), MoveHandle(Kernel32.StandardOutput));
        _ = Kernel32.DuplicateDescriptor(2, 1);
        _ = Kernel32.SetStdHandle(Kernel32.StandardOutput, Kernel32.GetStdHandle(Kernel32.StandardError));
        _ = Kernel32.SetStdHandle(Kernel32.StandardInput, 0);
        return pipes;
    }

    private static PipeEnd MoveHandle(int which)
    {
        nint copy;
        _ = Kernel32.DuplicateHandle(Kernel32.CurrentProcess, Kernel32.GetStdHandle(which), Kernel32.CurrentProcess, &copy, 0, 0, Kernel32.SameAccess);
        return new PipeEnd(new SafeFileHandle(copy, ownsHandle: false));
    }
}
