using System.Buffers;
using System.Globalization;
using System.Text;

namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>PostgreSQL's text for a value that arrived in binary. Asking the server again is no option: it may come from a write.</summary>
internal static class BinaryText
{
    private static readonly SearchValues<char> NeedQuotes = SearchValues.Create("{},\"\\ \t\n\r\v\f");

    public static string Of(Field field, ReadOnlySpan<byte> bytes)
    {
        var type = field.BuiltIn!.Id;
        var body = new MessageBody(bytes);
        var invariant = CultureInfo.InvariantCulture;
        return type switch
        {
            Oid.Bool => bytes[0] != 0 ? "t" : "f",
            Oid.Int2 => body.Int16().ToString(invariant),
            Oid.Int4 => body.Int32().ToString(invariant),
            Oid.Int8 or Oid.Xid8 => body.Int64().ToString(invariant),
            Oid.ObjectId or Oid.Xid or Oid.Cid => body.UInt32().ToString(invariant),
            Oid.Float4 => BitConverter.Int32BitsToSingle(body.Int32()).ToString(invariant).Replace('E', 'e'),
            Oid.Float8 => BitConverter.Int64BitsToDouble(body.Int64()).ToString(invariant).Replace('E', 'e'),
            Oid.Money => (body.Int64() * 0.01m).ToString(invariant),
            Oid.Numeric => Numeric.Text(body),
            Oid.Uuid => new Guid(bytes, bigEndian: true).ToString(),
            Oid.Bytea => @"\x" + Convert.ToHexStringLower(bytes),
            Oid.Jsonb => Encoding.UTF8.GetString(bytes[1..]),
            Oid.Date or Oid.Time or Oid.TimeTz or Oid.Timestamp or Oid.TimestampTz or Oid.Interval =>
                Temporal.Text(type, body, field.HasInfiniteIntervals),
            _ => Encoding.UTF8.GetString(bytes),
        };
    }

    /// <summary>Appends an item of an array, in quotes where it needs them.</summary>
    public static void AppendItem(StringBuilder array, string? item)
    {
        if (item is null)
        {
            array.Append("NULL");
        }
        else if (item.Length == 0 || item.Equals("null", StringComparison.OrdinalIgnoreCase) || item.AsSpan().ContainsAny(NeedQuotes))
        {
            array.Append('"').Append(item.Replace(@"\", @"\\").Replace("\"", "\\\"")).Append('"');
        }
        else
        {
            array.Append(item);
        }
    }
}
