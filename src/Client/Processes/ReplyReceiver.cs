using AsyncDb.Platform;
using AsyncDb.Protocol;
using AsyncDb.Requests;
using AsyncDb.Results;
using AsyncDb.Values;
using MessagePack;
using Microsoft.Extensions.Logging;

namespace AsyncDb.Processes;

/// <summary>The pipe reader: checks the worker's frames and hands them to their requests. It never waits for the app.</summary>
internal sealed class ReplyReceiver
{
    private readonly WorkerLink _link;
    private readonly LinkLifetime _lifetime;
    private readonly FrameReader _frames;
    private volatile bool _isGreeted;
    private bool _sawReplyData;

    public ReplyReceiver(WorkerLink link, LinkLifetime lifetime)
    {
        (_link, _lifetime) = (link, lifetime);
        _frames = new FrameReader(OnFrame);
    }

    /// <summary>The last request that the worker said may take effect before it is answered.</summary>
    public long Horizon { get; private set; }

    /// <summary>The request that the worker answered with a fatal error, and that error. It starts nothing after that.</summary>
    public (Request Request, ErrorInfo Error)? FatalAnswer { get; private set; }

    public FrameReader Frames => _frames;

    public bool IsGreeted => _isGreeted;

    public bool EndedMidFrame => _frames.IsMidFrame;

    /// <summary>Reads until the pipe ends. Throws what <see cref="ProtocolException.IsMalformedData"/> knows if the worker is broken.</summary>
    public void Run(PipeEnd pipe)
    {
        // While no reply is owed, a look into the pipe would only keep the core from the caller.
        var poller = new AdaptivePoller(() => _link.Queue.Sent.First is not null && pipe.IsReadable());
        do
        {
            poller.Poll();
        }
        while (Read(pipe));
    }

    private bool Read(PipeEnd pipe)
    {
        var count = pipe.Read(_frames.GetSpace());
        if (count == 0)
        {
            return false;
        }

        _sawReplyData = false;
        _frames.Accept(count);
        if (_sawReplyData || _frames.IsMidFrame)
        {
            _link.Watchdog.NoteActivity();
        }

        _link.Sender.Flush();
        return true;
    }

    private void OnFrame(FrameType type, long id, ref MessagePackReader reader)
    {
        if (!_isGreeted)
        {
            OnHello(type, id, ref reader);
            return;
        }

        // Answers to cancels and log lines say nothing about the running request, so they do not postpone a timeout.
        _sawReplyData |= type is not (FrameType.Dropped or FrameType.CancelDeferred or FrameType.Log);
        switch (type)
        {
            case FrameType.Rows: OnRows(Front(id), ref reader); break;
            case FrameType.Value: OnValue(Front(id), (SessionStatus)reader.ReadByte(), ValueReader.Read(ref reader)); break;
            case FrameType.Error: OnError(id, (SessionStatus)reader.ReadByte(), ErrorCodec.Read(ref reader)); break;
            case FrameType.NeedInput: Front(id).OnNeedInput(); break;
            case FrameType.Horizon: Horizon = Math.Max(Horizon, id); break;
            case FrameType.Dropped or FrameType.CancelDeferred: OnCancelHeard(type, id); break;
            case FrameType.Event: OnEvent(id, reader.Sequence.Length, ValueReader.ReadList(ref reader)); break;
            case FrameType.Notification when _link.OnNotification is { } deliver:
                deliver(new Notification(reader.ReadText(), reader.ReadText(), (int)id, IsGap: false));
                break;
            case FrameType.Log:
                _link.Notifier.Log.FromWorker((LogLevel)Math.Clamp(id, (int)LogLevel.Trace, (int)LogLevel.Critical), _link.ProcessId ?? 0, reader.ReadText());
                break;
            default: throw new ProtocolException($"a frame of the unknown type {(int)type}");
        }
    }

    private void OnHello(FrameType type, long version, ref MessagePackReader reader)
    {
        Wire.CheckHello(FrameType.WorkerHello, type, version, ref reader);
        _isGreeted = _sawReplyData = true;
        _frames.MaxFrameBytes = (int)_link.Options.MaxMessageBytes + Wire.FrameSlack;

        // Only now, so that a command that is no worker never sees the password.
        lock (_link.Gate)
        {
            _link.Queue.SendableId = 1;
            _link.Queue.Advance();
        }
    }

    private void OnRows(Request request, ref MessagePackReader reader)
    {
        var chunk = RowChunk.Read(ref reader, ref request.Dispatch.Slot!.Shape);
        request.OnRows(chunk);
        if (chunk.End == ChunkEnd.Request)
        {
            _link.Answered(request, null, chunk.Status);
        }
    }

    private void OnValue(Request request, SessionStatus status, object? value)
    {
        request.OnValue(value);
        if (request is ConnectRequest)
        {
            _lifetime.OnConnected();
        }

        _link.Answered(request, null, status);
        if (request is CloseRequest)
        {
            _lifetime.OnClosed();
        }
    }

    private void OnError(long id, SessionStatus status, ErrorInfo error)
    {
        if (id == 0)
        {
            _link.Fail(error);
        }
        else if (error.IsFatal || Front(id) is ConnectRequest or CloseRequest)
        {
            // Left in the queue, to fail with the rest once the link refuses new requests.
            FatalAnswer ??= (Front(id), error);
            _link.Fail(error);
        }
        else
        {
            _link.Answered(Front(id), error, status);
        }
    }

    private void OnCancelHeard(FrameType type, long id)
    {
        Request? request;
        lock (_link.Gate)
        {
            request = _link.Queue.FindSent(id);
            if (type == FrameType.CancelDeferred)
            {
                // Its answer may have come first.
                request?.Dispatch.CancelIsDeferred = true;
                return;
            }
        }

        _link.Answered(request is { StopCause: not null } ? request : throw Unexpected(id), StopCause.BeforeStart, null);
    }

    private void OnEvent(long id, long bytes, object?[] values)
    {
        if (_link.Queue.Sent.First is { } front && front.Dispatch.Id == id)
        {
            front.OnEvent(values, bytes);
        }
        else if (!_link.Queue.WasIssued(id))
        {
            throw Unexpected(id);
        }
        else if (_link.Notifier.TryPostEvent(values, bytes, _link.Site) is { } overflow)
        {
            // From a thread that a function left running, so there is no request to fail.
            _link.Fail(overflow);
        }
    }

    private Request Front(long id) => _link.Queue.Sent.First is { } front && front.Dispatch.Id == id ? front : throw Unexpected(id);

    private static ProtocolException Unexpected(long id) => new($"a reply to request {id}, which is not the one that is owed");
}
