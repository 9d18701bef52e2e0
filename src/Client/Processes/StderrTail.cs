using AsyncDb.Callbacks;
using AsyncDb.Platform;

namespace AsyncDb.Processes;

/// <summary>Drains a worker's stderr, so that printing never blocks it, and keeps the end for the crash message.</summary>
internal sealed class StderrTail
{
    private const int KeptBytes = 4096;
    private static readonly TimeSpan EndWait = TimeSpan.FromMilliseconds(300);

    private readonly byte[] _tail = new byte[KeptBytes];
    private Thread? _thread;
    private int _length;
    private bool _hasWaited;

    public void Start(PipeEnd pipe) => _thread = Threads.Start("AsyncDb stderr", () => Drain(pipe));

    /// <summary>Waits only briefly, and only once: a child of the worker may hold the pipe open.</summary>
    public void WaitForEnd()
    {
        if (!_hasWaited)
        {
            _hasWaited = true;
            _thread?.Join(EndWait);
        }
    }

    public string Read()
    {
        WaitForEnd();
        lock (_tail)
        {
            // Only a full buffer has been cut, perhaps inside a UTF-8 character, of which three bytes at most are left.
            var start = 0;
            while (_length == KeptBytes && start < 3 && _tail[start] is >= 0x80 and <= 0xBF)
            {
                start++;
            }

            return StandardStreams.Decode(_tail.AsSpan(start.._length)).Trim();
        }
    }

    private void Drain(PipeEnd pipe)
    {
        Span<byte> buffer = stackalloc byte[KeptBytes];
        while (pipe.Read(buffer) is > 0 and var count)
        {
            lock (_tail)
            {
                var kept = Math.Min(_length, KeptBytes - count);
                _tail.AsSpan(_length - kept, kept).CopyTo(_tail);
                buffer[..count].CopyTo(_tail.AsSpan(kept));
                _length = kept + count;
            }
        }
    }
}
