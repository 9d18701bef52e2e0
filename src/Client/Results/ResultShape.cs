using AsyncDb.Protocol;
using MessagePack;

namespace AsyncDb.Results;

/// <summary>The columns of a result, shared by every result of the same statement.</summary>
internal sealed class ResultShape
{
    private const int MaxColumns = short.MaxValue;
    private const int MaxColumnsToScan = 8;

    private readonly ResultColumn[] _columns;
    private Dictionary<string, int>? _byName;

    public ResultShape(ResultColumn[] columns) => (_columns, Columns) = (columns, Array.AsReadOnly(columns));

    public static ResultShape None { get; } = new([]);

    public IReadOnlyList<ResultColumn> Columns { get; }

    public int Count => _columns.Length;

    /// <summary>What last turned rows of this shape into objects. Any thread may replace it.</summary>
    public Delegate? LastReader { get; set; }

    public static ResultShape Read(ref MessagePackReader reader)
    {
        var count = reader.ReadInt32();
        var columns = count is >= 0 and <= MaxColumns ? new ResultColumn[count] : throw new ProtocolException($"a result of {count} columns");
        for (var index = 0; index < count; index++)
        {
            columns[index] = new ResultColumn(reader.ReadText(), reader.ReadText());
        }

        return count == 0 ? None : new ResultShape(columns);
    }

    public int IndexOf(string column)
    {
        ArgumentNullException.ThrowIfNull(column);
        var index = Count > MaxColumnsToScan ? (_byName ??= IndexNames()).GetValueOrDefault(column, -1) : Scan(column, StringComparison.Ordinal);
        index = index >= 0 ? index : Scan(column, StringComparison.OrdinalIgnoreCase);
        return index >= 0 ? index : throw new ArgumentException(
            $"There is no column '{column}'. The result has {(Count == 0 ? "none" : string.Join(", ", _columns.Select(known => known.Name)))}.", nameof(column));
    }

    private int Scan(string name, StringComparison comparison)
    {
        for (var index = 0; index < _columns.Length; index++)
        {
            if (_columns[index].Name.Equals(name, comparison))
            {
                return index;
            }
        }

        return -1;
    }

    private Dictionary<string, int> IndexNames()
    {
        var byName = new Dictionary<string, int>(Count, StringComparer.Ordinal);
        for (var index = 0; index < Count; index++)
        {
            byName.TryAdd(_columns[index].Name, index);
        }

        return byName;
    }
}
