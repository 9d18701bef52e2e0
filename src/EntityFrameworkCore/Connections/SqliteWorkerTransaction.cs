using System.Data;
using System.Data.Common;
using AsyncDb.Ado;

namespace AsyncDb.EntityFrameworkCore.Connections;

/// <summary>The adapter's transaction, with the driver's exceptions.</summary>
internal sealed class SqliteWorkerTransaction(SqliteWorkerConnection connection, AsyncDbTransaction adapter) : DbTransaction
{
    public AsyncDbTransaction Adapter => adapter;

    public override IsolationLevel IsolationLevel => adapter.IsolationLevel;

    public override bool SupportsSavepoints => true;

    protected override DbConnection? DbConnection => adapter.Connection is null ? null : connection;

    public override void Commit() => SqliteErrors.Run(adapter.Commit);

    public override Task CommitAsync(CancellationToken cancellationToken = default) =>
        SqliteErrors.RunAsync(adapter.CommitAsync(cancellationToken));

    public override void Rollback() => SqliteErrors.Run(adapter.Rollback);

    public override Task RollbackAsync(CancellationToken cancellationToken = default) =>
        SqliteErrors.RunAsync(adapter.RollbackAsync(cancellationToken));

    public override void Save(string savepointName) => SqliteErrors.Run(() => adapter.Save(savepointName));

    public override Task SaveAsync(string savepointName, CancellationToken cancellationToken = default) =>
        SqliteErrors.RunAsync(adapter.SaveAsync(savepointName, cancellationToken));

    public override void Rollback(string savepointName) => SqliteErrors.Run(() => adapter.Rollback(savepointName));

    public override Task RollbackAsync(string savepointName, CancellationToken cancellationToken = default) =>
        SqliteErrors.RunAsync(adapter.RollbackAsync(savepointName, cancellationToken));

    public override void Release(string savepointName) => SqliteErrors.Run(() => adapter.Release(savepointName));

    public override Task ReleaseAsync(string savepointName, CancellationToken cancellationToken = default) =>
        SqliteErrors.RunAsync(adapter.ReleaseAsync(savepointName, cancellationToken));

    public override async ValueTask DisposeAsync()
    {
        await SqliteErrors.RunAsync(adapter.DisposeAsync().AsTask()).ConfigureAwait(false);
        await base.DisposeAsync().ConfigureAwait(false);
    }

    protected override void Dispose(bool disposing)
    {
        if (disposing)
        {
            SqliteErrors.Run(adapter.Dispose);
        }

        base.Dispose(disposing);
    }
}
