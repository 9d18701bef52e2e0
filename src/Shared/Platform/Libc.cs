using System.Runtime.InteropServices;

namespace AsyncDb.Platform;

/// <summary>The calls used on Linux and macOS. Those for both take no variadic arguments, which Apple's arm64 passes differently.</summary>
internal static unsafe partial class Libc
{
    public const int Interrupted = 4;
    public const short Readable = 1;
    public const short Writable = 4;
    public const nint IgnoreSignal = 1;
    public const int SetPipeSize = 1031;

    private const string Library = "libc";

    /// <summary>SIGHUP, SIGINT, SIGQUIT and SIGTERM.</summary>
    public static ReadOnlySpan<int> StopSignals => [1, 2, 3, 15];

    public static int WouldBlock => OperatingSystem.IsLinux() ? 11 : 35;

    public static nuint CloseOnExec => OperatingSystem.IsLinux() ? 0x5451u : 0x20006601u;

    [LibraryImport(Library, EntryPoint = "read", SetLastError = true)]
    public static partial nint Read(int descriptor, byte* buffer, nint count);

    [LibraryImport(Library, EntryPoint = "write", SetLastError = true)]
    public static partial nint Write(int descriptor, byte* buffer, nint count);

    [LibraryImport(Library, EntryPoint = "poll")]
    public static partial int Poll(PollEntry* entries, nuint count, int milliseconds);

    [LibraryImport(Library, EntryPoint = "dup")]
    public static partial int Duplicate(int descriptor);

    [LibraryImport(Library, EntryPoint = "dup2")]
    public static partial int Duplicate(int descriptor, int target);

    [LibraryImport(Library, EntryPoint = "open")]
    public static partial int Open(byte* path, int flags);

    [LibraryImport(Library, EntryPoint = "close")]
    public static partial int Close(int descriptor);

    [LibraryImport(Library, EntryPoint = "ioctl")]
    public static partial int Control(int descriptor, nuint request);

    /// <summary>Linux only: the last argument is variadic.</summary>
    [LibraryImport(Library, EntryPoint = "fcntl")]
    public static partial int ControlFile(int descriptor, int command, int argument);

    [LibraryImport(Library, EntryPoint = "signal")]
    public static partial nint Signal(int signal, nint handler);

    [LibraryImport(Library, EntryPoint = "setpgid")]
    public static partial int SetProcessGroup(int process, int group);

    [LibraryImport(Library, EntryPoint = "sched_getscheduler")]
    public static partial int GetScheduler(int thread);

    [LibraryImport(Library, EntryPoint = "sched_setscheduler")]
    public static partial int SetScheduler(int thread, int policy, int* priority);

    [LibraryImport(Library, EntryPoint = "_exit")]
    public static partial void Exit(int code);

    public struct PollEntry
    {
        public int Descriptor;
        public short Wanted;
        public short Found;
    }
}
