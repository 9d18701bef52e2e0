using System.Runtime.InteropServices;

namespace AsyncDb.Platform;

/// <summary>The calls used on Windows. Those that return an int return zero for failure.</summary>
internal static unsafe partial class Kernel32
{
    public const int StandardInput = -10;
    public const int StandardOutput = -11;
    public const int StandardError = -12;
    public const int SameAccess = 2;
    public const nint CurrentProcess = -1;

    private const string Library = "kernel32.dll";
    private const string Runtime = "ucrtbase.dll";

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
    public static partial int DuplicateHandle(nint sourceProcess, nint source, nint targetProcess, nint* target, int access, int inherit, int options);

    [LibraryImport(Library)]
    public static partial int TerminateProcess(nint process, int code);

    /// <summary>The C runtime's own descriptors, which native code prints to.</summary>
    [LibraryImport(Runtime, EntryPoint = "_dup2")]
    public static partial int DuplicateDescriptor(int descriptor, int target);
}
