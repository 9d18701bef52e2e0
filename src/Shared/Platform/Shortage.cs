using System.ComponentModel;

namespace AsyncDb.Platform;

/// <summary>A lack of threads, processes, descriptors or memory, which may pass.</summary>
internal static class Shortage
{
    /// <summary>The runtime reports each of these as a lack of memory.</summary>
    public const string OfThreads = "the process has no free thread, file descriptor or memory";

    private const int NoMemory = 12;
    private const int SystemFileLimit = 23;
    private const int ProcessFileLimit = 24;
    private const int WindowsFileLimit = 4;
    private const int WindowsNoMemory = 8;
    private const int WindowsNoResources = 1450;
    private const int WindowsCommitLimit = 1455;

    public static bool IsCauseOf(Exception error) =>
        error is OutOfMemoryException or ThreadStartException || (error is Win32Exception native && IsCode(native.NativeErrorCode));

    private static bool IsCode(int code) => OperatingSystem.IsWindows()
        ? code is WindowsFileLimit or WindowsNoMemory or WindowsNoResources or WindowsCommitLimit
        : code is NoMemory or SystemFileLimit or ProcessFileLimit || code == Libc.WouldBlock;
}
