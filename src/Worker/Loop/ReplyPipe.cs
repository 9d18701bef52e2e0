using AsyncDb.Platform;
using AsyncDb.Protocol;
using AsyncDb.Worker.Requests;

namespace AsyncDb.Worker.Loop;

/// <summary>Gathers the frames of all sessions, so that many share one write. For any thread.</summary>
/// <param name="pipe">To the client.</param>
/// <param name="onBroken">Called when the client has closed its end.</param>
internal sealed class ReplyPipe(PipeEnd pipe, Action onBroken) : IReplySink
{
    private const int FlushAtBytes = 16 << 10;
    private static readonly TimeSpan SealWait = TimeSpan.FromMilliseconds(200);

    // _gate guards _filling and _posted. It is never held during a write, so sessions go on posting meanwhile.
    private readonly Lock _gate = new();
    private FrameBuffer _filling = new();
    private long _posted;

    // _writeGate guards _writing and _sent, and is taken first.
    private readonly Lock _writeGate = new();
    private FrameBuffer _writing = new();
    private long _sent;

    // The ticker's own.
    private long _postedAtLastTick;

    public void Greet()
    {
        var hello = new FrameBuffer();
        Wire.WriteHello(hello, FrameType.WorkerHello);
        pipe.Write(hello.Written);
    }

    public void Post(FrameType type, long number, int session, ReadOnlySpan<byte> fields = default, ReadOnlySpan<byte> rest = default)
    {
        bool isFull;
        lock (_gate)
        {
            _filling.WriteFrame(type, number, session, fields, rest);
            Volatile.Write(ref _posted, _posted + 1);
            isFull = _filling.Length >= FlushAtBytes;
        }

        if (isFull)
        {
            Flush();
        }
    }

    public void Flush() => FlushThrough(Volatile.Read(ref _posted));

    /// <summary>Sends frames that were here at the last tick too, so that a slow request does not hold back finished ones.</summary>
    public void FlushIfStale()
    {
        FlushThrough(_postedAtLastTick);
        _postedAtLastTick = Volatile.Read(ref _posted);
    }

    /// <summary>Leaves the pipe to this thread for good, so that no session gets past its next flush to another effect.</summary>
    public bool Seal() => _writeGate.TryEnter(SealWait);

    private void FlushThrough(long frame)
    {
        // A thread that writes part after part may keep the lock, but then it sends this thread's frames too.
        while (Volatile.Read(ref _sent) < frame)
        {
            if (_writeGate.TryEnter(millisecondsTimeout: 1))
            {
                WriteUnlessSent(frame);
                _writeGate.Exit();
            }
        }
    }

    private void WriteUnlessSent(long frame)
    {
        if (_sent >= frame)
        {
            return;
        }

        long posted;
        lock (_gate)
        {
            (_writing, _filling) = (_filling, _writing);
            posted = _posted;
        }

        var isBroken = pipe.Write(_writing.Written) < _writing.Length;
        _writing.Clear();
        if (isBroken)
        {
            onBroken();
        }

        Volatile.Write(ref _sent, posted);
    }
}
