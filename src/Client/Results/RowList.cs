using System.Collections;
using AsyncDb.Protocol;

namespace AsyncDb.Results;

/// <summary>The rows of one statement, over the chunks that they came in.</summary>
internal sealed class RowList(RowChunk first) : IReadOnlyList<DbRow>
{
    // The chunks after the first, and the row at which each starts.
    private List<RowChunk>? _later;
    private List<int>? _starts;

    public ResultShape Shape => first.Shape;

    public IEnumerable<RowChunk> Chunks => (_later ?? []).Prepend(first);

    public int Count { get; private set; } = first.RowCount;

    public DbRow this[int index]
    {
        get
        {
            if ((uint)index >= (uint)Count)
            {
                throw new ArgumentOutOfRangeException(nameof(index), $"There is no row {index}; the result has {Count}, counted from 0.");
            }

            if (index < first.RowCount)
            {
                return first[index];
            }

            var chunk = _starts!.BinarySearch(index);
            chunk = chunk >= 0 ? chunk : ~chunk - 1;
            return _later![chunk][index - _starts[chunk]];
        }
    }

    public void Add(RowChunk chunk)
    {
        if (chunk.Shape != Shape)
        {
            throw new ProtocolException("new columns in the middle of a result");
        }

        // A data reader needs the last chunk, even an empty one, to tell where the result ends.
        if (chunk.RowCount > 0 || chunk.End != ChunkEnd.Nothing)
        {
            (_later ??= []).Add(chunk);
            (_starts ??= []).Add(Count);
            Count = checked(Count + chunk.RowCount);
        }
    }

    public IEnumerator<DbRow> GetEnumerator()
    {
        for (var next = 0; next <= (_later?.Count ?? 0); next++)
        {
            var chunk = next == 0 ? first : _later![next - 1];
            for (var row = 0; row < chunk.RowCount; row++)
            {
                yield return chunk[row];
            }
        }
    }

    IEnumerator IEnumerable.GetEnumerator() => GetEnumerator();
}
