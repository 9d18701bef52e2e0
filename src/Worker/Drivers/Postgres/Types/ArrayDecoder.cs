using System.Globalization;
using System.Text;
using AsyncDb.Protocol;
using AsyncDb.Values;
using MessagePack;

namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>Turns a binary array into a .NET array, or into its text if it has several dimensions, other bounds or an item that does not fit.</summary>
internal static class ArrayDecoder
{
    public static void Write(FrameBuffer output, Field field, ReadOnlySpan<byte> bytes)
    {
        var body = new MessageBody(bytes);
        var (rank, _, _) = (body.Int32(), body.Int32(), body.Int32());
        var lengths = new int[rank];
        var bounds = "";
        var startsAtOne = true;
        for (var dimension = 0; dimension < rank; dimension++)
        {
            lengths[dimension] = body.Int32();
            var lower = body.Int32();
            startsAtOne &= lower == 1;
            bounds += string.Create(CultureInfo.InvariantCulture, $"[{lower}:{lower + lengths[dimension] - 1}]");
        }

        var start = output.Length;
        if (rank > 1 || !startsAtOne || !TryWriteItems(output, field.BuiltIn!, rank == 0 ? 0 : lengths[0], body))
        {
            var text = new StringBuilder(startsAtOne ? "" : bounds + "=");
            AppendItems(text, field, lengths, ref body);
            output.Truncate(start);
            output.WriteString(text.ToString());
        }
    }

    private static bool TryWriteItems(FrameBuffer output, BuiltInType element, int count, MessageBody items)
    {
        var writer = new MessagePackWriter(output);
        writer.WriteArrayHeader(1 + count);
        writer.Write((int)(HasNull(items) ? element.Tag | ValueTag.Nullable : element.Tag));
        writer.Flush();
        for (var i = 0; i < count; i++)
        {
            if (!items.TryValue(out var item))
            {
                output.WriteNull();
            }
            else if (!CellDecoder.TryWrite(output, element.Id, item))
            {
                return false;
            }
        }

        return true;
    }

    // The header's flag only says that there once was one.
    private static bool HasNull(MessageBody items)
    {
        while (!items.Rest.IsEmpty)
        {
            if (!items.TryValue(out _))
            {
                return true;
            }
        }

        return false;
    }

    private static void AppendItems(StringBuilder text, Field field, ReadOnlySpan<int> lengths, ref MessageBody items)
    {
        text.Append('{');
        for (var i = 0; i < lengths[0]; i++)
        {
            text.Append(i > 0 ? "," : "");
            if (lengths.Length > 1)
            {
                AppendItems(text, field, lengths[1..], ref items);
            }
            else
            {
                BinaryText.AppendItem(text, items.TryValue(out var item) ? BinaryText.Of(field, item) : null);
            }
        }

        text.Append('}');
    }
}
