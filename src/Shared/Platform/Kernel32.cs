using System.Runtime.InteropServices;

namespace AsyncDb.Platform;

/// <summary>The calls used on Windows. Those that return an int return zero for failure.</summary>
internal static unsafe partial class Kernel32
{
    public const int StandardInput = -10;
    public const int StandardOutput = -11;
    public const int StandardError = -12;
    public const int Inherited = 1;
    public const int ProtectedFromClose = 2;
    public const int PowerThrottling = 4;
    public const int IgnoreTimerResolution = 4;
    public const nint CurrentProcess = -1;

    private const string Library = "kernel32.dll";

    [LibraryImport(Library)]
    public static partial int ReadFile(nint file, byte* buffer, int count, int* read, nint overlapped);

    [LibraryImport(Library)]
    public static partial int WriteFile(nint file, byte* buffer, int count, int* written, nint overlapped);

    [LibraryImport(Library)]
    public static partial int PeekNamedPipe(nint pipe, byte* buffer, int count, int* read, int* available, int* leftInMessage);

    [LibraryImport(Library)]
    public static partial nint GetStdHandle(int which);

    [LibraryImport(Library)]
    public static partial int SetStdHandle(int which, nint handle);

    [LibraryImport(Library)]
    public static partial int SetHandleInformation(nint handle, int mask, int flags);

    [LibraryImport(Library)]
    public static partial int SetConsoleOutputCP(int codePage);

    [LibraryImport(Library)]
    public static partial int SetProcessInformation(nint process, int kind, void* information, int size);

    [LibraryImport(Library)]
    public static partial int TerminateProcess(nint process, int code);

    /// <summary>What timeBeginPeriod calls, without its multimedia library. In units of 100 ns; zero means success.</summary>
    [LibraryImport("ntdll.dll", EntryPoint = "NtSetTimerResolution")]
    public static partial int SetTimerResolution(int wanted, byte isSet, int* granted);

    public struct Throttling
    {
        public int Version;
        public int Controlled;
        public int TurnedOn;
    }
}
