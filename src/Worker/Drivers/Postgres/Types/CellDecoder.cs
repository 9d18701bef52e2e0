using AsyncDb.Protocol;
using AsyncDb.Values;

namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>Turns a server's value into a cell: the .NET type that Npgsql gives, or PostgreSQL's text where that type would lose something.</summary>
internal static class CellDecoder
{
    public static void Write(FrameBuffer output, Field field, ReadOnlySpan<byte> bytes, bool chopBlanks)
    {
        if (chopBlanks && field.Type is Oid.Bpchar or Oid.Varchar or Oid.Text)
        {
            output.WriteUtf8(bytes.TrimEnd((byte)' '));
        }
        else if (field.IsBinary)
        {
            WriteBinary(output, field, bytes);
        }
        else if (field.Type == Oid.Void)
        {
            output.WriteNull();
        }
        else if (field.Type == Oid.Bit && field.Modifier == 1)
        {
            output.WriteBoolean(bytes[0] == '1');
        }
        else
        {
            output.WriteUtf8(bytes);
        }
    }

    /// <summary>Writes nothing, and returns false, for a value that its .NET type cannot hold.</summary>
    public static bool TryWrite(FrameBuffer output, uint type, ReadOnlySpan<byte> bytes)
    {
        var body = new MessageBody(bytes);
        switch (type)
        {
            case Oid.Int4: output.WriteInt32(body.Int32()); break;
            case Oid.Int8: output.WriteInt64(body.Int64()); break;
            case Oid.Float8: output.WriteDouble(BitConverter.Int64BitsToDouble(body.Int64())); break;
            case Oid.Bool: output.WriteBoolean(bytes[0] != 0); break;
            case Oid.Text or Oid.Varchar or Oid.Bpchar or Oid.Name or Oid.Json or Oid.Xml: output.WriteUtf8(bytes); break;
            case Oid.Jsonb: output.WriteUtf8(bytes[1..]); break; // After a version number.
            case Oid.Bytea: output.WriteBytes(bytes); break;
            default: return TryWriteUncommon(output, type, bytes);
        }

        return true;
    }

    private static void WriteBinary(FrameBuffer output, Field field, ReadOnlySpan<byte> bytes)
    {
        if (field.IsArray)
        {
            ArrayDecoder.Write(output, field, bytes);
        }
        else if (!TryWrite(output, field.Type, bytes))
        {
            output.WriteString(BinaryText.Of(field, bytes));
        }
    }

    private static bool TryWriteUncommon(FrameBuffer output, uint type, ReadOnlySpan<byte> bytes)
    {
        var body = new MessageBody(bytes);
        switch (type)
        {
            case Oid.Int2: ValueWriter.Write(output, body.Int16()); break;
            case Oid.Float4: ValueWriter.Write(output, BitConverter.Int32BitsToSingle(body.Int32())); break;
            case Oid.Uuid: ValueWriter.Write(output, new Guid(bytes, bigEndian: true)); break;
            case Oid.Money: ValueWriter.Write(output, body.Int64() * 0.01m); break;
            case Oid.ObjectId or Oid.Xid or Oid.Cid: ValueWriter.Write(output, (object)body.UInt32()); break;
            case Oid.Xid8: ValueWriter.Write(output, (object)(ulong)body.Int64()); break;
            case Oid.Char: ValueWriter.Write(output, (object)(char)bytes[0]); break;
            case Oid.Numeric when Numeric.TryDecimal(body, out var number): ValueWriter.Write(output, number); break;
            case Oid.Timestamp or Oid.TimestampTz when Temporal.TryTimestamp(body.Int64(), type, out var moment): ValueWriter.Write(output, moment); break;
            case Oid.Date when new MessageBody(bytes).Int32() == int.MaxValue: ValueWriter.WriteEndlessDate(output); break;
            case Oid.Date when Temporal.TryDate(body.Int32(), out var date): ValueWriter.Write(output, date); break;
            case Oid.Time when Temporal.TryTime(body.Int64(), out var time): ValueWriter.Write(output, time); break;
            case Oid.TimeTz when Temporal.TryTimeWithZone(body, out var zoned): ValueWriter.Write(output, zoned); break;
            case Oid.Interval when Temporal.TryInterval(body, out var span): ValueWriter.Write(output, span); break;
            default: return false;
        }

        return true;
    }
}
