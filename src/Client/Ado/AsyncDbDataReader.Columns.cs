using System.Collections.ObjectModel;
using System.Data;
using System.Data.Common;
using System.Diagnostics.CodeAnalysis;
using AsyncDb.Ado.Commands;
using AsyncDb.Ado.Reading;
using AsyncDb.Names;
using AsyncDb.Results;
using AsyncDb.Sql;

namespace AsyncDb.Ado;

// The names, types and origins of the columns.
public sealed partial class AsyncDbDataReader
{
    // How much of a stream may be read ahead to free the connection for a look at the schema.
    private const int MaxBytesAheadForSchema = 64 << 20;

    // For each column: on SQLite the last type seen, elsewhere its one type.
    private Type?[]? _columnTypes;

    // The SQLite columns of integers and reals whose type was given as double, which GetValue must then keep to.
    private HashSet<int>? _realColumns;

    // Its rows are likely to go into a DataTable, which would store numbers as text if it were told so.
    private bool _fillsTable;

    private RowChunk Chunk => _chunk ?? throw (_isClosed ? Closed() : new InvalidOperationException("The reader has no result to read."));

    /// <inheritdoc/>
    public override string GetName(int ordinal) => Column(ordinal).Name;

    /// <summary>Finds a column by its exact name, or else ignoring case.</summary>
    /// <param name="name">The column's name.</param>
    public override int GetOrdinal(string name)
    {
        var columns = Chunk.Shape.Columns;
        ArgumentNullException.ThrowIfNull(name);
        var similar = -1;
        for (var step = 0; step < columns.Count; step++)
        {
            // Of two columns with one name, Microsoft.Data.Sqlite gives the last.
            var ordinal = IsSqlite ? columns.Count - 1 - step : step;
            if (columns[ordinal].Name == name)
            {
                return ordinal;
            }

            similar = similar < 0 && columns[ordinal].Name.Equals(name, StringComparison.OrdinalIgnoreCase) ? ordinal : similar;
        }

        return similar >= 0 ? similar : throw Misuse.NoSuchColumn(
            _feed.Driver, nameof(name), $"There is no column '{name}'. The result has {string.Join(", ", columns.Select(column => column.Name))}.");
    }

    /// <inheritdoc/>
    public override string GetDataTypeName(int ordinal) => IsSqlite ? SqliteTypes.NameOf(Column(ordinal).DatabaseType, TypeOfNearestCell(ordinal)) : Column(ordinal).DatabaseType;

    /// <summary>The type of the column's values. On SQLite that is the current cell's; but a column of both integers and reals counts as text up to its first row.</summary>
    /// <param name="ordinal">The column, counted from 0.</param>
    [return: DynamicallyAccessedMembers(DynamicallyAccessedMemberTypes.PublicFields | DynamicallyAccessedMemberTypes.PublicProperties)]
    [UnconditionalSuppressMessage("Trimming", "IL2063", Justification = "The members are wanted only of types that implement INullable, and none of these does.")]
    [UnconditionalSuppressMessage("Trimming", "IL2073", Justification = "As above.")]
    [UnconditionalSuppressMessage("Trimming", "IL2068", Justification = "As above.")]
    public override Type GetFieldType(int ordinal)
    {
        var declared = Column(ordinal).DatabaseType;
        ref var known = ref (_columnTypes ??= new Type?[Chunk.Width])[ordinal];
        return _feed.Driver switch
        {
            DriverKind.Postgres => known ??= PostgresCells.TypeOf(declared),
            DriverKind.Provider => known ??= TypeOfValuesAtHand(ordinal),
            _ when _fillsTable && _row < 0 && _feed.Current is not null && TryReadAsReals(ordinal) => typeof(double),

            // Mappers ask at the start. Told of text, as the driver does for a NULL there, they convert each value instead of unboxing it.
            _ when _chunk == _firstChunk && _row <= 0 && _feed.Current is not null && SqliteTypes.MixesNumbers(_feed, ordinal) => typeof(string),
            _ => known = TypeOfNearestCell(ordinal) ?? known ?? SqliteTypes.OfDeclared(declared),
        };
    }

    /// <summary>Describes the columns. On PostgreSQL their origins and keys come only with <see cref="CommandBehavior.KeyInfo"/>.</summary>
    public ReadOnlyCollection<DbColumn> GetColumnSchema() => Waiter.Result(GetColumnSchemaAsync(forTable: false, Waiter.Blocking));

    /// <inheritdoc/>
    public override Task<ReadOnlyCollection<DbColumn>> GetColumnSchemaAsync(CancellationToken cancellationToken = default) =>
        GetColumnSchemaAsync(forTable: false, Waiter.Async(cancellationToken)).AsTask();

    /// <inheritdoc cref="GetColumnSchema()"/>
    public override DataTable? GetSchemaTable() => Waiter.Result(GetSchemaTableAsync(Waiter.Blocking));

    /// <inheritdoc/>
    public override Task<DataTable?> GetSchemaTableAsync(CancellationToken cancellationToken = default) =>
        GetSchemaTableAsync(Waiter.Async(cancellationToken)).AsTask();

    private bool TryReadAsReals(int ordinal)
    {
        if (SqliteTypes.ForTable(_feed, ordinal) == typeof(double))
        {
            (_realColumns ??= []).Add(ordinal);
        }

        return _realColumns?.Contains(ordinal) == true;
    }

    private ResultColumn Column(int ordinal) => (uint)ordinal < (uint)Chunk.Width ? Chunk.Shape.Columns[ordinal] : throw NoSuchColumn(ordinal);

    private Exception NoSuchColumn(int ordinal) =>
        Misuse.NoSuchColumn(_feed.Driver, nameof(ordinal), $"There is no column {ordinal}; the result has {Chunk.Width}, counted from 0.");

    // Before the first Read the driver has stepped to the first row already.
    private Type? TypeOfNearestCell(int ordinal) => Math.Max(_row, 0) is var row && row < Chunk.RowCount ? SqliteTypes.Of(Chunk[row].Cell(ordinal)) : null;

    private Type TypeOfValuesAtHand(int ordinal) => _feed.AtHand()
        .SelectMany(chunk => Enumerable.Range(0, chunk.RowCount).Select(row => chunk[row][ordinal]))
        .FirstOrDefault(value => value is not null)?.GetType() ?? typeof(object);

    // DataTable.Load takes its columns' types from here.
    private async ValueTask<DataTable?> GetSchemaTableAsync(Waiter waiter) =>
        await GetColumnSchemaAsync(forTable: true, waiter).ConfigureAwait(false) is { Count: > 0 } columns ? ColumnSchema.ToTable(columns) : null;

    private async ValueTask<ReadOnlyCollection<DbColumn>> GetColumnSchemaAsync(bool forTable, Waiter waiter)
    {
        if (FieldCount == 0 && (!IsSqlite || _connection is null))
        {
            return ReadOnlyCollection<DbColumn>.Empty;
        }

        var columns = Chunk.Shape.Columns;
        var described = await DescribeAsync(waiter).ConfigureAwait(false);
        return new([.. columns.Select((column, ordinal) => new ColumnSchema(
            _feed.Driver,
            ordinal,
            column,
            IsSqlite && _feed.Current is not null ? (forTable ? SqliteTypes.ForTable(_feed, ordinal) : null) ?? SqliteTypes.OfAll(_feed, ordinal) : GetFieldType(ordinal),
            _feed.Driver == DriverKind.Postgres ? PostgresCells.WithoutSize(column.DatabaseType) : GetDataTypeName(ordinal),
            described?.Count == columns.Count ? described : null))]);
    }

    private async ValueTask<Description?> DescribeAsync(Waiter waiter)
    {
        var index = _feed.StatementIndex;
        var wantsOrigins = IsSqlite || (_behavior & CommandBehavior.KeyInfo) != 0;
        var known = _feed.Descriptions ??= new Description?[_feed.Statements.Length];
        if (!wantsOrigins || _connection is null || index >= known.Length)
        {
            return null;
        }

        if (known[index] is null && _feed.Statements[index].Kind is StatementKind.Query or StatementKind.Write
            && (_connection.Route.Stream is not { } stream || await stream.TryReadAheadAsync(MaxBytesAheadForSchema, waiter).ConfigureAwait(false)))
        {
            try
            {
                known[index] = await Description.FetchAsync(_connection.Route, _feed.Statements[index].Text, _connection.NewExecution(), waiter).ConfigureAwait(false);
            }
            catch (AsyncDbException failure) when (failure.Kind is ErrorKind.Database or ErrorKind.Usage)
            {
                // A later statement of the command may have dropped the table.
            }
        }

        return known[index];
    }
}
