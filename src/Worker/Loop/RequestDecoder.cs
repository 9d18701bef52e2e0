using AsyncDb.Protocol;
using AsyncDb.Values;
using AsyncDb.Worker.Requests;
using MessagePack;

namespace AsyncDb.Worker.Loop;

/// <summary>What the client's frames ask for.</summary>
internal interface IRequestListener
{
    void OnRequest(int session, WorkerRequest request);

    void OnCancel(int session, long id, StopMode mode);

    void OnCredit(int session, long id, long credit);

    void OnInput(int session, long id, Parts chunk);

    /// <summary>The arguments of an earlier request, or an earlier chunk of input, have become whole.</summary>
    void OnLastPart();

    void OnServe(int session, bool takesShared);

    void OnAbort(int session);
}

/// <summary>Checks and decodes the client's frames, so that the rest of the worker can trust them.</summary>
internal sealed class RequestDecoder
{
    private readonly IRequestListener _listener;
    private readonly RequestText?[] _texts = new RequestText?[Wire.TextSlots];
    private readonly Dictionary<long, (Parts Parts, bool IsInput)> _uploads = [];
    private long _lastUpload;
    private long _highestId;
    private bool _greeted;
    private bool _hasCallerComments;

    public RequestDecoder(IRequestListener listener)
    {
        _listener = listener;
        Frames = new FrameReader(OnFrame);
    }

    public FrameReader Frames { get; }

    /// <summary>Whether the client is in the middle of sending something.</summary>
    public bool IsMidValue => Frames.IsMidFrame || _uploads.Count > 0;

    private static void CheckLists(byte[] bytes, bool isInput)
    {
        var offset = isInput ? 0 : SkipList(bytes, 0);
        while (isInput && offset < bytes.Length)
        {
            offset = SkipList(bytes, offset);
        }
    }

    private static int SkipList(byte[] bytes, int offset)
    {
        var next = EncodedValue.Skip(bytes, offset);
        if (!new EncodedValue(bytes, offset).TryGetInt64(out var count) || count < 0)
        {
            throw new ProtocolException("a list without a count");
        }

        for (; count > 0; count--)
        {
            next = EncodedValue.Skip(bytes, next);
        }

        return next;
    }

    private void OnFrame(FrameType type, long number, ref MessagePackReader reader)
    {
        if (!_greeted)
        {
            Wire.CheckHello(FrameType.ClientHello, type, number, ref reader);
            _greeted = true;
            Frames.MaxFrameBytes = Wire.MaxMessageBytes;
            return;
        }

        var session = reader.ReadInt32();
        switch (type)
        {
            case >= FrameType.Connect and <= FrameType.Close:
                _listener.OnRequest(session, ReadRequest(type, number, session, ref reader));
                break;
            case FrameType.Cancel:
                _listener.OnCancel(session, Known(number), (StopMode)reader.ReadChoice((byte)StopMode.Cancel));
                break;
            case FrameType.Credit:
                _listener.OnCredit(session, Known(number), reader.ReadInt64());
                break;
            case FrameType.Input:
                _listener.OnInput(session, Known(number), ReadUpload(ref reader, isInput: true) ?? Parts.Of(ReadLists(ref reader, isInput: true)));
                break;
            case FrameType.Part:
                OnPart(number, ref reader);
                break;
            case FrameType.Serve:
                _listener.OnServe(session, number != 0);
                break;
            case FrameType.Abort:
                _listener.OnAbort(session);
                break;
            default:
                throw new ProtocolException($"a frame of the unknown type {(int)type}");
        }
    }

    private long Known(long id) => id <= _highestId ? id : throw new ProtocolException($"a frame for request {id}, which it never made");

    private WorkerRequest ReadRequest(FrameType type, long id, int session, ref MessagePackReader reader)
    {
        _highestId = Math.Max(_highestId, id);
        var oldestUnanswered = id - reader.ReadInt64();
        var options = (RequestOptions)reader.ReadInt32();
        var text = ReadText(type, ref reader).With(planEachTime: (options & RequestOptions.PlanEachTime) != 0);
        var upload = ReadUpload(ref reader, isInput: false);
        var settings = type == FrameType.Connect ? SessionSettings.Decode(reader.ReadRest()) : null;
        if (settings is not null)
        {
            // These are the same for all sessions of a worker.
            _hasCallerComments = settings.CallerComments;
            Frames.MaxFrameBytes = settings.MaxMessageBytes + Wire.FrameSlack;
        }

        return new WorkerRequest
        {
            Type = type,
            Id = id,

            // No session has failed to begin a transaction for it.
            OldestUnanswered = session == Wire.NoSession ? long.MaxValue : oldestUnanswered,
            Options = options,
            Text = text,
            Payload = upload?.Bytes ?? (settings is null ? ReadLists(ref reader, isInput: false) : []),
            Upload = upload,
            Settings = settings,
            IsFromSharedQueue = session == Wire.NoSession,
        };
    }

    private RequestText ReadText(FrameType type, ref MessagePackReader reader)
    {
        var slot = reader.ReadInt32();
        var text = reader.TryReadNil() ? null
            : _hasCallerComments && CallerComment.IsCarriedBy(type) ? RequestText.WithComment(reader.ReadText())
            : new RequestText(reader.ReadText());
        if ((uint)slot < _texts.Length)
        {
            text = _texts[slot] = text ?? _texts[slot];
        }

        return text ?? throw new ProtocolException("the number of a text that it never sent");
    }

    private static byte[] ReadLists(ref MessagePackReader reader, bool isInput)
    {
        var bytes = reader.ReadRest();
        CheckLists(bytes, isInput);
        return bytes;
    }

    /// <summary>Null if the lists are in this frame.</summary>
    private Parts? ReadUpload(ref MessagePackReader reader, bool isInput)
    {
        var length = reader.ReadInt64();
        return length == 0 ? null : (_uploads[++_lastUpload] = (new Parts(length, Frames.MaxFrameBytes), isInput)).Parts;
    }

    private void OnPart(long number, ref MessagePackReader reader)
    {
        if (!_uploads.TryGetValue(number, out var upload))
        {
            throw new ProtocolException("a part of nothing");
        }

        if (upload.Parts.Add(ref reader))
        {
            CheckLists(upload.Parts.Bytes, upload.IsInput);
            _uploads.Remove(number);
            upload.Parts.IsWhole = true;
            _listener.OnLastPart();
        }
    }
}
