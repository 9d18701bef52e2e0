using AsyncDb.Protocol;
using AsyncDb.Values;
using MessagePack;

namespace AsyncDb.Results;

/// <summary>One frame of rows. Its cells stay encoded until they are read.</summary>
internal sealed class RowChunk
{
    private readonly byte[] _bytes;
    private readonly int[] _cells;

    private RowChunk(ResultShape shape, byte[] bytes, int rowCount)
    {
        (Shape, Width, RowCount, _bytes) = (shape, shape.Count, rowCount, bytes);
        if (rowCount is < 0 or > Wire.ChunkBytes || (long)rowCount * Width > bytes.Length)
        {
            throw new ProtocolException("more rows than its frame holds");
        }

        var cells = _cells = rowCount * Width == 0 ? [] : GC.AllocateUninitializedArray<int>(rowCount * Width);
        var offset = 0;
        for (var cell = 0; cell < cells.Length; cell++)
        {
            cells[cell] = offset;
            offset = EncodedValue.Skip(bytes, offset);
        }

        if (offset != bytes.Length)
        {
            throw new ProtocolException("more cells than it announced");
        }
    }

    public ResultShape Shape { get; }

    public int Width { get; }

    public int RowCount { get; }

    public int ByteCount => _bytes.Length;

    public ChunkEnd End { get; private init; }

    /// <summary>Of the session, if the request ends here.</summary>
    public SessionStatus Status { get; private init; }

    /// <summary>Of the statement, if it ends here.</summary>
    public long RowsAffected { get; private init; }

    public DbRow this[int row] => new(this, row * Width);

    /// <summary>A whole result that has no rows.</summary>
    public static RowChunk Empty(ResultShape shape) => new(shape, [], 0) { End = ChunkEnd.Statement };

    /// <summary>For rows that have not left the worker.</summary>
    public static RowChunk Of(ResultShape shape, byte[] cells, int rowCount, ChunkEnd end, long rowsAffected) =>
        new(shape, cells, rowCount) { End = end, RowsAffected = rowsAffected };

    /// <summary>Reads a frame.</summary>
    /// <param name="reader">Stands behind the frame's header.</param>
    /// <param name="shapes">The columns that the session has sent before, by their slots.</param>
    /// <param name="cells">Set if they came ahead of the frame.</param>
    public static RowChunk Read(ref MessagePackReader reader, ResultShape?[] shapes, byte[]? cells)
    {
        var end = (ChunkEnd)reader.ReadChoice((byte)ChunkEnd.Request);
        var status = (SessionStatus)reader.ReadByte();
        var rowsAffected = reader.ReadInt64();
        ref var shape = ref shapes[reader.ReadInt32() & (shapes.Length - 1)];
        shape = !reader.TryReadNil() ? ResultShape.Read(ref reader) : shape ?? throw new ProtocolException("rows without columns");
        var rowCount = reader.ReadInt32();
        return new RowChunk(shape, cells ?? (reader.End ? [] : reader.ReadRest()), rowCount)
        {
            End = end,
            Status = status,
            RowsAffected = rowsAffected,
        };
    }

    public EncodedValue Cell(int cell) => new(_bytes, _cells[cell]);
}
