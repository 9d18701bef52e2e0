using System.Data;
using System.Data.Common;
using System.Diagnostics.CodeAnalysis;
using AsyncDb.Ado.Commands;
using AsyncDb.Ado.Reading;
using AsyncDb.Ado.Sessions;
using AsyncDb.Names;
using AsyncDb.Scopes;

namespace AsyncDb.Ado;

/// <summary>SQL to run on an <see cref="AsyncDbConnection"/>: one statement, or several.</summary>
public sealed class AsyncDbCommand : DbCommand, IDbCommand
{
    private volatile Execution? _execution;
    private AsyncDbDataReader? _reader;
    private int? _timeout;
    private UpdateRowSource? _updatedRowSource;

    /// <summary>Makes an empty command.</summary>
    public AsyncDbCommand() => GC.SuppressFinalize(this);

    /// <summary>Makes a command.</summary>
    /// <param name="commandText">The SQL.</param>
    /// <param name="connection">Where to run it.</param>
    /// <param name="transaction">The connection's open transaction, if it has one.</param>
    public AsyncDbCommand(string? commandText, AsyncDbConnection? connection = null, AsyncDbTransaction? transaction = null)
        : this() => (CommandText, Connection, Transaction) = (commandText, connection, transaction);

    /// <inheritdoc/>
    [AllowNull]
    public override string CommandText { get; set => field = HasOpenReader && IsSqlite ? throw ReaderIsOpen() : value ?? string.Empty; } = string.Empty;

    /// <summary>The seconds that each call may wait for the database before the command is stopped; 0 for no limit. The connection's by default.</summary>
    public override int CommandTimeout
    {
        get => _timeout ?? Connection?.DefaultTimeout ?? DatabaseSource.UsualTimeout;
        set
        {
            ArgumentOutOfRangeException.ThrowIfNegative(value);
            _timeout = value;
        }
    }

    /// <inheritdoc/>
    public override CommandType CommandType
    {
        get;
        set => field = value != CommandType.Text && IsSqlite ? throw new ArgumentException($"SQLite has no CommandType.{value}, only Text.", nameof(value)) : value;
    } = CommandType.Text;

    /// <inheritdoc/>
    public override bool DesignTimeVisible { get; set; }

    /// <summary>What a data adapter copies back into a row. As in the drivers, by default both output parameters and the first row; on SQLite nothing.</summary>
    public override UpdateRowSource UpdatedRowSource
    {
        get => _updatedRowSource ?? (IsSqlite ? UpdateRowSource.None : UpdateRowSource.Both);
        set => _updatedRowSource = value;
    }

    /// <summary>Where the command runs.</summary>
    public new AsyncDbConnection? Connection { get; set => field = HasOpenReader && value != field ? throw ReaderIsOpen() : value; }

    /// <summary>The transaction that the command belongs to. On SQLite it must be the connection's.</summary>
    public new AsyncDbTransaction? Transaction { get; set; }

    /// <summary>The values for the placeholders.</summary>
    public new AsyncDbParameterCollection Parameters { get; } = new();

    IDbConnection? IDbCommand.Connection
    {
        get => Connection?.Driver == DriverKind.Postgres ? Connection.ArrayView : Connection;
        set => Connection = value is NpgsqlConnection view ? view.Actual : (AsyncDbConnection?)value;
    }

    /// <inheritdoc/>
    protected override DbConnection? DbConnection { get => Connection; set => Connection = (AsyncDbConnection?)value; }

    /// <inheritdoc/>
    protected override DbTransaction? DbTransaction { get => Transaction; set => Transaction = (AsyncDbTransaction?)value; }

    /// <inheritdoc/>
    protected override DbParameterCollection DbParameterCollection => Parameters;

    private bool HasOpenReader => _reader is { IsOpen: true };

    private bool IsSqlite => Connection?.Driver == DriverKind.Sqlite;

    /// <summary>Stops the command if it is running, from any thread. The call that waits for it throws <see cref="OperationCanceledException"/>.</summary>
    public override void Cancel() => _execution?.Cancel();

    /// <summary>Makes a parameter, without adding it.</summary>
    public new AsyncDbParameter CreateParameter() => new() { IsForSqlite = IsSqlite };

    /// <summary>Only checks the connection: a worker prepares each statement when it first runs, and keeps it.</summary>
    public override void Prepare() => _ = OpenConnection();

    /// <inheritdoc/>
    public override int ExecuteNonQuery() => Waiter.Result(ExecuteNonQueryAsync(Waiter.Blocking));

    /// <inheritdoc/>
    public override Task<int> ExecuteNonQueryAsync(CancellationToken cancellationToken) => ExecuteNonQueryAsync(Waiter.Async(cancellationToken)).AsTask();

    /// <inheritdoc/>
    public override object? ExecuteScalar() => Waiter.Result(ExecuteScalarAsync(Waiter.Blocking));

    /// <inheritdoc/>
    public override Task<object?> ExecuteScalarAsync(CancellationToken cancellationToken) => ExecuteScalarAsync(Waiter.Async(cancellationToken)).AsTask();

    /// <summary>Runs the command, and gives a reader on its first result.</summary>
    /// <param name="behavior">What the caller wants of the results and the connection.</param>
    public new AsyncDbDataReader ExecuteReader(CommandBehavior behavior) => (AsyncDbDataReader)ExecuteDbDataReader(behavior);

    /// <summary>Runs the command, and gives a reader on its first result.</summary>
    public new AsyncDbDataReader ExecuteReader() => ExecuteReader(CommandBehavior.Default);

    /// <summary>On SQLite it closes the command's reader, as the driver does.</summary>
    public override async ValueTask DisposeAsync()
    {
        if (IsSqlite && _reader is { IsOpen: true } reader)
        {
            await reader.DisposeAsync().ConfigureAwait(false);
        }

        await base.DisposeAsync().ConfigureAwait(false);
    }

    /// <inheritdoc/>
    protected override DbParameter CreateDbParameter() => CreateParameter();

    /// <inheritdoc/>
    protected override DbDataReader ExecuteDbDataReader(CommandBehavior behavior) => Waiter.Result(ExecuteReaderAsync(behavior, Waiter.Blocking));

    /// <inheritdoc/>
    protected override Task<DbDataReader> ExecuteDbDataReaderAsync(CommandBehavior behavior, CancellationToken cancellationToken) =>
        ExecuteReaderAsync(behavior, Waiter.Async(cancellationToken)).AsTask();

    /// <summary>On SQLite it closes the command's reader, as the driver does.</summary>
    /// <param name="disposing">False from a finalizer.</param>
    protected override void Dispose(bool disposing)
    {
        if (disposing && IsSqlite)
        {
            _reader?.Close();
        }

        base.Dispose(disposing);
    }

    private static InvalidOperationException ReaderIsOpen() => new("The command has an open reader. Close that first.");

    private AsyncDbConnection OpenConnection() => (Connection ?? throw new InvalidOperationException("The command has no Connection.")).CheckOpen();

    private async ValueTask<int> ExecuteNonQueryAsync(Waiter waiter)
    {
        var feed = await StartAsync(RowUse.FirstRow, CommandBehavior.Default, waiter).ConfigureAwait(false);
        await ReadFirstRowAsync(feed, waiter).ConfigureAwait(false);
        return feed.RecordsAffected;
    }

    private async ValueTask<object?> ExecuteScalarAsync(Waiter waiter)
    {
        var feed = await StartAsync(RowUse.FirstRow, CommandBehavior.Default, waiter).ConfigureAwait(false);
        return await ReadFirstRowAsync(feed, waiter).ConfigureAwait(false) is { } row ? row[0] ?? DBNull.Value : null;
    }

    private async ValueTask<DbRow?> ReadFirstRowAsync(ResultFeed feed, Waiter waiter)
    {
        DbRow? row = await feed.NextResultAsync(waiter).ConfigureAwait(false) && feed.Current!.RowCount > 0 ? feed.Current[0] : null;
        await feed.FinishAsync(waiter).ConfigureAwait(false);
        FillOutputs(row);
        return row;
    }

    private async ValueTask<DbDataReader> ExecuteReaderAsync(CommandBehavior behavior, Waiter waiter)
    {
        var reader = new AsyncDbDataReader(await StartAsync(RowUse.Reader, behavior, waiter).ConfigureAwait(false), behavior, Connection);
        await reader.EnterResultAsync(waiter).ConfigureAwait(false);
        FillOutputs(reader.FirstRow);
        Connection!.Track(reader);
        return _reader = reader;
    }

    private ValueTask<ResultFeed> StartAsync(RowUse use, CommandBehavior behavior, Waiter waiter)
    {
        waiter.Token.ThrowIfCancellationRequested();
        var connection = HasOpenReader && IsSqlite ? throw ReaderIsOpen() : OpenConnection();
        connection.CheckReady(Transaction);
        var (route, parameters) = (connection.Route, Parameters.Items);
        var plan = CommandPlan.For(Procedures.TextOf(CommandType, CommandText, ref parameters, route.Driver), route.Driver);
        var execution = _execution = new Execution(CommandTimeout);
        return (behavior & CommandBehavior.SchemaOnly) != 0 && route.Driver != DriverKind.Sqlite
            ? CommandRunner.DescribeAsync(route, plan, execution, waiter)
            : CommandRunner.RunAsync(route, plan, parameters, use, execution, waiter);
    }

    private void FillOutputs(DbRow? firstRow)
    {
        if (firstRow is { } row && Procedures.HasOutputs(Parameters.Items))
        {
            Procedures.FillOutputs(Parameters.Items, row);
        }
    }
}
