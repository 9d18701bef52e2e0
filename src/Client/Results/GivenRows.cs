using AsyncDb.Protocol;
using AsyncDb.Values;

namespace AsyncDb.Results;

/// <summary>Encodes rows that the app has made up, so that they read and convert as a database's do.</summary>
internal static class GivenRows
{
    /// <exception cref="ArgumentException">A row has the wrong length, or a value of a type that is not supported.</exception>
    public static RowList Encode(ResultShape shape, IEnumerable<object?[]> rows, long rowsAffected)
    {
        var list = new RowList(RowChunk.Of(shape, [], 0, ChunkEnd.Nothing, 0));
        var cells = new FrameBuffer();
        foreach (var row in rows)
        {
            if (row?.Length != shape.Count)
            {
                throw new ArgumentException($"Row {list.Count + 1} has {row?.Length ?? 0} value(s), and there are {shape.Count} column(s).", nameof(rows));
            }

            for (var column = 0; column < row.Length; column++)
            {
                try
                {
                    ValueWriter.Write(cells, row[column]);
                }
                catch (RequestException refusal)
                {
                    throw new ArgumentException($"Row {list.Count + 1} cannot hold its value for '{shape.Columns[column].Name}'. {refusal.Message}", nameof(rows));
                }
            }

            list.Add(RowChunk.Of(shape, cells.Written.ToArray(), 1, ChunkEnd.Nothing, 0));
            cells.Clear();
        }

        list.Add(RowChunk.Of(shape, [], 0, ChunkEnd.Statement, rowsAffected));
        return list;
    }
}
