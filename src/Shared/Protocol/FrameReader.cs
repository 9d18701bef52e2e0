using System.Buffers;
using System.Buffers.Binary;
using System.IO.Pipelines;
using MessagePack;

namespace AsyncDb.Protocol;

/// <summary>Takes one frame. <paramref name="reader"/> stands behind its type and number, and is valid only during the call.</summary>
internal delegate void FrameHandler(FrameType type, long number, ref MessagePackReader reader);

/// <summary>
/// Cuts a stream of bytes into frames. It holds only bytes that have arrived, whatever length a header claims.
/// One thread at a time.
/// </summary>
internal sealed class FrameReader(FrameHandler handler)
{
    private const int SegmentBytes = 128 << 10;
    private const int MinimumReadBytes = 16 << 10;

    private readonly Pipe _buffer = new(new PipeOptions(
        readerScheduler: PipeScheduler.Inline,
        writerScheduler: PipeScheduler.Inline,
        pauseWriterThreshold: 0,
        resumeWriterThreshold: 0,
        minimumSegmentSize: SegmentBytes,
        useSynchronizationContext: false));

    public int MaxFrameBytes { get; set; } = Wire.MaxHelloBytes;

    /// <summary>Whether the bytes so far end inside a frame.</summary>
    public bool IsMidFrame { get; private set; }

    /// <summary>Where to put the next bytes.</summary>
    public Span<byte> GetSpace() => _buffer.Writer.GetSpan(MinimumReadBytes);

    /// <summary>Takes <paramref name="count"/> bytes put into <see cref="GetSpace"/>, and hands over each frame that is now whole.</summary>
    public void Accept(int count)
    {
        _buffer.Writer.Advance(count);
        var flush = _buffer.Writer.FlushAsync();
        if (!flush.IsCompletedSuccessfully || !_buffer.Reader.TryRead(out var read))
        {
            throw new InvalidOperationException("A pipe without a pause threshold made its writer wait.");
        }

        var rest = read.Buffer;
        while (TryCut(ref rest, out var frame))
        {
            var reader = new MessagePackReader(frame);
            handler((FrameType)reader.ReadByte(), reader.ReadInt64(), ref reader);
        }

        IsMidFrame = !rest.IsEmpty;
        _buffer.Reader.AdvanceTo(rest.Start, rest.End);
    }

    /// <summary>Gives the buffers back to their pool. No bytes may follow.</summary>
    public void Release()
    {
        _buffer.Writer.Complete();
        _buffer.Reader.Complete();
    }

    private bool TryCut(ref ReadOnlySequence<byte> bytes, out ReadOnlySequence<byte> frame)
    {
        frame = default;
        var available = bytes.Length - sizeof(int);
        if (available < 0)
        {
            return false;
        }

        var length = ReadLength(bytes);
        if (length > MaxFrameBytes)
        {
            throw new ProtocolException(MaxFrameBytes == Wire.MaxHelloBytes
                ? "something other than AsyncDb's greeting"
                : $"a frame of {length} bytes, past DbOptions.MaxMessageBytes");
        }

        if (available < length)
        {
            // Garbage that begins with a likely length would otherwise be waited on for ever.
            if (available > 0 && new MessagePackReader(bytes.Slice(sizeof(int))).NextCode is var type && !Enum.IsDefined((FrameType)type))
            {
                throw new ProtocolException($"a frame of the unknown type {type}");
            }

            return false;
        }

        frame = bytes.Slice(sizeof(int), length);
        bytes = bytes.Slice(frame.End);
        return true;
    }

    private static uint ReadLength(in ReadOnlySequence<byte> bytes)
    {
        if (BinaryPrimitives.TryReadUInt32LittleEndian(bytes.FirstSpan, out var length))
        {
            return length;
        }

        Span<byte> header = stackalloc byte[sizeof(int)];
        bytes.Slice(0, sizeof(int)).CopyTo(header);
        return BinaryPrimitives.ReadUInt32LittleEndian(header);
    }
}
