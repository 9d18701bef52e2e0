using AsyncDb.Ado.Reading;
using AsyncDb.Names;

namespace AsyncDb.Ado;

// The cells of the current row.
public sealed partial class AsyncDbDataReader
{
    // The text that GetChars read last, so that reading it piece by piece decodes it once.
    private (object Chunk, int Row, int Ordinal, string Text)? _chars;

    /// <inheritdoc/>
    public override object this[int ordinal] => GetValue(ordinal);

    /// <inheritdoc/>
    public override object this[string name] => GetValue(GetOrdinal(name));

    /// <inheritdoc/>
    public override object GetValue(int ordinal) => Row(ordinal)[ordinal] switch
    {
        long integer when _realColumns?.Contains(ordinal) == true => (double)integer,
        var value => value ?? DBNull.Value,
    };

    /// <inheritdoc/>
    public override int GetValues(object[] values)
    {
        var row = Row(0);
        ArgumentNullException.ThrowIfNull(values);
        var count = Math.Min(values.Length, row.Count);
        for (var ordinal = 0; ordinal < count; ordinal++)
        {
            values[ordinal] = row[ordinal] ?? DBNull.Value;
        }

        return count;
    }

    /// <inheritdoc/>
    public override bool IsDBNull(int ordinal) => Row(ordinal).IsNull(ordinal);

    /// <inheritdoc/>
    public override T GetFieldValue<T>(int ordinal) =>
        typeof(T) == typeof(Stream) ? (T)(object)GetStream(ordinal)
        : typeof(T) == typeof(TextReader) ? (T)(object)GetTextReader(ordinal)
        : _feed.Driver switch
        {
            DriverKind.Sqlite => SqliteCells.Get<T>(Row(ordinal), ordinal),
            DriverKind.Postgres => PostgresCells.Get<T>(Row(ordinal), ordinal),
            _ when typeof(T) == typeof(object) => (T)GetValue(ordinal),
            _ => Row(ordinal).Get<T>(ordinal) is var value && (value is not null || typeof(T).IsValueType)
                ? value
                : throw new InvalidCastException($"Column '{GetName(ordinal)}' is NULL. Check IsDBNull first."),
        };

    /// <inheritdoc/>
    public override bool GetBoolean(int ordinal) => GetFieldValue<bool>(ordinal);

    /// <inheritdoc/>
    public override byte GetByte(int ordinal) => GetFieldValue<byte>(ordinal);

    /// <inheritdoc/>
    public override char GetChar(int ordinal) => GetFieldValue<char>(ordinal);

    /// <inheritdoc/>
    public override DateTime GetDateTime(int ordinal) => GetFieldValue<DateTime>(ordinal);

    /// <inheritdoc/>
    public override decimal GetDecimal(int ordinal) => GetFieldValue<decimal>(ordinal);

    /// <inheritdoc/>
    public override double GetDouble(int ordinal) => GetFieldValue<double>(ordinal);

    /// <inheritdoc/>
    public override float GetFloat(int ordinal) => GetFieldValue<float>(ordinal);

    /// <inheritdoc/>
    public override Guid GetGuid(int ordinal) => GetFieldValue<Guid>(ordinal);

    /// <inheritdoc/>
    public override short GetInt16(int ordinal) => GetFieldValue<short>(ordinal);

    /// <inheritdoc/>
    public override int GetInt32(int ordinal) => GetFieldValue<int>(ordinal);

    /// <inheritdoc/>
    public override long GetInt64(int ordinal) => GetFieldValue<long>(ordinal);

    /// <inheritdoc/>
    public override string GetString(int ordinal) => GetFieldValue<string>(ordinal);

    /// <summary>A cell as a <see cref="DateTimeOffset"/>.</summary>
    /// <param name="ordinal">The column, counted from 0.</param>
    public DateTimeOffset GetDateTimeOffset(int ordinal) => GetFieldValue<DateTimeOffset>(ordinal);

    /// <summary>A cell as a <see cref="TimeSpan"/>.</summary>
    /// <param name="ordinal">The column, counted from 0.</param>
    public TimeSpan GetTimeSpan(int ordinal) => GetFieldValue<TimeSpan>(ordinal);

    /// <inheritdoc/>
    public override long GetBytes(int ordinal, long dataOffset, byte[]? buffer, int bufferOffset, int length) =>
        CopyPart(Content(ordinal), dataOffset, buffer, bufferOffset, length);

    /// <inheritdoc/>
    public override long GetChars(int ordinal, long dataOffset, char[]? buffer, int bufferOffset, int length)
    {
        if (_chars is not { } last || (last.Chunk, last.Row, last.Ordinal) != (Chunk, _row, ordinal))
        {
            _chars = last = (Chunk, _row, ordinal, GetString(ordinal));
        }

        return CopyPart(last.Text, dataOffset, buffer, bufferOffset, length);
    }

    /// <inheritdoc/>
    public override Stream GetStream(int ordinal) => new MemoryStream(Content(ordinal).ToArray(), writable: false);

    /// <inheritdoc/>
    public override TextReader GetTextReader(int ordinal) => new StringReader(IsSqlite && IsDBNull(ordinal) ? string.Empty : GetString(ordinal));

    private static long CopyPart<T>(ReadOnlySpan<T> content, long dataOffset, T[]? buffer, int bufferOffset, int length)
    {
        if (buffer is null)
        {
            return content.Length;
        }

        ArgumentOutOfRangeException.ThrowIfNegative(dataOffset);
        var rest = content[(int)Math.Min(dataOffset, content.Length)..];
        var target = buffer.AsSpan(bufferOffset, length);
        var count = Math.Min(rest.Length, target.Length);
        rest[..count].CopyTo(target);
        return count;
    }

    private ReadOnlySpan<byte> Content(int ordinal) => Row(ordinal).Cell(ordinal) is var cell && (cell.TryGetBytes(out var content) || cell.TryGetUtf8(out content))
        ? content
        : GetFieldValue<byte[]>(ordinal);

    private DbRow Row(int ordinal)
    {
        var chunk = Chunk;
        return (uint)_row >= (uint)chunk.RowCount ? throw new InvalidOperationException("The reader is not on a row. Call Read, and look at its result.")
            : (uint)ordinal >= (uint)chunk.Width ? throw NoSuchColumn(ordinal)
            : chunk[_row];
    }
}
