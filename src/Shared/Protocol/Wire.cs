using MessagePack;

namespace AsyncDb.Protocol;

/// <summary>The numbers that both sides agree on, and the handshake that checks them.</summary>
internal static class Wire
{
    public const int Version = 4;

    /// <summary>In place of a session's number: the worker itself, or its queue for whichever session is free.</summary>
    public const int NoSession = 0;

    /// <summary>Marks a process as a worker; see <see cref="SpareMark"/>.</summary>
    public const string WorkerVariable = "ASYNCDB_WORKER";

    /// <summary>The value of <see cref="WorkerVariable"/> for a worker that has time to warm up.</summary>
    public const string SpareMark = "spare";

    /// <summary>The longest frame before the handshake, so that a program that is no peer is found out at once.</summary>
    public const int MaxHelloBytes = 256;

    /// <summary>The most that a message limit can be raised to.</summary>
    public const int MaxMessageBytes = 1 << 30;

    /// <summary>How many results a reply may hold beyond one for each statement, as from a stored procedure.</summary>
    public const int MaxExtraResults = 4096;

    /// <summary>Room in a frame, beyond the message limit, for its header and for rows that came before a large one.</summary>
    public const int FrameSlack = 1 << 20;

    /// <summary>How many texts the worker remembers by number.</summary>
    public const int TextSlots = 1024;

    /// <summary>How many sets of columns the client remembers by number, for each session. A power of two.</summary>
    public const int ColumnSlots = 512;

    /// <summary>The client sends a session no further request while this many, or <see cref="WindowBytes"/>, are unanswered.</summary>
    public const int WindowRequests = 4096;

    public const int WindowBytes = 4 << 20;

    /// <summary>How far a stream may run ahead of its reader.</summary>
    public const int StreamWindowBytes = 512 << 10;

    /// <summary>The error code that refuses a request marked <see cref="RequestOptions.OnReader"/>.</summary>
    public const int NeedsWriterCode = -1;

    /// <summary>The error code that refuses a query which is too slow to share a snapshot, or was wrongly sent without one.</summary>
    public const int NeedsOwnSnapshotCode = -2;

    /// <summary>The size at which rows are cut into a frame: small enough to stay off the large object heap.</summary>
    public const int ChunkBytes = 32 << 10;

    /// <summary>How many chunks of input the worker asks for ahead of need.</summary>
    public const int InputChunksAhead = 4;

    private const int ChunkOverhead = 128;

    private static ReadOnlySpan<byte> Greeting => "AsyncDb"u8;

    /// <summary>What rows count towards <c>MaxResultBytes</c>: their bytes, and the client's index of their cells.</summary>
    public static long ResultCost(int bytes, int rows, int columns) => bytes + ((long)rows * Math.Max(columns, 1) * sizeof(int));

    /// <summary>Whether a preview that holds this much takes no more rows. One large row alone is always a whole result.</summary>
    public static bool EndsPreview(long resultCost, long rows) => resultCost > StreamWindowBytes && rows > 1;

    /// <summary>What a frame of rows takes from a stream's credit.</summary>
    public static long StreamCost(int bytes, int rows) => (long)bytes + rows + ChunkOverhead;

    public static void WriteHello(FrameBuffer output, FrameType side, int version = Version)
    {
        var frame = output.BeginFrame(side, version);
        output.WriteUtf8(Greeting);
        output.EndFrame(frame);
    }

    /// <summary>Writes a request's frame. The text is null if the worker has it in that slot already.</summary>
    public static void WriteRequest(FrameBuffer output, RequestHeader header, int slot, string? text, ReadOnlySpan<byte> payload, int upload = 0)
    {
        var frame = output.BeginFrame(header.Type, header.Id, header.Session);
        output.WriteInt64(header.Id - header.OldestUnanswered);
        output.WriteInt64((int)header.Options);
        output.WriteInt64(slot);
        output.WriteString(text);
        output.WriteInt64(upload);
        output.WriteRaw(payload);
        output.EndFrame(frame);
    }

    /// <summary>Checks the peer's first frame, whose type and number have been read.</summary>
    public static void CheckHello(FrameType expected, FrameType type, long version, ref MessagePackReader reader)
    {
        if (type != expected || reader.ReadString() != "AsyncDb")
        {
            throw new ProtocolException("something other than AsyncDb's greeting");
        }

        if (version != Version)
        {
            throw new ProtocolException(
                $"protocol version {version}, and this side speaks version {Version}; use the same AsyncDb release for the app and its worker");
        }
    }
}
