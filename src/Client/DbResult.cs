using System.Data.Common;
using AsyncDb.Ado;
using AsyncDb.Names;
using AsyncDb.Results;

namespace AsyncDb;

/// <summary>What one statement gave.</summary>
public sealed class DbResult
{
    private readonly RowList _rows;
    private readonly DriverKind _driver;

    internal DbResult(RowList rows, long rowsAffected, DriverKind driver) => (_rows, RowsAffected, _driver) = (rows, rowsAffected, driver);

    /// <summary>The columns; none for a statement that gives no rows.</summary>
    public IReadOnlyList<ResultColumn> Columns => _rows.Shape.Columns;

    /// <summary>The rows, in order.</summary>
    public IReadOnlyList<DbRow> Rows => _rows;

    /// <summary>How many rows were inserted, updated or deleted; 0 for any other statement.</summary>
    public long RowsAffected { get; }

    /// <summary>In a script, the result of the next statement.</summary>
    public DbResult? Next { get; internal set; }

    internal ResultShape Shape => _rows.Shape;

    internal IEnumerable<RowChunk> Chunks => _rows.Chunks;

    /// <summary>Makes a result without a database, for a test's stand-in for <see cref="IDbExecutor"/>. Its cells convert as real ones do.</summary>
    /// <param name="columns">The columns' names. Their <see cref="ResultColumn.DatabaseType"/> is empty.</param>
    /// <param name="rows">For each row, one value for each column. They are copied.</param>
    /// <param name="rowsAffected">Its <see cref="RowsAffected"/>.</param>
    /// <param name="next">Its <see cref="Next"/>.</param>
    /// <exception cref="ArgumentException">A row has the wrong length, or a value of a type that is not supported.</exception>
    public static DbResult FromRows(IEnumerable<string> columns, IEnumerable<object?[]> rows, long rowsAffected = 0, DbResult? next = null)
    {
        ArgumentNullException.ThrowIfNull(columns);
        ArgumentNullException.ThrowIfNull(rows);
        ArgumentOutOfRangeException.ThrowIfNegative(rowsAffected);
        var shape = new ResultShape(
            [.. columns.Select(name => new ResultColumn(name ?? throw new ArgumentException("A column's name is null.", nameof(columns)), string.Empty))]);
        return new DbResult(GivenRows.Encode(shape, rows, rowsAffected), rowsAffected, DriverKind.Provider) { Next = next };
    }

    /// <summary>Makes the result of a write that gives no rows, without a database. See <see cref="FromRows"/>.</summary>
    /// <param name="rowsAffected">Its <see cref="RowsAffected"/>.</param>
    public static DbResult FromRowsAffected(long rowsAffected) => FromRows([], [], rowsAffected);

    /// <summary>A reader over this result and those after it, for Dapper's <c>Parse</c> or <c>DataTable.Load</c>. It converts as the database's driver does.</summary>
    public DbDataReader CreateDataReader() => AsyncDbDataReader.Over(this, _driver);

    /// <summary>The first cell of the first row. With no rows it is null, if <typeparamref name="T"/> can hold that.</summary>
    /// <typeparam name="T">The type wanted, as for <see cref="DbRow.Get{T}(int)"/>.</typeparam>
    /// <exception cref="InvalidOperationException">There are no rows, and <typeparamref name="T"/> is not nullable.</exception>
    public T Scalar<T>() => _rows.Count > 0 ? _rows[0].Get<T>(0)
        : default(T) is null ? default!
        : throw new InvalidOperationException($"The result has no rows, so there is no {typeof(T).Name} to give. {AdviceWithoutRows()}");

    private string AdviceWithoutRows() =>
        Columns.Count > 0 ? "Ask for a nullable type, or look at Rows."
        : Next is not null ? "Each statement of a script has a result of its own, and this statement gives no rows. Use Next for the result of the one after it."
        : "The statement gives none. Look at RowsAffected, or add 'returning' to it.";
}
