using System.Buffers;
using System.Buffers.Binary;
using System.Runtime.CompilerServices;
using System.Text;
using MessagePack;

namespace AsyncDb.Protocol;

/// <summary>
/// A growing run of MessagePack values, optionally cut into frames. The values that fill rows and headers are written
/// in place, because setting up a <see cref="MessagePackWriter"/> costs more than one of them does.
/// </summary>
internal sealed class FrameBuffer : IBufferWriter<byte>
{
    private const int InitialBytes = 1024;
    private const int LongestHeader = 23;
    private const int RetainedBytes = 4 << 20;

    private byte[] _bytes = new byte[InitialBytes];

    public int Length { get; private set; }

    public ReadOnlySpan<byte> Written => _bytes.AsSpan(0, Length);

    /// <summary>Bytes written earlier. Safe on another thread, as long as nothing is truncated meanwhile.</summary>
    public ReadOnlySpan<byte> Slice(int start, int end) => Volatile.Read(ref _bytes).AsSpan(start, end - start);

    public void Clear()
    {
        Length = 0;
        if (_bytes.Length > RetainedBytes)
        {
            _bytes = new byte[InitialBytes];
        }
    }

    public void Truncate(int length) => Length = length;

    /// <summary>Starts a frame with its type and number, and returns what <see cref="EndFrame"/> needs.</summary>
    public int BeginFrame(FrameType type, long number)
    {
        var start = Length;
        Take(sizeof(int) + 1)[sizeof(int)] = (byte)type;
        WriteInt64(number);
        return start;
    }

    /// <summary>Starts any frame but a greeting.</summary>
    public int BeginFrame(FrameType type, long number, int session)
    {
        var start = BeginFrame(type, number);
        WriteInt64(session);
        return start;
    }

    /// <summary>Fills in a frame's length.</summary>
    public void EndFrame(int start) => BinaryPrimitives.WriteInt32LittleEndian(_bytes.AsSpan(start), Length - start - sizeof(int));

    /// <summary>Writes a whole frame from values that are already encoded, or nothing if there is no memory for it.</summary>
    public void WriteFrame(FrameType type, long number, int session, ReadOnlySpan<byte> fields = default, ReadOnlySpan<byte> rest = default)
    {
        Reserve(LongestHeader + fields.Length + rest.Length);
        var frame = BeginFrame(type, number, session);
        WriteRaw(fields);
        WriteRaw(rest);
        EndFrame(frame);
    }

    public void WriteNull() => Take(1)[0] = MessagePackCode.Nil;

    public void WriteBoolean(bool value) => Take(1)[0] = value ? MessagePackCode.True : MessagePackCode.False;

    /// <summary>Writes a fixint or an int64. The formats between them stand for .NET's narrower types.</summary>
    public void WriteInt64(long value)
    {
        if (value is >= MessagePackRange.MinFixNegativeInt and <= MessagePackRange.MaxFixPositiveInt)
        {
            Take(1)[0] = unchecked((byte)value);
        }
        else
        {
            BinaryPrimitives.WriteInt64BigEndian(Take(MessagePackCode.Int64, sizeof(long)), value);
        }
    }

    public void WriteInt32(int value) => BinaryPrimitives.WriteInt32BigEndian(Take(MessagePackCode.Int32, sizeof(int)), value);

    public void WriteDouble(double value) => BinaryPrimitives.WriteDoubleBigEndian(Take(MessagePackCode.Float64, sizeof(double)), value);

    public void WriteUtf8(ReadOnlySpan<byte> text) => text.CopyTo(TakeText(text.Length));

    /// <summary>Writes text, or nil. A lone surrogate becomes U+FFFD, so check users' text first.</summary>
    public void WriteString(string? text)
    {
        if (text is null)
        {
            WriteNull();
        }
        else
        {
            Encoding.UTF8.GetBytes(text, TakeText(Encoding.UTF8.GetByteCount(text)));
        }
    }

    public void WriteBytes(ReadOnlySpan<byte> bytes) => bytes.CopyTo(TakeSized(MessagePackCode.Bin8, MessagePackCode.Bin32, bytes.Length));

    /// <summary>Appends values that are already encoded.</summary>
    public void WriteRaw(ReadOnlySpan<byte> encoded) => encoded.CopyTo(Take(encoded.Length));

    public void Advance(int count) => Length += count;

    public Memory<byte> GetMemory(int sizeHint = 0)
    {
        Reserve(Math.Max(sizeHint, 1));
        return _bytes.AsMemory(Length);
    }

    public Span<byte> GetSpan(int sizeHint = 0) => GetMemory(sizeHint).Span;

    private Span<byte> TakeText(int length) => length <= MessagePackRange.MaxFixStringLength
        ? Take((byte)(MessagePackCode.MinFixStr | length), length)
        : TakeSized(MessagePackCode.Str8, MessagePackCode.Str32, length);

    private Span<byte> TakeSized(byte shortCode, byte longCode, int length)
    {
        if (length <= byte.MaxValue)
        {
            var small = Take(shortCode, 1 + length);
            small[0] = (byte)length;
            return small[1..];
        }

        var large = Take(longCode, sizeof(int) + length);
        BinaryPrimitives.WriteInt32BigEndian(large, length);
        return large[sizeof(int)..];
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private Span<byte> Take(byte code, int count)
    {
        var taken = Take(1 + count);
        taken[0] = code;
        return taken[1..];
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private Span<byte> Take(int count)
    {
        Reserve(count);
        var taken = _bytes.AsSpan(Length, count);
        Length += count;
        return taken;
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private void Reserve(int count)
    {
        if (count > _bytes.Length - Length)
        {
            Grow(count);
        }
    }

    private void Grow(int count)
    {
        var needed = (long)Length + count;
        if (needed > Array.MaxLength)
        {
            throw RequestException.Limit("A message would be larger than 2 GB, far past DbOptions.MaxMessageBytes.");
        }

        // The margin lets the few bytes that follow one huge value fit without doubling it.
        var size = Math.Min(Math.Max(needed + InitialBytes, 2L * _bytes.Length), Array.MaxLength);
        var grown = GC.AllocateUninitializedArray<byte>((int)size);
        Written.CopyTo(grown);
        Volatile.Write(ref _bytes, grown);
    }
}
