using System.Buffers.Binary;
using System.Text;

namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>Reads the fields of a server's message, or of a binary value, from front to back.</summary>
internal ref struct MessageBody(ReadOnlySpan<byte> bytes)
{
    public ReadOnlySpan<byte> Rest { get; private set; } = bytes;

    public byte Byte() => Bytes(1)[0];

    public short Int16() => BinaryPrimitives.ReadInt16BigEndian(Bytes(sizeof(short)));

    public ushort UInt16() => (ushort)Int16();

    public int Int32() => BinaryPrimitives.ReadInt32BigEndian(Bytes(sizeof(int)));

    public uint UInt32() => (uint)Int32();

    public long Int64() => BinaryPrimitives.ReadInt64BigEndian(Bytes(sizeof(long)));

    public string String() => Encoding.UTF8.GetString(CString());

    public ReadOnlySpan<byte> CString() => Bytes(Rest.IndexOf((byte)0) + 1)[..^1];

    /// <summary>Reads a value that follows its length; false for NULL.</summary>
    public bool TryValue(out ReadOnlySpan<byte> value)
    {
        var length = Int32();
        value = length < 0 ? default : Bytes(length);
        return length >= 0;
    }

    private ReadOnlySpan<byte> Bytes(int count)
    {
        var taken = Rest[..count];
        Rest = Rest[count..];
        return taken;
    }
}
