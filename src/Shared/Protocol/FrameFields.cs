using System.Buffers;
using MessagePack;

namespace AsyncDb.Protocol;

/// <summary>Reads the fields of a frame, refusing what a sound peer never sends.</summary>
internal static class FrameFields
{
    public static string ReadText(this ref MessagePackReader reader) =>
        reader.ReadString() ?? throw new ProtocolException("nil where text belongs");

    /// <summary>Reads a member of an enum whose members count from zero to <paramref name="last"/>.</summary>
    public static byte ReadChoice(this ref MessagePackReader reader, byte last)
    {
        var choice = reader.ReadByte();
        return choice <= last ? choice : throw new ProtocolException($"the unknown code {choice}");
    }

    /// <summary>Copies what is left of the frame.</summary>
    public static byte[] ReadRest(this ref MessagePackReader reader)
    {
        var rest = reader.Sequence.Slice(reader.Position);
        var bytes = GC.AllocateUninitializedArray<byte>((int)rest.Length);
        rest.CopyTo(bytes);
        return bytes;
    }
}
