using AsyncDb.Protocol;
using AsyncDb.Values;
using MessagePack;

namespace AsyncDb.Worker.Loop;

/// <summary>What the client's frames ask for.</summary>
internal interface IRequestListener
{
    void OnRequest(WorkerRequest request);

    void OnCancel(long id, StopMode mode);

    void OnCredit(long id, long credit);

    void OnInput(long id, byte[] chunk);
}

/// <summary>Checks and decodes the client's frames, so that the rest of the worker can trust them.</summary>
internal sealed class RequestDecoder
{
    private readonly IRequestListener _listener;
    private readonly RequestText?[] _texts = new RequestText?[Wire.TextSlots];
    private bool _greeted;
    private bool _hasCallerComments;
    private long _lastId;

    public RequestDecoder(IRequestListener listener)
    {
        _listener = listener;
        Frames = new FrameReader(OnFrame);
    }

    public FrameReader Frames { get; }

    private void OnFrame(FrameType type, long number, ref MessagePackReader reader)
    {
        if (!_greeted)
        {
            Wire.CheckHello(FrameType.ClientHello, type, number, ref reader);
            _greeted = true;
            Frames.MaxFrameBytes = Wire.MaxMessageBytes;
        }
        else if (type is >= FrameType.Connect and <= FrameType.Close)
        {
            _listener.OnRequest(ReadRequest(type, number, ref reader));
        }
        else
        {
            OnControl(type, number, ref reader);
        }
    }

    private void OnControl(FrameType type, long id, ref MessagePackReader reader)
    {
        if (id > _lastId)
        {
            throw new ProtocolException($"a frame for request {id}, which it never made");
        }

        switch (type)
        {
            case FrameType.Cancel:
                _listener.OnCancel(id, (StopMode)reader.ReadChoice((byte)StopMode.Cancel));
                break;
            case FrameType.Credit:
                _listener.OnCredit(id, reader.ReadInt64());
                break;
            case FrameType.Input:
                _listener.OnInput(id, CheckLists(reader.ReadRest()));
                break;
            default:
                throw new ProtocolException($"a frame of the unknown type {(int)type}");
        }
    }

    private WorkerRequest ReadRequest(FrameType type, long id, ref MessagePackReader reader)
    {
        if (id <= _lastId || (type == FrameType.Connect) != (_lastId == 0))
        {
            throw new ProtocolException("requests out of order");
        }

        _lastId = id;
        var request = new WorkerRequest
        {
            Type = type,
            Id = id,
            OldestUnanswered = id - reader.ReadInt64(),
            Options = (RequestOptions)reader.ReadUInt16(),
            Text = ReadText(type, ref reader),
            Payload = reader.ReadRest(),
        };
        if (type == FrameType.Connect)
        {
            request.Settings = SessionSettings.Decode(request.Payload);
            _hasCallerComments = request.Settings.CallerComments;
            Frames.MaxFrameBytes = request.Settings.MaxMessageBytes + Wire.FrameSlack;
        }
        else
        {
            SkipList(request.Payload, 0);
        }

        return request;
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

    private static byte[] CheckLists(byte[] chunk)
    {
        for (var offset = 0; offset < chunk.Length;)
        {
            offset = SkipList(chunk, offset);
        }

        return chunk;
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
}
