using AsyncDb.Functions;
using AsyncDb.Names;
using AsyncDb.Protocol;

namespace AsyncDb.Results;

/// <summary>Puts chunks of rows together, into one result for each statement.</summary>
/// <param name="driver">Whose conversions a data reader over them should use.</param>
/// <param name="isChained">Whether each leads to the next, as in a script.</param>
internal sealed class ResultBuilder(DriverKind driver, bool isChained = true) : IRowSink
{
    private RowList? _rows;
    private DbResult? _last;

    public DbResult? First { get; private set; }

    /// <summary>Gives the result that ends with this chunk, if one does.</summary>
    public DbResult? Add(RowChunk chunk)
    {
        _rows?.Add(chunk);
        _rows ??= new RowList(chunk);
        if (chunk.End == ChunkEnd.Nothing)
        {
            return null;
        }

        var result = new DbResult(_rows, chunk.RowsAffected, driver);
        _last?.Next = result;
        _last = isChained ? result : null;
        _rows = null;
        First ??= result;
        return result;
    }

    object IRowSink.Describe(string[] names, string[] types) => new ResultShape([.. names.Zip(types, (name, type) => new ResultColumn(name, type))]);

    void IRowSink.Add(object columns, byte[] cells, int rowCount, bool endsResult, long rowsAffected) =>
        Add(RowChunk.Of((ResultShape)columns, cells, rowCount, endsResult ? ChunkEnd.Statement : ChunkEnd.Nothing, rowsAffected));
}
