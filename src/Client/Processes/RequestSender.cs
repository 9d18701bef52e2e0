using AsyncDb.Callbacks;
using AsyncDb.Platform;
using AsyncDb.Protocol;
using AsyncDb.Requests;

namespace AsyncDb.Processes;

/// <summary>
/// Gathers frames and writes them to the worker. The caller's thread writes only what is sure to fit into the pipe, so
/// it never blocks; anything more is left to the link's writer thread.
/// </summary>
internal sealed class RequestSender(Lock gate) : IThreadPoolWorkItem, IDisposable
{
    private const int MaxRememberedText = 16 << 10;

    private readonly SemaphoreSlim _writerTurn = new(0);

    // The link's lock guards the fields below, and is never held during a write.
    private readonly Dictionary<string, TextSlot> _slotsByText = new(StringComparer.Ordinal);
    private readonly TextSlot?[] _slots = new TextSlot?[Wire.TextSlots];
    private int _nextSlot;
    private PipeEnd? _pipe;
    private FrameBuffer _filling = new();
    private FrameBuffer _writing = new();
    private bool _isWriting;
    private bool _isFlushQueued;
    private bool _isClosed;

    // The greeting is in the pipe before the first byte that is counted here.
    private long _knownRead = -Wire.MaxHelloBytes;

    /// <summary>How many bytes may have reached the worker. Needs the lock.</summary>
    public long HandedOver { get; private set; }

    // The members down to Flush need the lock.
    public void Attach(PipeEnd pipe) => _pipe = pipe;

    public void Append(Request request)
    {
        ref var dispatch = ref request.Dispatch;
        var text = request.CommentedText ?? request.Text;
        var isKnown = _slotsByText.TryGetValue(text, out dispatch.Slot);
        dispatch.Slot ??= Remember(text);

        Wire.WriteRequest(
            _filling, request.Type, dispatch.Id, dispatch.OldestUnanswered, request.Options, dispatch.Slot.Number, isKnown ? null : text, request.Payload);
        dispatch.EndOffset = HandedOver + _filling.Length;
    }

    public void AppendControl(FrameType type, Request request, long? number, ReadOnlySpan<byte> rest = default)
    {
        var frame = _filling.BeginFrame(type, request.Dispatch.Id);
        if (number is { } value)
        {
            _filling.WriteInt64(value);
        }

        _filling.WriteRaw(rest);
        _filling.EndFrame(frame);
    }

    /// <summary>An answer proves that the worker has read its request, and all before it.</summary>
    public void NoteAnswered(Request request) => _knownRead = Math.Max(_knownRead, request.Dispatch.EndOffset);

    /// <summary>Flushes from the back of the thread pool's queue, so that the callers ahead of it share the write.</summary>
    public void FlushSoon()
    {
        if (!_isFlushQueued)
        {
            _isFlushQueued = true;
            PoolWork.Queue(this);
        }
    }

    /// <summary>Call it without the lock.</summary>
    public void Flush()
    {
        if (TryBeginWrite())
        {
            WriteWhileAny(mayBlock: false);
        }
    }

    /// <summary>The writer thread's loop. It returns once the sender is disposed.</summary>
    public void RunWriter()
    {
        for (_writerTurn.Wait(); !Volatile.Read(ref _isClosed); _writerTurn.Wait())
        {
            WriteWhileAny(mayBlock: true);
        }
    }

    /// <summary>Closes the pipe, which tells the worker to stop whatever it is doing and exit.</summary>
    public void Dispose()
    {
        lock (gate)
        {
            _isClosed = true;
        }

        _pipe?.Dispose();
        _writerTurn.Release();
    }

    void IThreadPoolWorkItem.Execute()
    {
        lock (gate)
        {
            _isFlushQueued = false;
        }

        Flush();
    }

    private TextSlot Remember(string text)
    {
        if (text.Length > MaxRememberedText)
        {
            return new TextSlot(text, -1);
        }

        var number = _nextSlot;
        _nextSlot = (_nextSlot + 1) % _slots.Length;
        if (_slots[number] is { } oldest)
        {
            _slotsByText.Remove(oldest.Text);
        }

        return _slotsByText[text] = _slots[number] = new TextSlot(text, number);
    }

    private bool TryBeginWrite()
    {
        lock (gate)
        {
            var isFree = _filling.Length > 0 && !_isWriting && _pipe is not null;
            _isWriting |= isFree;
            return isFree;
        }
    }

    private void WriteWhileAny(bool mayBlock)
    {
        while (TryTakeBuffer(mayBlock))
        {
            var unwritten = _writing.Length - _pipe!.Write(_writing.Written);
            _writing.Clear();
            if (unwritten > 0)
            {
                // The worker has gone, which the reader will find. What it never got cannot have run.
                lock (gate)
                {
                    _isClosed = true;
                    HandedOver -= unwritten;
                }
            }
        }
    }

    private bool TryTakeBuffer(bool mayBlock)
    {
        lock (gate)
        {
            if (_filling.Length == 0 || _isClosed)
            {
                _isWriting = false;
                return false;
            }

            if (mayBlock || HandedOver + _filling.Length - _knownRead <= PipeEnd.SureCapacity)
            {
                (_writing, _filling) = (_filling, _writing);
                HandedOver += _writing.Length;
                return true;
            }
        }

        _writerTurn.Release();
        return false;
    }
}
