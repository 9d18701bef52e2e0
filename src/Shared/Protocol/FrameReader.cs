using System.Buffers.Binary;
using MessagePack;

namespace AsyncDb.Protocol;

/// <summary>Takes one frame. <paramref name="reader"/> stands behind its type and number, and is valid only during the call.</summary>
internal delegate void FrameHandler(FrameType type, long number, ref MessagePackReader reader);

/// <summary>
/// Cuts a stream of bytes into frames. Its buffer grows with the bytes that have arrived, whatever length a header claims,
/// and is let go after a large frame. One thread at a time.
/// </summary>
internal sealed class FrameReader(FrameHandler handler)
{
    // Just short of the large object heap.
    private const int InitialBytes = 80 << 10;
    private const int RetainedBytes = 2 << 20;
    private const int MinimumReadBytes = 16 << 10;
    private const int Growth = 4;

    // Between calls it holds the start of one frame at most.
    private byte[] _bytes = [];
    private int _length;

    public int MaxFrameBytes { get; set; } = Wire.MaxHelloBytes;

    /// <summary>Whether the bytes so far end inside a frame.</summary>
    public bool IsMidFrame => _length > 0;

    /// <summary>Where to put the next bytes.</summary>
    public Span<byte> GetSpace()
    {
        if (_bytes.Length - _length < MinimumReadBytes)
        {
            var size = _length == 0 ? InitialBytes : Math.Min((long)Growth * _bytes.Length, sizeof(int) + LengthAt(0) + MinimumReadBytes);
            MoveTo(GC.AllocateUninitializedArray<byte>((int)size), 0);
        }

        return _bytes.AsSpan(_length);
    }

    /// <summary>Takes <paramref name="count"/> bytes put into <see cref="GetSpace"/>, and hands over each frame that is now whole.</summary>
    public void Accept(int count)
    {
        _length += count;
        var next = 0;
        while (TryCut(ref next, out var frame))
        {
            var reader = new MessagePackReader(frame);
            handler((FrameType)reader.ReadByte(), reader.ReadInt64(), ref reader);
        }

        if (next > 0)
        {
            var isOversized = _bytes.Length > RetainedBytes && _length - next <= InitialBytes;
            MoveTo(isOversized ? GC.AllocateUninitializedArray<byte>(InitialBytes) : _bytes, next);
        }
    }

    /// <summary>Lets the buffer go. No bytes may follow.</summary>
    public void Release() => _bytes = [];

    private long LengthAt(int start) => BinaryPrimitives.ReadUInt32LittleEndian(_bytes.AsSpan(start));

    private void MoveTo(byte[] target, int start)
    {
        _bytes.AsSpan(start.._length).CopyTo(target);
        _bytes = target;
        _length -= start;
    }

    private bool TryCut(ref int start, out ReadOnlyMemory<byte> frame)
    {
        frame = default;
        var body = start + sizeof(int);
        var available = _length - body;
        if (available < 0)
        {
            return false;
        }

        var length = LengthAt(start);
        if (length > MaxFrameBytes)
        {
            throw new ProtocolException(MaxFrameBytes == Wire.MaxHelloBytes
                ? "something other than AsyncDb's greeting"
                : $"a frame of {length} bytes, past DbOptions.MaxMessageBytes");
        }

        if (available < length)
        {
            // Garbage that begins with a likely length would otherwise be waited on for ever.
            if (available > 0 && !Enum.IsDefined((FrameType)_bytes[body]))
            {
                throw new ProtocolException($"a frame of the unknown type {_bytes[body]}");
            }

            return false;
        }

        frame = _bytes.AsMemory(body, (int)length);
        start = body + (int)length;
        return true;
    }
}
