using System.Buffers.Binary;
using System.Runtime.CompilerServices;
using AsyncDb.Protocol;
using MessagePack;

namespace AsyncDb.Values;

/// <summary>A value where it lies in a frame's bytes, which <see cref="Skip"/> has checked. The common types are read without boxing.</summary>
internal readonly struct EncodedValue(byte[] bytes, int offset)
{
    public bool IsNull => Code == MessagePackCode.Nil;

    /// <summary>Whether it is a <see cref="NamedArg"/>.</summary>
    public bool IsNamed => Code == MessagePackCode.MinFixArray + 3 && Body[0] == (byte)ValueTag.Named;

    /// <summary>See <see cref="ValueWriter.WriteEndlessDate"/>.</summary>
    public bool IsEndlessDate => Code == MessagePackCode.FixExt16 && Body[0] == (byte)ValueTag.DateOnly;

    /// <summary>The MessagePack format, which tells an int from a long.</summary>
    public byte Code => bytes[offset];

    private ReadOnlySpan<byte> Body => bytes.AsSpan(offset + 1);

    /// <summary>Checks the value at <paramref name="offset"/> and returns where the next one starts.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static int Skip(byte[] bytes, int offset)
    {
        if ((uint)offset >= (uint)bytes.Length)
        {
            throw new ProtocolException("fewer values than it announced");
        }

        var code = bytes[offset];
        var length = code switch
        {
            <= MessagePackCode.MaxFixInt or >= MessagePackCode.MinNegativeFixInt or MessagePackCode.Nil => 1,
            >= MessagePackCode.MinFixStr and <= MessagePackCode.MaxFixStr => 1 + (code - MessagePackCode.MinFixStr),
            MessagePackCode.Int64 or MessagePackCode.Float64 => 1 + sizeof(long),
            MessagePackCode.Int32 => 1 + sizeof(int),
            MessagePackCode.Str8 or MessagePackCode.Bin8 when offset + 1 < bytes.Length => 2 + bytes[offset + 1],
            _ => MeasureUncommon(bytes, offset),
        };
        return length <= bytes.Length - offset ? offset + length : throw new ProtocolException("a value longer than its frame");
    }

    /// <summary>Reads an int or a long.</summary>
    public bool TryGetInt64(out long value)
    {
        switch (Code)
        {
            case <= MessagePackCode.MaxFixInt or >= MessagePackCode.MinNegativeFixInt:
                value = unchecked((sbyte)Code);
                return true;
            case MessagePackCode.Int64:
                value = BinaryPrimitives.ReadInt64BigEndian(Body);
                return true;
            case MessagePackCode.Int32:
                value = BinaryPrimitives.ReadInt32BigEndian(Body);
                return true;
            default:
                value = 0;
                return false;
        }
    }

    public bool TryGetDouble(out double value)
    {
        var matches = Code == MessagePackCode.Float64;
        value = matches ? BinaryPrimitives.ReadDoubleBigEndian(Body) : 0;
        return matches;
    }

    public bool TryGetUtf8(out ReadOnlySpan<byte> text)
    {
        if (Code is >= MessagePackCode.MinFixStr and <= MessagePackCode.MaxFixStr)
        {
            text = Body[..(Code - MessagePackCode.MinFixStr)];
            return true;
        }

        return TryGetSized(MessagePackCode.Str8, MessagePackCode.Str32, out text);
    }

    public bool TryGetBytes(out ReadOnlySpan<byte> blob) => TryGetSized(MessagePackCode.Bin8, MessagePackCode.Bin32, out blob);

    /// <summary>Reads a decimal, Guid or DateTime as itself.</summary>
    public bool TryGetExtension<T>(out T value)
    {
        value = default!;
        return Code == MessagePackCode.FixExt16 && ValueReader.TryReadExtension((ValueTag)Body[0], Body.Slice(1, 16), out value);
    }

    /// <summary>Takes a value apart that <see cref="IsNamed"/>.</summary>
    public (string Name, EncodedValue Value) SplitNamed() =>
        ((string)new EncodedValue(bytes, offset + 2).Decode()!, new EncodedValue(bytes, Skip(bytes, offset + 2)));

    public object? Decode()
    {
        var reader = new MessagePackReader(bytes.AsMemory(offset));
        return ValueReader.Read(ref reader);
    }

    private static int MeasureUncommon(byte[] bytes, int offset)
    {
        var reader = new MessagePackReader(bytes.AsMemory(offset));
        if (reader.NextMessagePackType is MessagePackType.Array or MessagePackType.Map or MessagePackType.Extension)
        {
            // Decoded, not skipped: that bounds the depth, and a later read cannot fail.
            ValueReader.Read(ref reader);
        }
        else
        {
            reader.Skip();
        }

        return (int)reader.Consumed;
    }

    private bool TryGetSized(byte shortCode, byte longCode, out ReadOnlySpan<byte> content)
    {
        content = Code == shortCode ? Body.Slice(1, Body[0])
            : Code == longCode ? Body.Slice(sizeof(int), BinaryPrimitives.ReadInt32BigEndian(Body))
            : default;
        return Code == shortCode || Code == longCode;
    }
}
