using System.IO.Pipes;
using System.Runtime.InteropServices;
using Microsoft.Win32.SafeHandles;

namespace AsyncDb.Platform;

/// <summary>
/// One end of an anonymous pipe, used with blocking system calls only. Disposing it during a call closes it when that
/// call returns, so a descriptor is never reused under a reader.
/// </summary>
internal sealed unsafe class PipeEnd(SafeHandle handle) : IDisposable
{
    /// <summary>What a pipe holds on every system, so that a write within it never waits.</summary>
    public const int SureCapacity = 4096;

    private const int BulkBytes = 24 << 10;
    private const int WideCapacity = 256 << 10;

    private bool _wasWidened;

    /// <summary>Takes over one of a child process's redirected streams.</summary>
    public static PipeEnd From(Stream stream) => new(stream is PipeStream pipe ? pipe.SafePipeHandle : ((FileStream)stream).SafeFileHandle);

    /// <summary>An end that has nothing to read and takes nothing.</summary>
    public static PipeEnd Closed()
    {
        var nothing = new SafeFileHandle();
        nothing.Dispose();
        return new PipeEnd(nothing);
    }

    /// <summary>Waits for bytes. Returns zero at the end of the stream, however it ended.</summary>
    public int Read(Span<byte> buffer)
    {
        using var use = new Use(handle);
        fixed (byte* start = buffer)
        {
            return use.IsOpen ? Transfer(use.Value, start, buffer.Length, reading: true) : 0;
        }
    }

    /// <summary>Returns how many bytes were written: all of them, unless the other end is closed.</summary>
    public int Write(ReadOnlySpan<byte> bytes)
    {
        using var use = new Use(handle);
        if (bytes.Length >= BulkBytes && !_wasWidened && use.IsOpen && OperatingSystem.IsLinux())
        {
            // Only for bulk, since Linux limits the size of all of a user's pipes together. A refusal does no harm.
            _wasWidened = true;
            _ = Libc.ControlFile((int)use.Value, Libc.SetPipeSize, WideCapacity);
        }

        var total = 0;
        fixed (byte* start = bytes)
        {
            while (use.IsOpen && total < bytes.Length && Transfer(use.Value, start + total, bytes.Length - total, reading: false) is > 0 and var count)
            {
                total += count;
            }
        }

        return total;
    }

    /// <summary>Whether <see cref="Read"/> would return at once. Only for the thread whose turn it is to read.</summary>
    public bool IsReadable()
    {
        using var use = new Use(handle);
        return !use.IsOpen || (OperatingSystem.IsWindows() ? PeekOnWindows(use.Value) : Poll((int)use.Value, Libc.Readable, 0));
    }

    public void Dispose() => handle.Dispose();

    private static int Transfer(nint pipe, byte* bytes, int count, bool reading)
    {
        if (OperatingSystem.IsWindows())
        {
            return TransferOnWindows(pipe, bytes, count, reading);
        }

        while (true)
        {
            var done = reading ? Libc.Read((int)pipe, bytes, count) : Libc.Write((int)pipe, bytes, count);
            if (done >= 0)
            {
                return (int)done;
            }

            var error = Marshal.GetLastPInvokeError();
            if (error == Libc.WouldBlock)
            {
                // A wrapper command may have made the pipe non-blocking.
                Poll((int)pipe, reading ? Libc.Readable : Libc.Writable, -1);
            }
            else if (error != Libc.Interrupted)
            {
                return 0;
            }
        }
    }

    private static bool Poll(int descriptor, short wanted, int milliseconds)
    {
        var entry = new Libc.PollEntry { Descriptor = descriptor, Wanted = wanted };
        return Libc.Poll(&entry, 1, milliseconds) > 0;
    }

    private static int TransferOnWindows(nint pipe, byte* bytes, int count, bool reading)
    {
        int done;
        var succeeded = reading ? Kernel32.ReadFile(pipe, bytes, count, &done, 0) : Kernel32.WriteFile(pipe, bytes, count, &done, 0);
        return succeeded == 0 ? 0 : done;
    }

    private static bool PeekOnWindows(nint pipe)
    {
        int available;
        return Kernel32.PeekNamedPipe(pipe, null, 0, null, &available, null) == 0 || available > 0;
    }

    /// <summary>Keeps the handle open for one call.</summary>
    private readonly ref struct Use
    {
        private readonly SafeHandle _handle;

        public Use(SafeHandle handle)
        {
            _handle = handle;
            var isOpen = false;
            try
            {
                handle.DangerousAddRef(ref isOpen);
            }
            catch (ObjectDisposedException)
            {
                // Closed by the failure path: the caller sees the end of the stream.
            }

            IsOpen = isOpen;
        }

        public bool IsOpen { get; }

        public nint Value => _handle.DangerousGetHandle();

        public void Dispose()
        {
            if (IsOpen)
            {
                _handle.DangerousRelease();
            }
        }
    }
}
