using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using System.Text;
using System.Text.Json.Serialization;
using AsyncDb.Results;
using AsyncDb.Values;
using MessagePack;

namespace AsyncDb;

/// <summary>A row of a result. It stays valid for as long as it is kept, and keeps about 32 KB of its neighbours with it.</summary>
[JsonConverter(typeof(DbRowJsonConverter))]
public readonly struct DbRow
{
    private readonly RowChunk? _chunk;
    private readonly int _firstCell;

    internal DbRow(RowChunk chunk, int firstCell) => (_chunk, _firstCell) = (chunk, firstCell);

    /// <summary>The number of columns.</summary>
    public int Count => Shape.Count;

    /// <summary>The columns' names and types.</summary>
    public IReadOnlyList<ResultColumn> Columns => Shape.Columns;

    private ResultShape Shape => _chunk?.Shape ?? ResultShape.None;

    /// <summary>A cell as the database gave it. SQL NULL is null.</summary>
    /// <param name="column">The column, counted from 0.</param>
    public object? this[int column] => Box(Cell(column));

    /// <summary>A cell as the database gave it. SQL NULL is null.</summary>
    /// <param name="column">The column's name. An exact match comes first, then one that ignores case.</param>
    public object? this[string column] => this[Shape.IndexOf(column)];

    /// <summary>Whether a cell is SQL NULL.</summary>
    /// <param name="column">The column, counted from 0.</param>
    public bool IsNull(int column) => Cell(column).IsNull;

    /// <summary>A cell as <typeparamref name="T"/>, converted where nothing is lost.</summary>
    /// <typeparam name="T">The type wanted; a nullable one if the cell may be NULL.</typeparam>
    /// <param name="column">The column, counted from 0.</param>
    /// <exception cref="InvalidCastException">The value does not fit.</exception>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T Get<T>(int column) => TryGetPlain<T>(column, out var plain) ? plain : Convert<T>(Cell(column), column);

    /// <summary>A cell as <typeparamref name="T"/>, converted where nothing is lost.</summary>
    /// <typeparam name="T">The type wanted; a nullable one if the cell may be NULL.</typeparam>
    /// <param name="column">The column's name. An exact match comes first, then one that ignores case.</param>
    /// <exception cref="InvalidCastException">The value does not fit.</exception>
    public T Get<T>(string column) => Get<T>(Shape.IndexOf(column));

    /// <summary>
    /// The row as <typeparamref name="T"/>, with cells converted as by <see cref="Get{T}(int)"/>. A number, string or the like takes the
    /// first cell, and a tuple takes cells in order. Any other type takes them by name, ignoring case and underscores, into the
    /// parameters of a public constructor and into public properties and fields.
    /// </summary>
    /// <typeparam name="T">The type wanted.</typeparam>
    /// <exception cref="InvalidOperationException">A constructor parameter or required member has no column, or more than one.</exception>
    /// <exception cref="InvalidCastException">A value, or a NULL, does not fit.</exception>
    public T As<[DynamicallyAccessedMembers(RowType.Used)] T>() => RowReader<T>.For(Shape)(this);

    /// <summary>All cells as the database gave them.</summary>
    public object?[] ToArray()
    {
        var values = new object?[Count];
        for (var column = 0; column < values.Length; column++)
        {
            values[column] = this[column];
        }

        return values;
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    internal EncodedValue Cell(int column) => _chunk is { } chunk && (uint)column < (uint)chunk.Width ? chunk.Cell(_firstCell + column) : throw NoSuchColumn(column);

    /// <summary>The commonest cases, which need no box. False leaves the cell to the general conversion.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    internal bool TryGetPlain<T>(int column, out T value)
    {
        var cell = Cell(column);
        if (typeof(T) == typeof(long) && cell.TryGetInt64(out var integer))
        {
            value = (T)(object)integer;
        }
        else if (typeof(T) == typeof(int) && cell.TryGetInt64(out integer) && integer == (int)integer)
        {
            value = (T)(object)(int)integer;
        }
        else if (typeof(T) == typeof(double) && cell.TryGetDouble(out var real))
        {
            value = (T)(object)real;
        }
        else if (typeof(T) == typeof(string) && cell.TryGetUtf8(out var text))
        {
            value = (T)(object)Encoding.UTF8.GetString(text);
        }
        else
        {
            value = default!;
            return false;
        }

        return true;
    }

    private static object? Box(EncodedValue cell) =>
        cell.TryGetUtf8(out var text) ? Encoding.UTF8.GetString(text)
        : cell.TryGetInt64(out var integer) ? (cell.Code == MessagePackCode.Int32 ? (object)(int)integer : integer)
        : cell.TryGetDouble(out var real) ? real
        : cell.TryGetBytes(out var bytes) ? bytes.ToArray()
        : cell.IsNull ? null
        : cell.Decode();

    private ArgumentOutOfRangeException NoSuchColumn(int column) => new(nameof(column), $"There is no column {column}; the row has {Count}, counted from 0.");

    private T Convert<T>(EncodedValue cell, int column)
    {
        if (cell.TryGetExtension<T>(out var result))
        {
            return result;
        }

        var value = Box(cell);
        return ValueConverter.TryConvert<T>(value, out result) ? result : throw new InvalidCastException(value is null
            ? $"Column '{Columns[column].Name}' is NULL, which {typeof(T).Name} cannot hold. Ask for a nullable type."
            : $"Column '{Columns[column].Name}' holds a {value.GetType().Name} that does not convert to {(Nullable.GetUnderlyingType(typeof(T)) ?? typeof(T)).Name} without loss.");
    }
}
