using System.Runtime.InteropServices;
using System.Text;
using System.Text.Unicode;
using Microsoft.Win32.SafeHandles;

namespace AsyncDb.Platform;

/// <summary>A worker's stdin, stdout and stderr.</summary>
internal static unsafe class StandardStreams
{
    /// <summary>
    /// Keeps the two pipes where no child inherits them, empties stdin and points stdout at stderr, so that a stray print or
    /// read cannot touch a frame. What is printed from then on is UTF-8, as the app expects.
    /// </summary>
    public static (PipeEnd Input, PipeEnd Output) Take()
    {
        var pipes = OperatingSystem.IsWindows() ? TakeOnWindows() : TakeOnUnix();
        if (OperatingSystem.IsWindows() || LocaleNamesOtherEncoding())
        {
            PrintUtf8();
        }

        return pipes;
    }

    /// <summary>
    /// Reads what a worker has printed. On Windows, a line that is not UTF-8 is in the system's code page: native code
    /// uses that, and so does the crash report of a process without a console.
    /// </summary>
    public static string Decode(ReadOnlySpan<byte> printed)
    {
        var lines = new List<string>();
        foreach (var range in printed.Split((byte)'\n'))
        {
            var line = printed[range];
            fixed (byte* start = line)
            {
                lines.Add(Utf8.IsValid(line) ? Encoding.UTF8.GetString(line) : Marshal.PtrToStringAnsi((nint)start, line.Length));
            }
        }

        return string.Join('\n', lines);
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
        var pipes = (KeepHandle(Kernel32.StandardInput), KeepHandle(Kernel32.StandardOutput));

        // Each C runtime has descriptors of its own, which it makes from the standard handles when it is loaded.
        // So both are loaded before either changes those.
        var (current, legacy) = (LoadSystemLibrary("ucrtbase.dll"), LoadSystemLibrary("msvcrt.dll"));
        _ = RedirectDescriptors(legacy);
        _ = Kernel32.SetStdHandle(Kernel32.StandardInput, RedirectDescriptors(current));
        _ = Kernel32.SetStdHandle(Kernel32.StandardOutput, Kernel32.GetStdHandle(Kernel32.StandardError));

        // For the runtime's own crash report, and programs that a function starts. The console is not the app's.
        _ = Kernel32.SetConsoleOutputCP(Encoding.UTF8.CodePage);
        return pipes;
    }

    // Each C runtime tries to close it, and the second would hit whatever had been given its number meanwhile.
    private static PipeEnd KeepHandle(int which)
    {
        var handle = Kernel32.GetStdHandle(which);
        _ = Kernel32.SetHandleInformation(handle, Kernel32.Inherited | Kernel32.ProtectedFromClose, Kernel32.ProtectedFromClose);
        return new PipeEnd(new SafeFileHandle(handle, ownsHandle: false));
    }

    private static nint LoadSystemLibrary(string name) =>
        NativeLibrary.Load(name, typeof(StandardStreams).Assembly, DllImportSearchPath.System32);

    /// <summary>Gives the handle behind the new descriptor 0.</summary>
    private static nint RedirectDescriptors(nint runtime)
    {
        var open = (delegate* unmanaged[Cdecl]<byte*, int, int>)NativeLibrary.GetExport(runtime, "_open");
        var duplicate = (delegate* unmanaged[Cdecl]<int, int, int>)NativeLibrary.GetExport(runtime, "_dup2");
        var close = (delegate* unmanaged[Cdecl]<int, int>)NativeLibrary.GetExport(runtime, "_close");
        var handleOf = (delegate* unmanaged[Cdecl]<int, nint>)NativeLibrary.GetExport(runtime, "_get_osfhandle");
        fixed (byte* path = "NUL\0"u8)
        {
            // A C runtime ends the process when it is given a bad descriptor.
            if (open(path, 0) is >= 0 and var nothing)
            {
                _ = duplicate(nothing, 0);
                _ = close(nothing);
            }
        }

        _ = duplicate(2, 1);
        return handleOf(0);
    }

    // The variables that .NET takes the console's encoding from. Without any it uses UTF-8, and the console need not be loaded.
    private static bool LocaleNamesOtherEncoding()
    {
        return Names("LC_ALL") || Names("LC_MESSAGES") || Names("LANG");

        static bool Names(string variable) => Environment.GetEnvironmentVariable(variable) is { } locale
            && locale.Contains('.', StringComparison.Ordinal) && !locale.Contains(".utf", StringComparison.OrdinalIgnoreCase);
    }

    // Console.OutputEncoding cannot be set in the worker of a desktop app, which has no console.
    private static void PrintUtf8()
    {
        var writer = TextWriter.Synchronized(new StreamWriter(Console.OpenStandardError(), new UTF8Encoding(false)) { AutoFlush = true });
        Console.SetError(writer);
        Console.SetOut(writer);
    }
}
