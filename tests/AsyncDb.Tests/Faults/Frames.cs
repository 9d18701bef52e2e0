using AsyncDb.Names;
using AsyncDb.Protocol;
using AsyncDb.Values;

namespace AsyncDb.Tests.Faults;

/// <summary>Sound frames of both sides, for tests to damage.</summary>
internal static class Frames
{
    public static byte[] ClientHello => Hello(FrameType.ClientHello);

    public static byte[] WorkerHello => Hello(FrameType.WorkerHello);

    public static byte[] Hello(FrameType side, int version = Wire.Version) => Encode(output => Wire.WriteHello(output, side, version));

    public static byte[] Of(FrameType type, long number, Action<FrameBuffer> body = null, int session = 1) => Encode(output =>
    {
        var frame = output.BeginFrame(type, number, session);
        body?.Invoke(output);
        output.EndFrame(frame);
    });

    public static byte[] List(params object[] values) => Encode(output => ValueWriter.WriteList(output, values));

    public static byte[] Connect(string connectionString = "Data Source=:memory:") => Request(FrameType.Connect, 1, "", new SessionSettings
    {
        Driver = DriverKind.Sqlite,
        ConnectionString = connectionString,
        DisplayName = "test",
        MaxMessageBytes = 1 << 20,
        OnConnectSql = ["select 1"],
        Attributes = [new("ChopBlanks", true)],
    }.Encode());

    /// <summary>Without <paramref name="text"/> it names the text last sent in <paramref name="slot"/>.</summary>
    public static byte[] Request(FrameType type, long id, string text, byte[] payload = null, int slot = 0) => Of(type, id, output =>
    {
        output.WriteInt64(0);
        output.WriteInt64((int)RequestOptions.None);
        output.WriteInt64(slot);
        output.WriteString(text);
        output.WriteInt64(0);
        output.WriteRaw(payload ?? List());
    });

    public static byte[] Value(long id, object value) => Of(FrameType.Value, id, output =>
    {
        output.WriteInt64((int)SessionStatus.None);
        ValueWriter.Write(output, value);
    });

    public static byte[] Error(long id, ErrorInfo error) => Of(FrameType.Error, id, output =>
    {
        output.WriteInt64((int)SessionStatus.None);
        ErrorCodec.Write(output, error);
    });

    /// <summary>Without <paramref name="columns"/> the rows have those last sent.</summary>
    public static byte[] Rows(long id, ChunkEnd end, string[] columns, int rows, params object[] cells) => Of(FrameType.Rows, id, output =>
    {
        output.WriteInt64((int)end);
        output.WriteInt64((int)SessionStatus.None);
        output.WriteInt64(0);
        output.WriteInt64(7);
        if (columns is null)
        {
            output.WriteNull();
        }
        else
        {
            new Worker.Requests.ColumnSet(columns, columns).Write(output);
        }

        output.WriteInt64(rows);
        Array.ForEach(cells, cell => ValueWriter.Write(output, cell));
    });

    public static byte[] Encode(Action<FrameBuffer> write)
    {
        var output = new FrameBuffer();
        write(output);
        return output.Written.ToArray();
    }
}
