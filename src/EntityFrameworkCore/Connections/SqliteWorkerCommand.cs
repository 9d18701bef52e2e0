using System.Data;
using System.Data.Common;
using System.Diagnostics.CodeAnalysis;
using AsyncDb.Ado;
using Microsoft.Data.Sqlite;

namespace AsyncDb.EntityFrameworkCore.Connections;

/// <summary>The adapter's command, with the driver's parameters and exceptions.</summary>
internal sealed class SqliteWorkerCommand : DbCommand
{
    private readonly AsyncDbCommand _adapter = new();
    private readonly ParameterList _parameters = new();
    private SqliteWorkerConnection? _connection;
    private SqliteWorkerTransaction? _transaction;
    private int? _timeout;

    public SqliteWorkerCommand() => GC.SuppressFinalize(this);

    [AllowNull]
    public override string CommandText { get => _adapter.CommandText; set => _adapter.CommandText = value; }

    /// <summary>Only kept. The wait for a lock is limited for the whole pool, and a query that runs has no limit on the driver.</summary>
    public override int CommandTimeout { get => _timeout ?? _connection?.DefaultTimeout ?? _adapter.CommandTimeout; set => _timeout = value; }

    public override CommandType CommandType { get => _adapter.CommandType; set => _adapter.CommandType = value; }

    public override bool DesignTimeVisible { get; set; }

    public override UpdateRowSource UpdatedRowSource { get; set; }

    protected override DbConnection? DbConnection
    {
        get => _connection;
        set => (_adapter.Connection, _connection) = (((SqliteWorkerConnection?)value)?.Adapter, (SqliteWorkerConnection?)value);
    }

    protected override DbTransaction? DbTransaction
    {
        get => _transaction;
        set => _adapter.Transaction = (_transaction = (SqliteWorkerTransaction?)value)?.Adapter;
    }

    protected override DbParameterCollection DbParameterCollection => _parameters;

    /// <summary>The adapter's command, with the values that the parameters have now.</summary>
    public AsyncDbCommand Bound()
    {
        var arguments = _adapter.Parameters.Items;
        arguments.Clear();
        for (var index = 0; index < _parameters.Count; index++)
        {
            arguments.Add(SqliteArguments.From(_parameters[index]));
        }

        return _adapter;
    }

    public override void Cancel() => _adapter.Cancel();

    public override void Prepare() => _adapter.Prepare();

    public override int ExecuteNonQuery() => SqliteErrors.Run(Bound().ExecuteNonQuery);

    public override Task<int> ExecuteNonQueryAsync(CancellationToken cancellationToken) =>
        SqliteErrors.RunAsync(Bound().ExecuteNonQueryAsync(cancellationToken));

    public override object? ExecuteScalar() => SqliteErrors.Run(Bound().ExecuteScalar);

    public override Task<object?> ExecuteScalarAsync(CancellationToken cancellationToken) =>
        SqliteErrors.RunAsync(Bound().ExecuteScalarAsync(cancellationToken));

    public override async ValueTask DisposeAsync()
    {
        await _adapter.DisposeAsync().ConfigureAwait(false);
        await base.DisposeAsync().ConfigureAwait(false);
    }

    protected override DbParameter CreateDbParameter() => new SqliteParameter();

    protected override DbDataReader ExecuteDbDataReader(CommandBehavior behavior) =>
        _connection?.NextAnswer?.Invoke() ?? Translating(SqliteErrors.Run(() => Bound().ExecuteReader(behavior)));

    protected override async Task<DbDataReader> ExecuteDbDataReaderAsync(CommandBehavior behavior, CancellationToken cancellationToken)
    {
        try
        {
            return Translating((AsyncDbDataReader)await Bound().ExecuteReaderAsync(behavior, cancellationToken).ConfigureAwait(false));
        }
        catch (AsyncDbException error)
        {
            throw SqliteErrors.Translate(error);
        }
    }

    protected override void Dispose(bool disposing)
    {
        if (disposing)
        {
            _adapter.Dispose();
        }

        base.Dispose(disposing);
    }

    private static AsyncDbDataReader Translating(AsyncDbDataReader reader)
    {
        reader.Feed.Translate = SqliteErrors.Translate;
        return reader;
    }

    private sealed class ParameterList : SqliteParameterCollection;
}
