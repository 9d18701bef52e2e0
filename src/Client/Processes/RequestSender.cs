using AsyncDb.Callbacks;
using AsyncDb.Platform;
using AsyncDb.Protocol;
using AsyncDb.Requests;

namespace AsyncDb.Processes;

/// <summary>
/// Gathers the frames of all of a worker's channels, and writes them. The caller's thread writes only what is sure to fit into
/// the pipe, so it never blocks; anything more is left to the writer thread. For any thread.
/// </summary>
internal sealed class RequestSender : IThreadPoolWorkItem, IDisposable
{
    private readonly SemaphoreSlim _writerTurn = new(0);

    // _gate guards the fields below, and is never held during a write. No other lock is taken under it.
    private readonly Lock _gate = new();
    private readonly TextSlots _texts = new();
    private readonly Queue<Upload> _uploads = new();
    private long _lastUpload;
    private PipeEnd? _pipe;
    private FrameBuffer _filling = new();
    private FrameBuffer _writing = new();
    private long _handedOver;
    private bool _isWriting;
    private bool _isClosed;

    private bool _isFlushQueued;

    // The greeting is in the pipe before the first byte that is counted here.
    private long _knownRead = -Wire.MaxHelloBytes;

    /// <summary>Nothing is written before this.</summary>
    public void Attach(PipeEnd? pipe)
    {
        lock (_gate)
        {
            _pipe = pipe;
        }
    }

    /// <summary>Whether all of a request's bytes may have reached the worker.</summary>
    public bool HasHandedOver(Request request)
    {
        lock (_gate)
        {
            return request.Dispatch.EndOffset is > 0 and var end && end <= _handedOver;
        }
    }

    public void Append(Request request, int session)
    {
        var dispatch = request.Dispatch;
        var header = new RequestHeader(request.Type, dispatch.Id, session, dispatch.OldestUnanswered, request.Options);
        var text = request.CommentedText ?? request.Text;
        var isLarge = Parts.AreNeededFor(request.Payload.Length) && request.Type != FrameType.Connect;
        lock (_gate)
        {
            var isKnown = _texts.TryFind(text, out var slot);
            Wire.WriteRequest(_filling, header, slot, isKnown ? null : text, isLarge ? default : request.Payload, isLarge ? request.Payload.Length : 0);
            if (isLarge)
            {
                _uploads.Enqueue(new Upload(++_lastUpload, request.Payload, dispatch));
            }
            else
            {
                dispatch.EndOffset = _handedOver + _filling.Length;
            }
        }
    }

    public void AppendInput(Request request, int session, ReadOnlySpan<byte> chunk)
    {
        var large = Parts.AreNeededFor(chunk.Length) ? chunk.ToArray() : null;
        lock (_gate)
        {
            var frame = _filling.BeginFrame(FrameType.Input, request.Dispatch.Id, session);
            _filling.WriteInt64(large?.Length ?? 0);
            _filling.WriteRaw(large is null ? chunk : default);
            _filling.EndFrame(frame);
            if (large is not null)
            {
                _uploads.Enqueue(new Upload(++_lastUpload, large, null));
            }
        }
    }

    public void AppendControl(FrameType type, long number, int session, long? value = null)
    {
        lock (_gate)
        {
            var frame = _filling.BeginFrame(type, number, session);
            if (value is not null)
            {
                _filling.WriteInt64(value.Value);
            }

            _filling.EndFrame(frame);
        }
    }

    /// <summary>For the pipe reader. Word of a request proves that the worker has read it, and all before it.</summary>
    public void NoteHeardOf(Request request)
    {
        // A large one can be taken or dropped before its last part is read.
        if (!Parts.AreNeededFor(request.Payload.Length))
        {
            Volatile.Write(ref _knownRead, Math.Max(_knownRead, request.Dispatch.EndOffset));
        }
    }

    /// <summary>Flushes from the back of the thread pool's queue, so that the callers ahead of it share the write.</summary>
    public void FlushSoon()
    {
        if (!Volatile.Read(ref _isFlushQueued) && !Interlocked.Exchange(ref _isFlushQueued, true))
        {
            PoolWork.Queue(this);
        }
    }

    /// <summary>Call it with no lock held.</summary>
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
        lock (_gate)
        {
            _isClosed = true;
            _uploads.Clear();
        }

        _pipe?.Dispose();
        _writerTurn.Release();
    }

    void IThreadPoolWorkItem.Execute()
    {
        Interlocked.Exchange(ref _isFlushQueued, false);
        Flush();
    }

    private bool TryBeginWrite()
    {
        lock (_gate)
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
                lock (_gate)
                {
                    _isClosed = true;
                    _handedOver -= unwritten;
                }
            }
        }
    }

    private bool TryTakeBuffer(bool mayBlock)
    {
        lock (_gate)
        {
            if ((_filling.Length == 0 && _uploads.Count == 0) || _isClosed)
            {
                _isWriting = false;
                return false;
            }

            if (mayBlock || (_uploads.Count == 0 && _handedOver + _filling.Length - Volatile.Read(ref _knownRead) <= PipeEnd.SureCapacity))
            {
                AppendNextPart();
                (_writing, _filling) = (_filling, _writing);
                _handedOver += _writing.Length;
                return true;
            }
        }

        _writerTurn.Release();
        return false;
    }

    /// <summary>One for each write, and the uploads in turn, so that none holds up another or the small frames.</summary>
    private void AppendNextPart()
    {
        if (!_uploads.TryDequeue(out var upload))
        {
            return;
        }

        var length = Math.Min(upload.Left.Length, Parts.Size);
        _filling.WriteFrame(FrameType.Part, upload.Number, Wire.NoSession, upload.Left.Span[..length]);
        if (length < upload.Left.Length)
        {
            _uploads.Enqueue(upload with { Left = upload.Left[length..] });
        }
        else
        {
            upload.Of?.EndOffset = _handedOver + _filling.Length;
        }
    }

    private readonly record struct Upload(long Number, ReadOnlyMemory<byte> Left, Dispatch? Of);
}
