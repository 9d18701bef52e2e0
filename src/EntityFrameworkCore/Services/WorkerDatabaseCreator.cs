using System.Data;
using AsyncDb.Ado;
using AsyncDb.Ado.Commands;
using AsyncDb.Ado.Sessions;
using AsyncDb.EntityFrameworkCore.Connections;
using Microsoft.EntityFrameworkCore.Diagnostics;
using Microsoft.EntityFrameworkCore.Storage;
using static SQLitePCL.raw;

namespace AsyncDb.EntityFrameworkCore.Services;

/// <summary>Creates, finds and deletes the database. The provider's own does it in the app's process, and blocks.</summary>
internal sealed class WorkerDatabaseCreator(RelationalDatabaseCreatorDependencies dependencies, IRawSqlCommandBuilder commands)
    : RelationalDatabaseCreator(dependencies)
{
    private const string UseWriteAheadLog = "PRAGMA journal_mode = 'wal';";
    private const string CountTables = "SELECT count(*) FROM sqlite_master WHERE type = 'table' AND rootpage IS NOT NULL;";

    private static readonly string[] FileEndings = ["", "-wal", "-shm", "-journal"];

    private SqliteWorkerConnection Worker => ((WorkerRelationalConnection)Dependencies.Connection).Worker;

    /// <summary>Null for a database that ends with its connection.</summary>
    private string? FilePath => Worker.Source.Name is { IsInMemory: false, Database: { } path } ? PoolUse.TargetOf(path) : null;

    private bool IsMissing => FilePath is { } path && !File.Exists(path);

    private RelationalCommandParameterObject Target =>
        new(Dependencies.Connection, null, null, Dependencies.CurrentContext.Context, Dependencies.CommandLogger, CommandSource.Migrations);

    public override void Create() => commands.Build(UseWriteAheadLog).ExecuteNonQuery(Target);

    public override Task CreateAsync(CancellationToken cancellationToken = default) =>
        commands.Build(UseWriteAheadLog).ExecuteNonQueryAsync(Target, cancellationToken);

    public override bool HasTables() => commands.Build(CountTables).ExecuteScalar(Target) is not 0L;

    public override async Task<bool> HasTablesAsync(CancellationToken cancellationToken = default) =>
        await commands.Build(CountTables).ExecuteScalarAsync(Target, cancellationToken).ConfigureAwait(false) is not 0L;

    public override bool Exists() => Waiter.Result(ExistsAsync(Waiter.Blocking));

    public override Task<bool> ExistsAsync(CancellationToken cancellationToken = default) =>
        ExistsAsync(Waiter.Async(cancellationToken)).AsTask();

    public override void Delete() => EnsureDeleted();

    public override Task DeleteAsync(CancellationToken cancellationToken = default) => EnsureDeletedAsync(cancellationToken);

    public override bool EnsureDeleted() => Waiter.Result(EnsureDeletedAsync(Waiter.Blocking));

    public override Task<bool> EnsureDeletedAsync(CancellationToken cancellationToken = default) =>
        EnsureDeletedAsync(Waiter.Async(cancellationToken)).AsTask();

    private async ValueTask<bool> ExistsAsync(Waiter waiter)
    {
        waiter.Token.ThrowIfCancellationRequested();
        if (FilePath is not { } path)
        {
            return true;
        }

        if (!File.Exists(path))
        {
            // Workers may still hold a file that was deleted under them.
            await waiter.Uncancellable.For(PoolUse.ClearFile(path));
            return false;
        }

        var probe = new AsyncDbConnection(Worker.Source);
        try
        {
            await probe.OpenAsync(waiter).ConfigureAwait(false);
            await probe.CloseAsync(waiter).ConfigureAwait(false);
            return true;
        }
        catch (AsyncDbException error)
        {
            // The driver reads nothing when it opens a file, so for it a damaged one exists.
            return (error.ErrorCode & 0xFF) switch
            {
                SQLITE_CANTOPEN => false,
                SQLITE_NOTADB or SQLITE_CORRUPT => true,
                _ => throw SqliteErrors.Translate(error),
            };
        }
    }

    private async ValueTask<bool> EnsureDeletedAsync(Waiter waiter)
    {
        waiter.Token.ThrowIfCancellationRequested();
        if (IsMissing)
        {
            return await ExistsAsync(waiter).ConfigureAwait(false);
        }

        var connection = Dependencies.Connection.DbConnection;
        var wasOpen = connection.State == ConnectionState.Open;
        await CallAsync(connection.Close, connection.CloseAsync).ConfigureAwait(false);
        if (FilePath is { } path)
        {
            // The connection stays closed, since opening it would make a new file. EF Core opens it for its next command.
            await waiter.Uncancellable.For(PoolUse.ClearFile(path));
            Array.ForEach(FileEndings, ending => File.Delete(path + ending));
        }
        else if (wasOpen)
        {
            await CallAsync(connection.Open, connection.OpenAsync).ConfigureAwait(false);
        }

        return true;

        Task CallAsync(Action blocking, Func<Task> async)
        {
            if (waiter.IsAsync)
            {
                return async();
            }

            blocking();
            return Task.CompletedTask;
        }
    }
}
