using AsyncDb.Protocol;

namespace AsyncDb.Worker.Requests;

/// <summary>Frames that must not reach the client before their transaction is committed.</summary>
internal sealed class HeldReplies
{
    private readonly List<(FrameType Type, long Id, int FieldsEnd, int End)> _frames = [];
    private readonly FrameBuffer _bytes = new();

    public int Bytes => _bytes.Length;

    public void Add(FrameType type, long id, ReadOnlySpan<byte> fields, ReadOnlySpan<byte> rest)
    {
        _bytes.WriteRaw(fields);
        _bytes.WriteRaw(rest);
        _frames.Add((type, id, _bytes.Length - rest.Length, _bytes.Length));
    }

    public void MoveTo(Outbox outbox)
    {
        var start = 0;
        foreach (var (type, id, fieldsEnd, end) in _frames)
        {
            outbox.PostReply(type, id, _bytes.Slice(start, fieldsEnd), _bytes.Slice(fieldsEnd, end));
            start = end;
        }

        Clear();
    }

    public void Clear()
    {
        _frames.Clear();
        _bytes.Clear();
    }
}
