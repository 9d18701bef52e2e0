using System.Data;
using System.Data.Common;
using AsyncDb.Ado.Commands;
using AsyncDb.Ado.Sessions;
using AsyncDb.EntityFrameworkCore.Connections;
using AsyncDb.Protocol;
using Microsoft.EntityFrameworkCore.Diagnostics;
using Microsoft.EntityFrameworkCore.Storage;

namespace AsyncDb.EntityFrameworkCore.Querying;

/// <summary>
/// EF Core's command for a query. All parts of a split query start with the first, in one firm snapshot. Left to EF Core, a part may
/// start late in the app's loop, and a firm snapshot that lasted so long could keep that loop's other contexts waiting for ever.
/// </summary>
/// <param name="inner">Runs the command, with its interceptors and log.</param>
/// <param name="findConnection">Gives ours, also if an interceptor has wrapped it.</param>
internal sealed class QueryCommand(IRelationalCommand inner, Func<SqliteWorkerConnection?> findConnection) : IRelationalCommand
{
    private SplitTemplate? _split;

    public string CommandText => inner.CommandText;

    public string LogCommandText => inner.LogCommandText;

    public IReadOnlyList<IRelationalParameter> Parameters => inner.Parameters;

    public void PopulateFrom(IRelationalCommandTemplate commandTemplate)
    {
        _split = commandTemplate as SplitTemplate;
        inner.PopulateFrom(_split?.Inner ?? commandTemplate);
    }

    public RelationalDataReader ExecuteReader(RelationalCommandParameterObject parameterObject) =>
        Waiter.Result(ReadAsync(parameterObject, Waiter.Blocking));

    public Task<RelationalDataReader> ExecuteReaderAsync(RelationalCommandParameterObject parameterObject, CancellationToken cancellationToken = default) =>
        ReadAsync(parameterObject, Waiter.Async(cancellationToken)).AsTask();

    public DbCommand CreateDbCommand(RelationalCommandParameterObject parameterObject, Guid commandId, DbCommandMethod commandMethod) =>
        inner.CreateDbCommand(parameterObject, commandId, commandMethod);

    public int ExecuteNonQuery(RelationalCommandParameterObject parameterObject) => inner.ExecuteNonQuery(parameterObject);

    public Task<int> ExecuteNonQueryAsync(RelationalCommandParameterObject parameterObject, CancellationToken cancellationToken = default) =>
        inner.ExecuteNonQueryAsync(parameterObject, cancellationToken);

    public object? ExecuteScalar(RelationalCommandParameterObject parameterObject) => inner.ExecuteScalar(parameterObject);

    public Task<object?> ExecuteScalarAsync(RelationalCommandParameterObject parameterObject, CancellationToken cancellationToken = default) =>
        inner.ExecuteScalarAsync(parameterObject, cancellationToken);

    private static async ValueTask StartPartsAsync(
        SplitReader split, RelationalDataReader parent, QueryPart[] parts, RelationalCommandParameterObject given, Waiter waiter)
    {
        foreach (var part in parent.DbDataReader.HasRows ? parts : [])
        {
            var command = (QueryCommand)given.Connection.RentCommand();
            var template = part.Resolve();
            command.PopulateFrom(template);
            var reader = await command.RunAsync(given, waiter).ConfigureAwait(false);
            split.Add(part.Id, new SplitTemplate(template, []) { Reader = reader });
            await StartPartsAsync(split, reader, part.Parts, given, waiter).ConfigureAwait(false);
        }
    }

    private static Exception SnapshotLost() => SqliteErrors.Translate(new AsyncDbException(
        new ErrorInfo(ErrorKind.WorkerDied, Outcome.Failed, "The worker was lost between the parts of a split query, more often than PoolOptions.MaxRetries allows.")
        {
            IsFatal = true,
            IsTransient = true,
        },
        Execution.NoCaller));

    private ValueTask<RelationalDataReader> ReadAsync(RelationalCommandParameterObject given, Waiter waiter) =>
        _split?.Reader is { } started ? new(started)
        : _split is not null && given.Connection.CurrentTransaction is null ? RunSplitAsync(_split, given, waiter)
        : RunAsync(given, waiter);

    private ValueTask<RelationalDataReader> RunAsync(RelationalCommandParameterObject given, Waiter waiter) =>
        waiter.IsAsync ? new(inner.ExecuteReaderAsync(given, waiter.Token)) : new(inner.ExecuteReader(given));

    private async ValueTask<RelationalDataReader> RunSplitAsync(SplitTemplate query, RelationalCommandParameterObject given, Waiter waiter)
    {
        var connection = given.Connection;
        await connection.OpenAsync(waiter).ConfigureAwait(false);
        try
        {
            var route = findConnection() is { State: ConnectionState.Open } own ? own.Adapter.Route : null;
            var snapshot = route is null ? null : route.Snapshot ??= new(route);
            for (var tries = 0; ; tries++)
            {
                if (await TryStartAsync(query, snapshot, given, waiter).ConfigureAwait(false) is { } reader)
                {
                    return reader;
                }

                if (tries >= route!.Pool!.Connector.Pool.MaxRetries)
                {
                    throw SnapshotLost();
                }
            }
        }
        finally
        {
            // It stays open for the readers.
            await connection.CloseAsync(waiter).ConfigureAwait(false);
        }
    }

    /// <summary>Null if the snapshot was lost. No entity has been made by then.</summary>
    private async ValueTask<SplitReader?> TryStartAsync(SplitTemplate query, ReaderSnapshot? snapshot, RelationalCommandParameterObject given, Waiter waiter)
    {
        SplitReader? reader = null;
        var isWhole = false;
        snapshot?.MakeFirm();
        try
        {
            reader = new SplitReader(await RunAsync(given, waiter).ConfigureAwait(false), given.ParameterValues!);
            await StartPartsAsync(reader, reader, query.Parts, given, waiter).ConfigureAwait(false);
            isWhole = true;
        }
        finally
        {
            isWhole &= snapshot?.Relax() != false;
            if (!isWhole && reader is not null)
            {
                await reader.DisposeAsync(waiter).ConfigureAwait(false);
            }
        }

        return isWhole ? reader : null;
    }
}
