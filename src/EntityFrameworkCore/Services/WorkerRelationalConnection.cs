using System.Data.Common;
using AsyncDb.EntityFrameworkCore.Connections;
using AsyncDb.EntityFrameworkCore.Querying;
using AsyncDb.EntityFrameworkCore.Saving;
using Microsoft.Data.Sqlite;
using Microsoft.EntityFrameworkCore.Infrastructure;
using Microsoft.EntityFrameworkCore.Storage;

namespace AsyncDb.EntityFrameworkCore.Services;

/// <summary>Gives a context its connection, and refuses one that would run in the app's own process.</summary>
internal sealed class WorkerRelationalConnection : RelationalConnection
{
    private readonly WorkerSettings _settings;
    private SqliteWorkerConnection? _made;

    public WorkerRelationalConnection(RelationalConnectionDependencies dependencies)
        : base(dependencies)
    {
        var provider = RelationalOptionsExtension.Extract(dependencies.ContextOptions);
        CheckGiven(provider.Connection);
        if (provider.Info.LogFragment.Contains("LoadSpatialite", StringComparison.Ordinal))
        {
            throw new InvalidOperationException(
                "UseAsyncDb does not work with UseNetTopologySuite: its workers do not load SpatiaLite. Remove one of the two.");
        }

        var own = dependencies.ContextOptions.FindExtension<AsyncDbOptionsExtension>();
        _settings = new WorkerSettings(own?.Pool, own?.Options, provider.CommandTimeout);
    }

    public bool MayBatch => _settings.Options is not { Batching: false } && !SaveWatchers.Exist(Dependencies.TransactionLogger);

    /// <summary>The connection, or one like it if an interceptor has wrapped it.</summary>
    public SqliteWorkerConnection Worker => DbConnection as SqliteWorkerConnection ?? new SqliteWorkerConnection(ConnectionString, _settings);

    public override IRelationalCommand RentCommand()
    {
        var command = base.RentCommand();
        return command as QueryCommand ?? new QueryCommand(command, () => DbConnection as SqliteWorkerConnection ?? _made);
    }

    public override void SetDbConnection(DbConnection? value, bool contextOwnsConnection)
    {
        CheckGiven(value);
        base.SetDbConnection(value, contextOwnsConnection);
    }

    public override bool Open(bool errorsExpected = false)
    {
        BeforeUse();
        return base.Open(errorsExpected);
    }

    public override Task<bool> OpenAsync(CancellationToken cancellationToken, bool errorsExpected = false)
    {
        BeforeUse();
        return base.OpenAsync(cancellationToken, errorsExpected);
    }

    protected override DbConnection CreateDbConnection() => _made = new SqliteWorkerConnection(GetValidatedConnectionString(), _settings);

    private static void CheckGiven(DbConnection? connection)
    {
        if (connection is not (null or SqliteWorkerConnection))
        {
            throw Refusal(connection);
        }
    }

    private static InvalidOperationException Refusal(DbConnection connection) => new(
        $"UseAsyncDb cannot use the app's {connection.GetType().Name}: its transaction, functions and data in memory stay in this process, " +
        "and the commands run in a worker. Give UseSqlite a connection string, or the GetDbConnection() of another context that has UseAsyncDb.");

    private void BeforeUse()
    {
        // An interceptor may have put it in place of ours.
        if (DbConnection is SqliteConnection)
        {
            throw Refusal(DbConnection);
        }
    }
}
