using System.Buffers;
using MessagePack;

namespace AsyncDb.Protocol;

/// <summary>A large value that crosses the pipe in parts, so that other sessions' frames can pass between them.</summary>
internal sealed class Parts
{
    /// <summary>Small enough that a frame behind one part waits only microseconds.</summary>
    public const int Size = 60 << 10;

    private volatile bool _isWhole;
    private int _filled;

    /// <summary>The memory is not touched before the parts come, so a length that is a lie costs only addresses.</summary>
    public Parts(long length, int limit) => Bytes = length > 0 && length <= limit
        ? GC.AllocateUninitializedArray<byte>((int)length)
        : throw new ProtocolException($"a value of {length} bytes, past DbOptions.MaxMessageBytes");

    private Parts(byte[] bytes) => Bytes = bytes;

    public byte[] Bytes { get; }

    /// <summary>Set by the receiver once it has checked the bytes, for other threads to see.</summary>
    public bool IsWhole
    {
        get => _isWhole;
        set => _isWhole = value;
    }

    public static bool AreNeededFor(int length) => length > 2 * Size;

    /// <summary>For a value that came in one piece.</summary>
    public static Parts Of(byte[] bytes) => new(bytes) { IsWhole = true };

    /// <summary>Takes what is left of a frame. Returns true if that was the last part.</summary>
    public bool Add(ref MessagePackReader reader)
    {
        var part = reader.Sequence.Slice(reader.Position);
        if (part.Length > Bytes.Length - _filled)
        {
            throw new ProtocolException("more parts than it announced");
        }

        part.CopyTo(Bytes.AsSpan(_filled));
        _filled += (int)part.Length;
        return _filled == Bytes.Length;
    }
}
