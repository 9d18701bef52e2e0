using AsyncDb.Protocol;
using AsyncDb.Requests;
using AsyncDb.Results;
using AsyncDb.Values;
using MessagePack;
using Microsoft.Extensions.Logging;

namespace AsyncDb.Sessions;

/// <summary>Checks the frames of a session's replies, and hands them to their requests. For the pipe reader.</summary>
internal sealed class ReplyReceiver(SessionLink link)
{
    private readonly ResultShape?[] _shapes = new ResultShape?[Wire.ColumnSlots];

    // The end of the next frame of a reply, if that was too large to come in one piece.
    private Parts? _large;

    /// <summary>The last request that the worker said may take effect before it is answered.</summary>
    public long Horizon { get; private set; }

    /// <summary>The request that the worker answered with a fatal error, and that error.</summary>
    public (Request Request, ErrorInfo Error)? FatalAnswer { get; private set; }

    public static ProtocolException Unexpected(long id) => new($"a reply to request {id}, which is not the one that is owed");

    public void OnFrame(FrameType type, long id, ref MessagePackReader reader)
    {
        // A log line says nothing about the running request, so it does not postpone a timeout.
        if (type != FrameType.Log)
        {
            link.NoteActivity();
        }

        switch (type)
        {
            case FrameType.Rows:
                OnRows(Front(id), RowChunk.Read(ref reader, _shapes, TakeLarge()));
                break;
            case FrameType.Value:
                OnValue(Front(id), (SessionStatus)reader.ReadByte(), TakeLarge() is { } large ? new MessagePackReader(large) : reader);
                break;
            case FrameType.Error:
                OnError(id, (SessionStatus)reader.ReadByte(), ErrorCodec.Read(ref reader));
                break;
            case FrameType.Part:
                _large ??= new Parts(id, (int)link.Options.MaxMessageBytes + Wire.FrameSlack);
                _large.IsWhole = _large.Add(ref reader);
                break;
            case FrameType.NeedInput:
                Front(id).OnNeedInput();
                break;
            case FrameType.Horizon:
                Horizon = Math.Max(Horizon, id);
                break;
            case FrameType.Event:
                OnEvent(id, reader.Sequence.Length, ValueReader.ReadList(ref reader));
                break;
            case FrameType.Notification when link.OnNotification is { } deliver:
                deliver(new Notification(reader.ReadText(), reader.ReadText(), (int)id, IsGap: false));
                break;
            case FrameType.Log:
                var level = (LogLevel)Math.Clamp(id, (int)LogLevel.Trace, (int)LogLevel.Critical);
                link.Notifier.Log.FromWorker(level, link.ProcessId ?? 0, reader.ReadText());
                break;
            default:
                throw new ProtocolException($"a frame of the unknown type {(int)type}");
        }
    }

    private byte[]? TakeLarge()
    {
        var large = _large;
        _large = null;
        return large is { IsWhole: false } ? throw new ProtocolException("fewer parts than it announced") : large?.Bytes;
    }

    private void OnRows(Request request, RowChunk chunk)
    {
        request.OnRows(chunk);
        if (chunk.End == ChunkEnd.Request)
        {
            link.Answered(request, null, chunk.Status);
        }
    }

    private void OnValue(Request request, SessionStatus status, MessagePackReader value)
    {
        request.OnValue(ValueReader.Read(ref value));
        link.Answered(request, null, status);
    }

    private void OnError(long id, SessionStatus status, ErrorInfo error)
    {
        // The worker may have run out of memory between two parts.
        _large = null;
        if (id == 0)
        {
            link.Fail(error);
        }
        else if (error.IsFatal || Front(id) is ConnectRequest or CloseRequest)
        {
            // Left in the queue, to fail with the rest once the link refuses new requests.
            FatalAnswer ??= (Front(id), error);
            link.Fail(error);
        }
        else
        {
            link.Answered(Front(id), error, status);
        }
    }

    private void OnEvent(long id, long bytes, object?[] values)
    {
        if (link.Front is { } front && front.Dispatch.Id == id)
        {
            front.OnEvent(values, bytes);
        }
        else if (!link.Worker.WasIssued(id))
        {
            throw Unexpected(id);
        }
        else if (link.Notifier.TryPostEvent(values, bytes, link.Site) is { } overflow)
        {
            // From a thread that a function left running, so there is no request to fail.
            link.Fail(overflow);
        }
    }

    private Request Front(long id) => link.Front is { } front && front.Dispatch.Id == id ? front : throw Unexpected(id);
}
