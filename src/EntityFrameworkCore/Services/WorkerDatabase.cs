using AsyncDb.Ado.Commands;
using AsyncDb.EntityFrameworkCore.Connections;
using AsyncDb.EntityFrameworkCore.Saving;
using Microsoft.EntityFrameworkCore;
using Microsoft.EntityFrameworkCore.Infrastructure;
using Microsoft.EntityFrameworkCore.Storage;
using Microsoft.EntityFrameworkCore.Update;

namespace AsyncDb.EntityFrameworkCore.Services;

/// <summary>Sends a save as one batch where that is known to change nothing.</summary>
internal sealed class WorkerDatabase(DatabaseDependencies dependencies, RelationalDatabaseDependencies relational)
    : RelationalDatabase(dependencies, relational)
{
    // The whole batch is in memory on both sides.
    private const int MaxEntries = 10_000;

    private IUpdateAdapter Tracker => field ??= Dependencies.UpdateAdapterFactory.Create();

    public override int SaveChanges(IList<IUpdateEntry> entries) =>
        Plan(entries) is { } save ? Waiter.Result(save.RunAsync(Waiter.Blocking)) : base.SaveChanges(entries);

    public override Task<int> SaveChangesAsync(IList<IUpdateEntry> entries, CancellationToken cancellationToken = default) =>
        Plan(entries) is { } save ? save.RunAsync(Waiter.Async(cancellationToken)).AsTask() : base.SaveChangesAsync(entries, cancellationToken);

    private static bool HasUsualTransactions(WorkerRelationalConnection connection) =>
        connection is { CurrentAmbientTransaction: null, EnlistedTransaction: null, Context.Database: var database }
        && (connection.CurrentTransaction is null ? database.AutoTransactionBehavior == AutoTransactionBehavior.WhenNeeded : database.AutoSavepointsEnabled);

    private bool HasUsualServices(DbContext context) =>
        ServiceList.IsFromEntityFramework(RelationalDependencies.BatchPreparer.GetType())
        && ServiceList.IsFromEntityFramework(RelationalDependencies.BatchExecutor.GetType())
        && ServiceList.IsFromEntityFramework(context.GetService<IModificationCommandFactory>().GetType())
        && ServiceList.IsFromEntityFramework(context.GetService<IUpdateSqlGenerator>().GetType())
        && context.GetService<IModificationCommandBatchFactory>() is SaveCommand.Factory;

    /// <summary>Null if the save has to take EF Core's own path from the start.</summary>
    private PlannedSave? Plan(IList<IUpdateEntry> entries) =>
        RelationalDependencies.Connection is WorkerRelationalConnection { MayBatch: true, DbConnection: SqliteWorkerConnection } connection
        && entries.Count <= MaxEntries && PlannedSave.IsWorthIt(entries.Count, connection)
        && HasUsualTransactions(connection) && HasUsualServices(connection.Context) && KeyFlow.Trace(entries, Tracker) is { } keys
            ? new PlannedSave(entries, keys, Tracker, RelationalDependencies)
            : null;
}
