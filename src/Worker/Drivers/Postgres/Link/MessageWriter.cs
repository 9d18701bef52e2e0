using System.Buffers.Binary;
using System.Globalization;
using System.Text;

namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>Collects messages of PostgreSQL's extended query protocol until they are sent together.</summary>
internal sealed class MessageWriter
{
    private const int InitialBytes = 8 << 10;
    private const int RetainedBytes = 4 << 20;

    // The server drops a connection that sends more in one message.
    private const int MaxBytes = (1 << 30) - 2;

    private byte[] _bytes = new byte[InitialBytes];

    /// <summary>Set it back to forget what was written since.</summary>
    public int Length { get; set; }

    public ReadOnlyMemory<byte> Written => _bytes.AsMemory(0, Length);

    public void Clear()
    {
        Length = 0;
        if (_bytes.Length > RetainedBytes)
        {
            _bytes = new byte[InitialBytes];
        }
    }

    /// <summary>Parses a statement. A type of zero is left for the server to infer.</summary>
    public void Parse(string name, string sql, ReadOnlySpan<uint> types)
    {
        var start = Begin('P');
        CString(name);
        CString(sql);
        Int16(types.Length);
        foreach (var type in types)
        {
            Int32((int)type);
        }

        End(start);
    }

    public void DescribeStatement(string name) => Named('D', 'S', name);

    public void DescribePortal() => Named('D', 'P', "");

    public void CloseStatement(string name) => Named('C', 'S', name);

    /// <summary>Binds a statement that takes no arguments, and asks for its results as text.</summary>
    public void BindNothing()
    {
        var start = Begin('B');
        Take(2 + (3 * sizeof(short))).Clear();
        End(start);
    }

    /// <summary>Runs SQL of the driver's own inside a group. It replaces the unnamed statement, and leaves the unnamed portal alone.</summary>
    public void RunAside(string sql)
    {
        Parse("", sql, []);
        RunPreparedAside("");
    }

    public void RunPreparedAside(string name)
    {
        const string Portal = "asyncdb_aside";
        var bind = Begin('B');
        CString(Portal);
        CString(name);
        Take(3 * sizeof(short)).Clear();
        End(bind);
        var execute = Begin('E');
        CString(Portal);
        Int32(0);
        End(execute);
        Named('C', 'P', Portal);
    }

    public void Execute() => Raw("E\0\0\0\t\0\0\0\0\0"u8);

    /// <summary>Ends a group of messages: the server commits unless a transaction is open, and answers with ReadyForQuery.</summary>
    public void Sync() => Raw("S\0\0\0\u0004"u8);

    /// <summary>Has the server answer what it has, without ending the group.</summary>
    public void Flush() => Raw("H\0\0\0\u0004"u8);

    /// <summary>Fails the group, so that its <see cref="Sync"/> rolls back: it runs a portal that does not exist.</summary>
    public void Abort() => Raw("E\0\0\0\u001Aasyncdb_cancelled\0\0\0\0\0"u8);

    /// <summary>SQL of the driver's own, which may be several statements. It needs no <see cref="Sync"/>.</summary>
    public void Query(string sql) => WithText('Q', sql);

    public void CopyData(ReadOnlySpan<byte> data)
    {
        var start = Begin('d');
        Raw(data);
        End(start);
    }

    public void CopyDone() => End(Begin('c'));

    public void CopyFail(string reason) => WithText('f', reason);

    /// <summary>Starts a message, and returns what <see cref="End"/> needs.</summary>
    public int Begin(char type)
    {
        Byte(type);
        return BeginValue();
    }

    public void End(int start) => BinaryPrimitives.WriteInt32BigEndian(_bytes.AsSpan(start), Length - start);

    /// <summary>Leaves room for a value's length, which unlike a message's does not count itself.</summary>
    public int BeginValue()
    {
        Take(sizeof(int));
        return Length - sizeof(int);
    }

    public void EndValue(int start) => BinaryPrimitives.WriteInt32BigEndian(_bytes.AsSpan(start), Length - start - sizeof(int));

    public void Byte(char value) => Take(1)[0] = (byte)value;

    public void Int16(int value) => BinaryPrimitives.WriteUInt16BigEndian(Take(sizeof(short)), (ushort)value);

    public void Int32(int value) => BinaryPrimitives.WriteInt32BigEndian(Take(sizeof(int)), value);

    public void Raw(ReadOnlySpan<byte> bytes) => bytes.CopyTo(Take(bytes.Length));

    public void Text(string text) => Encoding.UTF8.GetBytes(text, Take(Encoding.UTF8.GetByteCount(text)));

    public void Digits(long value)
    {
        var room = Take(20);
        value.TryFormat(room, out var written, default, CultureInfo.InvariantCulture);
        Length -= room.Length - written;
    }

    public void CString(string text)
    {
        Text(text);
        Byte('\0');
    }

    private void Named(char type, char target, string name)
    {
        var start = Begin(type);
        Byte(target);
        CString(name);
        End(start);
    }

    private void WithText(char type, string text)
    {
        var start = Begin(type);
        CString(text);
        End(start);
    }

    private Span<byte> Take(int count)
    {
        if (count > _bytes.Length - Length)
        {
            Grow((long)Length + count);
        }

        Length += count;
        return _bytes.AsSpan(Length - count, count);
    }

    private void Grow(long needed)
    {
        if (needed > MaxBytes)
        {
            throw RequestException.Limit("The statement and its arguments are past PostgreSQL's limit of 1 GB.");
        }

        Array.Resize(ref _bytes, (int)Math.Min(Math.Max(needed + InitialBytes, 2L * _bytes.Length), MaxBytes));
    }
}
