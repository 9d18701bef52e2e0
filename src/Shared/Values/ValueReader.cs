using System.Buffers;
using System.Buffers.Binary;
using System.Numerics;
using AsyncDb.Protocol;
using MessagePack;

namespace AsyncDb.Values;

/// <summary>
/// Decodes what <see cref="ValueWriter"/> wrote. Malformed bytes throw an exception that
/// <see cref="ProtocolException.IsMalformedData"/> knows, and never allocate out of proportion to their length.
/// </summary>
internal static class ValueReader
{
    public static object? Read(ref MessagePackReader reader) => Read(ref reader, 0);

    public static object?[] ReadList(ReadOnlyMemory<byte> payload)
    {
        var reader = new MessagePackReader(payload);
        return ReadList(ref reader);
    }

    public static object?[] ReadList(ref MessagePackReader reader)
    {
        var count = reader.ReadInt32();
        if (count < 0 || count > reader.Sequence.Length - reader.Consumed)
        {
            throw new ProtocolException("a list longer than its frame");
        }

        var values = new object?[count];
        for (var index = 0; index < count; index++)
        {
            values[index] = Read(ref reader, 0);
        }

        return values;
    }

    /// <summary>Decodes an extension value without boxing it, if <typeparamref name="T"/> is its own type.</summary>
    public static bool TryReadExtension<T>(ValueTag tag, ReadOnlySpan<byte> bytes, out T value)
    {
        if (typeof(T) == typeof(DateTime) && tag == ValueTag.DateTime)
        {
            value = (T)(object)ReadDateTime(bytes);
        }
        else if (typeof(T) == typeof(Guid) && tag == ValueTag.Guid)
        {
            value = (T)(object)new Guid(bytes);
        }
        else if (typeof(T) == typeof(decimal) && tag == ValueTag.Decimal)
        {
            value = (T)(object)ReadDecimal(bytes);
        }
        else
        {
            value = default!;
            return false;
        }

        return true;
    }

    private static object? Read(ref MessagePackReader reader, int depth) => reader.NextMessagePackType switch
    {
        MessagePackType.Nil when reader.TryReadNil() => null,
        MessagePackType.Boolean => reader.ReadBoolean(),
        MessagePackType.Integer => ReadInteger(ref reader),
        MessagePackType.Float when reader.NextCode == MessagePackCode.Float32 => reader.ReadSingle(),
        MessagePackType.Float => reader.ReadDouble(),
        MessagePackType.String => reader.ReadString(),
        MessagePackType.Binary => reader.ReadBytes()!.Value.ToArray(),
        MessagePackType.Extension => ReadExtension(reader.ReadExtensionFormat()),
        MessagePackType.Array => ReadComposite(ref reader, depth + 1),
        _ => throw new ProtocolException("a value of an unknown type"),
    };

    private static object ReadInteger(ref MessagePackReader reader) => reader.NextCode switch
    {
        MessagePackCode.Int8 => (object)reader.ReadSByte(),
        MessagePackCode.UInt8 => reader.ReadByte(),
        MessagePackCode.Int16 => reader.ReadInt16(),
        MessagePackCode.UInt16 => reader.ReadUInt16(),
        MessagePackCode.Int32 => reader.ReadInt32(),
        MessagePackCode.UInt32 => reader.ReadUInt32(),
        MessagePackCode.UInt64 => reader.ReadUInt64(),
        _ => reader.ReadInt64(),
    };

    private static object ReadExtension(ExtensionResult extension)
    {
        var bytes = extension.Data.IsSingleSegment ? extension.Data.FirstSpan : extension.Data.ToArray();
        return (ValueTag)extension.TypeCode switch
        {
            ValueTag.Char => checked((char)Number(bytes, 0)),
            ValueTag.Decimal => ReadDecimal(bytes),
            ValueTag.BigInteger => new BigInteger(bytes),
            ValueTag.Guid => new Guid(bytes),
            ValueTag.DateTime => ReadDateTime(bytes),
            ValueTag.DateTimeOffset => new DateTimeOffset(Number(bytes, 0), TimeSpan.FromMinutes(Number(bytes, 1))),
            ValueTag.DateOnly => DateOnly.FromDayNumber(checked((int)Number(bytes, 0))),
            ValueTag.TimeOnly => new TimeOnly(Number(bytes, 0)),
            ValueTag.TimeSpan => new TimeSpan(Number(bytes, 0)),
            _ => throw new ProtocolException("a value of an unknown type"),
        };
    }

    private static DateTime ReadDateTime(ReadOnlySpan<byte> bytes) => new(Number(bytes, 0), (DateTimeKind)Number(bytes, 1));

    private static decimal ReadDecimal(ReadOnlySpan<byte> bytes)
    {
        var (low, high) = (Number(bytes, 0), Number(bytes, 1));
        return new decimal([(int)low, (int)(low >> 32), (int)high, (int)(high >> 32)]);
    }

    private static long Number(ReadOnlySpan<byte> bytes, int index) => BinaryPrimitives.ReadInt64LittleEndian(bytes[(index * sizeof(long))..]);

    private static object ReadComposite(ref MessagePackReader reader, int depth)
    {
        if (depth > ValueWriter.MaxDepth)
        {
            throw new ProtocolException($"a value past the nesting depth of {ValueWriter.MaxDepth}");
        }

        var count = reader.ReadArrayHeader() - 1;
        var tag = count >= 0 ? (ValueTag)reader.ReadSByte() : throw new ProtocolException("an array without a tag");

        // Grown as items arrive: nested headers could each claim the rest of the frame.
        List<object?> items = [];
        while (items.Count < count)
        {
            items.Add(Read(ref reader, depth));
        }

        return (tag, items) switch
        {
            (ValueTag.Named, [string name, var value]) => new NamedArg(name, value),
            (ValueTag.Typed, [string type, var value]) => new TypedArg(value, type),
            (ValueTag.Dictionary, _) when count % 2 == 0 => ToDictionary(items),
            _ => ToArray(ArrayTypes.Find(tag) ?? throw new ProtocolException("an array of an unknown type"), items),
        };
    }

    private static Dictionary<string, object?> ToDictionary(List<object?> items)
    {
        Dictionary<string, object?> dictionary = [];
        for (var index = 0; index < items.Count; index += 2)
        {
            dictionary[items[index] as string ?? throw new ProtocolException("a key that is not text")] = items[index + 1];
        }

        return dictionary;
    }

    private static Array ToArray(Type type, List<object?> items)
    {
        var array = Array.CreateInstanceFromArrayType(type, items.Count);
        try
        {
            for (var index = 0; index < items.Count; index++)
            {
                array.SetValue(items[index], index);
            }
        }
        catch (InvalidCastException)
        {
            throw new ProtocolException("an array with an item of another type");
        }

        return array;
    }
}
