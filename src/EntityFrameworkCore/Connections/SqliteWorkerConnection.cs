using System.Data;
using System.Data.Common;
using System.Diagnostics.CodeAnalysis;
using AsyncDb.Ado;
using AsyncDb.Ado.Commands;
using AsyncDb.Ado.Sessions;
using Microsoft.Data.Sqlite;

namespace AsyncDb.EntityFrameworkCore.Connections;

/// <summary>The connection under a context: the ADO.NET adapter, with the driver's parameters and exceptions.</summary>
internal sealed class SqliteWorkerConnection : DbConnection
{
    private readonly WorkerSettings _settings;
    private string _connectionString;

    public SqliteWorkerConnection(string? connectionString, WorkerSettings settings)
    {
        GC.SuppressFinalize(this);
        _connectionString = connectionString ?? string.Empty;
        _settings = settings;
        Adapter.StateChange += (_, change) => OnStateChange(change);
    }

    /// <summary>It has no time limit of its own: the driver's limits only the wait for a lock, which the pool does here.</summary>
    public AsyncDbConnection Adapter { get; } = new() { DefaultTimeout = 0 };

    public DatabaseSource Source => IsOpen ? Adapter.Source! : _settings.SourceFor(_connectionString);

    public int DefaultTimeout => Source.CommandTimeout;

    public SqliteWorkerTransaction? Transaction { get => field?.Connection is null ? null : field; private set; }

    /// <summary>Stands in for running the next reader's command, which has run already as a step of a batch.</summary>
    public Func<DbDataReader>? NextAnswer { get; set; }

    [AllowNull]
    public override string ConnectionString
    {
        get => _connectionString;
        set => _connectionString = IsOpen
            ? throw new InvalidOperationException("The ConnectionString cannot change while the connection is open.")
            : value ?? string.Empty;
    }

    public override string Database => "main";

    public override string DataSource => IsOpen ? Adapter.DataSource : new SqliteConnectionStringBuilder(_connectionString).DataSource;

    public override string ServerVersion => IsOpen ? Adapter.ServerVersion : new SqliteConnection().ServerVersion;

    /// <summary>Never broken: EF Core would open it again, and run the rest of a lost transaction outside any.</summary>
    public override ConnectionState State => IsOpen ? ConnectionState.Open : ConnectionState.Closed;

    private bool IsOpen => Adapter.State != ConnectionState.Closed;

    public override void Open() => OpenAsync(Waiter.Blocking).GetAwaiter().GetResult();

    public override Task OpenAsync(CancellationToken cancellationToken) => OpenAsync(Waiter.Async(cancellationToken));

    public override void Close() => CloseAsync(Waiter.Blocking).GetAwaiter().GetResult();

    public override Task CloseAsync() => CloseAsync(Waiter.Async());

    public override async ValueTask DisposeAsync()
    {
        await CloseAsync(Waiter.Async()).ConfigureAwait(false);
        await base.DisposeAsync().ConfigureAwait(false);
    }

    public override void ChangeDatabase(string databaseName) =>
        throw new NotSupportedException("A SQLite connection cannot change its database.");

    public override DataTable GetSchema() => Adapter.GetSchema();

    public override DataTable GetSchema(string collectionName) => Adapter.GetSchema(collectionName);

    public override DataTable GetSchema(string collectionName, string?[] restrictionValues) =>
        Adapter.GetSchema(collectionName, restrictionValues);

    public Task OpenAsync(Waiter waiter)
    {
        Adapter.Source = Source;
        return SqliteErrors.RunAsync(Adapter.OpenAsync(waiter).AsTask());
    }

    public Task CloseAsync(Waiter waiter) => SqliteErrors.RunAsync(Adapter.CloseAsync(waiter).AsTask());

    protected override DbCommand CreateDbCommand() => new SqliteWorkerCommand { Connection = this, Transaction = Transaction };

    protected override DbTransaction BeginDbTransaction(IsolationLevel isolationLevel) =>
        Transaction = new SqliteWorkerTransaction(this, SqliteErrors.Run(() => Adapter.BeginTransaction(isolationLevel)));

    protected override async ValueTask<DbTransaction> BeginDbTransactionAsync(IsolationLevel isolationLevel, CancellationToken cancellationToken)
    {
        var begun = await SqliteErrors.RunAsync(Adapter.BeginTransactionAsync(isolationLevel, cancellationToken).AsTask()).ConfigureAwait(false);
        return Transaction = new SqliteWorkerTransaction(this, (AsyncDbTransaction)begun);
    }

    protected override void Dispose(bool disposing)
    {
        if (disposing)
        {
            Close();
        }

        base.Dispose(disposing);
    }
}
