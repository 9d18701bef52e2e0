using System.Buffers.Binary;
using System.Collections;
using System.Globalization;
using System.Numerics;
using AsyncDb.Protocol;
using MessagePack;

namespace AsyncDb.Values;

/// <summary>Encodes .NET values so that each comes back as the type that it was.</summary>
internal static class ValueWriter
{
    public const int MaxDepth = 32;

    /// <summary>Writes a count and the values. A value that is refused is named by its place.</summary>
    public static void WriteList(FrameBuffer output, ReadOnlySpan<object?> values)
    {
        output.WriteInt64(values.Length);
        WriteValues(output, values, prepare: null);
    }

    /// <summary>Writes them without a count, each as <paramref name="prepare"/> gives it for its index.</summary>
    public static void WriteValues(FrameBuffer output, ReadOnlySpan<object?> values, Func<object?, int, object?>? prepare)
    {
        for (var index = 0; index < values.Length; index++)
        {
            try
            {
                Write(output, prepare is null ? values[index] : prepare(values[index], index), 0);
            }
            catch (RequestException refusal)
            {
                var name = values[index] is NamedArg named ? $"'{named.Name}'" : (index + 1).ToString(CultureInfo.InvariantCulture);
                throw new RequestException(refusal.Error with { Message = $"Argument {name} cannot be sent. {refusal.Message}" });
            }
        }
    }

    /// <summary>Whether it is one of the single values that can be written.</summary>
    public static bool IsScalar(object value) => Convert.GetTypeCode(value) != TypeCode.Object || value
        is byte[] or Guid or DateTimeOffset or DateOnly or TimeOnly or TimeSpan or Half or nint or nuint or BigInteger or Int128 or UInt128
        or ReadOnlyMemory<byte> or Memory<byte> or ArraySegment<byte>;

    public static void Write(FrameBuffer output, object? value) => Write(output, value, 0);

    public static void Write(FrameBuffer output, short value)
    {
        var writer = new MessagePackWriter(output);
        writer.WriteInt16(value);
        writer.Flush();
    }

    public static void Write(FrameBuffer output, float value)
    {
        var writer = new MessagePackWriter(output);
        writer.Write(value);
        writer.Flush();
    }

    public static void Write(FrameBuffer output, decimal value)
    {
        Span<int> parts = stackalloc int[4];
        Span<byte> bytes = stackalloc byte[16];
        decimal.GetBits(value, parts);
        for (var index = 0; index < parts.Length; index++)
        {
            BinaryPrimitives.WriteInt32LittleEndian(bytes[(index * sizeof(int))..], parts[index]);
        }

        WriteExtension(output, ValueTag.Decimal, bytes);
    }

    public static void Write(FrameBuffer output, Guid value)
    {
        Span<byte> bytes = stackalloc byte[16];
        value.TryWriteBytes(bytes);
        WriteExtension(output, ValueTag.Guid, bytes);
    }

    public static void Write(FrameBuffer output, DateTime value) => WritePair(output, ValueTag.DateTime, value.Ticks, (long)value.Kind);

    public static void Write(FrameBuffer output, DateTimeOffset value) =>
        WritePair(output, ValueTag.DateTimeOffset, value.Ticks, value.TotalOffsetMinutes);

    public static void Write(FrameBuffer output, DateOnly value) => WriteNumber(output, ValueTag.DateOnly, value.DayNumber);

    /// <summary>PostgreSQL's date <c>infinity</c>. It reads as <see cref="DateOnly.MaxValue"/>; only its length tells it from that day.</summary>
    public static void WriteEndlessDate(FrameBuffer output) => WritePair(output, ValueTag.DateOnly, DateOnly.MaxValue.DayNumber, 0);

    public static void Write(FrameBuffer output, TimeOnly value) => WriteNumber(output, ValueTag.TimeOnly, value.Ticks);

    public static void Write(FrameBuffer output, TimeSpan value) => WriteNumber(output, ValueTag.TimeSpan, value.Ticks);

    /// <summary>Refuses text that UTF-8 cannot hold, which would otherwise turn into U+FFFD unnoticed.</summary>
    public static void CheckText(ReadOnlySpan<char> text, string what)
    {
        var at = text.IndexOfAnyInRange('\uD800', '\uDFFF');
        for (; at >= 0 && at < text.Length; at++)
        {
            if (char.IsSurrogate(text[at]) && !(at + 1 < text.Length && char.IsSurrogatePair(text[at], text[++at])))
            {
                throw RequestException.Usage($"{what} holds a lone surrogate, which is not Unicode text and cannot be stored.");
            }
        }
    }

    private static void Write(FrameBuffer output, object? value, int depth)
    {
        switch (value)
        {
            case null: output.WriteNull(); break;
            case int number: output.WriteInt32(number); break;
            case long number: output.WriteInt64(number); break;
            case double number: output.WriteDouble(number); break;
            case bool flag: output.WriteBoolean(flag); break;
            case string text:
                CheckText(text, "The string");
                output.WriteString(text);
                break;

            // The runtime lets sbyte[] and arrays of byte enums pass for byte[].
            case byte[] bytes when bytes.GetType() == typeof(byte[]): output.WriteBytes(bytes); break;
            default: WriteUncommon(output, value, depth); break;
        }
    }

    private static void WriteUncommon(FrameBuffer output, object value, int depth)
    {
        switch (value)
        {
            case DBNull: output.WriteNull(); break;
            case short number: Write(output, number); break;
            case float number: Write(output, number); break;
            case Half number: Write(output, (float)number); break;
            case decimal number: Write(output, number); break;
            case sbyte or byte or ushort or uint or ulong: WriteOtherInteger(output, value); break;
            case nint number: output.WriteInt64(number); break;
            case nuint number: WriteOtherInteger(output, (ulong)number); break;
            case Guid guid: Write(output, guid); break;
            case DateTime time: Write(output, time); break;
            case DateTimeOffset time: Write(output, time); break;
            case DateOnly date: Write(output, date); break;
            case TimeOnly time: Write(output, time); break;
            case TimeSpan span: Write(output, span); break;
            case Enum member: Write(output, Convert.ChangeType(member, member.GetTypeCode(), CultureInfo.InvariantCulture), depth); break;
            case char letter:
                CheckText([letter], "The char");
                WriteNumber(output, ValueTag.Char, letter);
                break;
            case ReadOnlyMemory<byte> bytes: output.WriteBytes(bytes.Span); break;
            case Memory<byte> bytes: output.WriteBytes(bytes.Span); break;
            case ArraySegment<byte> bytes: output.WriteBytes(bytes); break;
            case BigInteger number: WriteExtension(output, ValueTag.BigInteger, number.ToByteArray()); break;
            case Int128 number: WriteUncommon(output, (BigInteger)number, depth); break;
            case UInt128 number: WriteUncommon(output, (BigInteger)number, depth); break;
            default: WriteComposite(output, value, depth + 1); break;
        }
    }

    private static void WriteComposite(FrameBuffer output, object value, int depth)
    {
        if (depth > MaxDepth)
        {
            throw RequestException.Limit($"The value's nesting depth is past the limit of {MaxDepth}.");
        }

        switch (value)
        {
            case NamedArg named:
                WriteItems(output, ValueTag.Named, [named.Name ?? throw RequestException.Usage("A NamedArg has no name."), named.Value], depth);
                break;
            case TypedArg typed:
                WriteItems(output, ValueTag.Typed, [typed.DatabaseType ?? throw RequestException.Usage("A TypedArg has no type."), typed.Value], depth);
                break;
            case IDictionary dictionary:
                List<object?> entries = [];
                foreach (DictionaryEntry entry in dictionary)
                {
                    entries.Add(entry.Key as string ?? throw RequestException.Usage("A dictionary's keys must be strings."));
                    entries.Add(entry.Value);
                }

                WriteItems(output, ValueTag.Dictionary, entries, depth);
                break;
            case Array { Rank: > 1 }:
                throw RequestException.Usage("An array must have one dimension.");
            case IList list:
                WriteList(output, list, depth);
                break;
            default:
                throw RequestException.Usage(WhyUnsupported(value));
        }
    }

    // The types of anonymous objects and of LINQ's sequences have names that the app never wrote.
    private static string WhyUnsupported(object value) => value switch
    {
        IEnumerable => "A set or a sequence is not supported. Call ToArray() on it, or for 'in' use BoundSql.List.",
        _ when value.GetType().Name.Contains("AnonymousType", StringComparison.Ordinal) =>
            "An anonymous object is not supported. Pass each value by itself: [id] for a ?, or [new NamedArg(\"id\", id)] for @id.",
        _ => $"A value of type {value.GetType().ToString().Split('`')[0]} is not supported. " +
            "Use a number, text, bytes, a Guid, a date or time, or an array of these.",
    };

    private static void WriteList(FrameBuffer output, IList list, int depth)
    {
        var type = list.GetType();
        var element = type.GetElementType() ?? (type.GenericTypeArguments is [var only] ? only : typeof(object));
        WriteItems(output, ArrayTypes.TagOf(element), [.. list.Cast<object?>()], depth);
    }

    private static void WriteItems(FrameBuffer output, ValueTag tag, List<object?> items, int depth)
    {
        var writer = new MessagePackWriter(output);
        writer.WriteArrayHeader(1 + items.Count);
        writer.Write((int)tag);
        writer.Flush();
        foreach (var item in items)
        {
            Write(output, item, depth);
        }
    }

    private static void WriteOtherInteger(FrameBuffer output, object value)
    {
        var writer = new MessagePackWriter(output);
        switch (value)
        {
            case sbyte number: writer.WriteInt8(number); break;
            case byte number: writer.WriteUInt8(number); break;
            case ushort number: writer.WriteUInt16(number); break;
            case uint number: writer.WriteUInt32(number); break;
            default: writer.WriteUInt64((ulong)value); break;
        }

        writer.Flush();
    }

    private static void WriteNumber(FrameBuffer output, ValueTag tag, long number)
    {
        Span<byte> bytes = stackalloc byte[sizeof(long)];
        BinaryPrimitives.WriteInt64LittleEndian(bytes, number);
        WriteExtension(output, tag, bytes);
    }

    private static void WritePair(FrameBuffer output, ValueTag tag, long first, long second)
    {
        Span<byte> bytes = stackalloc byte[2 * sizeof(long)];
        BinaryPrimitives.WriteInt64LittleEndian(bytes, first);
        BinaryPrimitives.WriteInt64LittleEndian(bytes[sizeof(long)..], second);
        WriteExtension(output, tag, bytes);
    }

    private static void WriteExtension(FrameBuffer output, ValueTag tag, ReadOnlySpan<byte> bytes)
    {
        var writer = new MessagePackWriter(output);
        writer.WriteExtensionFormatHeader(new ExtensionHeader((sbyte)tag, bytes.Length));
        writer.Flush();
        output.WriteRaw(bytes);
    }
}
