using System.Data;
using System.Data.Common;
using System.Diagnostics.CodeAnalysis;
using AsyncDb.Ado.Commands;
using AsyncDb.Ado.Reading;
using AsyncDb.Ado.Sessions;
using AsyncDb.Names;
using AsyncDb.Pooling;
using AsyncDb.Protocol;
using AsyncDb.Scopes;

namespace AsyncDb.Ado;

/// <summary>
/// An ADO.NET connection whose commands run in worker processes. On a server it has one of a pool's sessions from its first
/// command until it is closed; on SQLite, only while it needs one. Like any connection it is for one caller at a time.
/// </summary>
public sealed class AsyncDbConnection : DbConnection
{
    private static readonly StateChangeEventArgs Opened = new(ConnectionState.Closed, ConnectionState.Open);
    private static readonly StateChangeEventArgs WasClosed = new(ConnectionState.Open, ConnectionState.Closed);

    private string _dsn = string.Empty;
    private DatabaseSource? _source;
    private SessionRoute? _route;
    private List<AsyncDbDataReader>? _readers;
    private KeptPragmas? _pragmas;
    private int? _defaultTimeout;

    /// <summary>Makes a connection whose <see cref="ConnectionString"/> is yet to be set.</summary>
    public AsyncDbConnection() => GC.SuppressFinalize(this);

    /// <summary>Makes a connection over the pool that <see cref="DbRegistry.Shared"/> caches for a name.</summary>
    /// <param name="dsn">The database, as a driver's connection string or in any other accepted form.</param>
    /// <exception cref="ArgumentException">The name is wrong.</exception>
    public AsyncDbConnection(string dsn)
        : this() => ConnectionString = dsn;

    /// <summary>Makes a connection over a handle, which stays open when the connection is closed.</summary>
    /// <param name="handle">The handle, whose session and transaction the connection shares.</param>
    public AsyncDbConnection(DbHandle handle)
        : this(new DatabaseSource(handle ?? throw new ArgumentNullException(nameof(handle))))
    {
    }

    internal AsyncDbConnection(DatabaseSource source)
        : this() => (_source, _dsn) = (source, source.DisplayName);

    /// <summary>The name of the database. For a connection from a pool or handle it is a description without the password.</summary>
    [AllowNull]
    public override string ConnectionString
    {
        get => _dsn;
        set
        {
            if (_route is not null)
            {
                throw new InvalidOperationException("The ConnectionString cannot change while the connection is open.");
            }

            if (value != _dsn)
            {
                (_source, _dsn) = (string.IsNullOrEmpty(value) ? null : DatabaseSource.Named(value), value ?? string.Empty);
                _pragmas = null;
            }
        }
    }

    /// <summary>The <see cref="AsyncDbCommand.CommandTimeout"/> of commands that set none: that of the connection string, or 30 seconds.</summary>
    public int DefaultTimeout
    {
        get => _defaultTimeout ?? _source?.CommandTimeout ?? DatabaseSource.UsualTimeout;
        set
        {
            ArgumentOutOfRangeException.ThrowIfNegative(value);
            _defaultTimeout = value;
        }
    }

    /// <inheritdoc/>
    public override string Database => _source?.Database ?? string.Empty;

    /// <summary>The server, or the SQLite file. An open database in memory has none.</summary>
    public override string DataSource => _route is not null && _source!.Name!.IsInMemory ? string.Empty : _source?.DataSource ?? string.Empty;

    /// <inheritdoc/>
    public override string ServerVersion => CheckOpen()._source!.ServerVersion!;

    /// <summary>Broken if the connection has lost a session that it relied on. Close it and open it again to go on.</summary>
    public override ConnectionState State => _route is null ? ConnectionState.Closed : _route.IsBroken ? ConnectionState.Broken : ConnectionState.Open;

    /// <inheritdoc/>
    public override bool CanCreateBatch => true;

    internal SessionRoute Route => CheckOpen()._route!;

    /// <summary>Set only while the connection is closed.</summary>
    internal DatabaseSource? Source
    {
        get => _source;
        set => (_source, _pragmas) = (value, value == _source ? _pragmas : null);
    }

    internal DriverKind? Driver => _source?.Driver;

    internal AsyncDbTransaction? Transaction { get; set; }

    internal NpgsqlConnection ArrayView => field ??= new NpgsqlConnection(this);

    /// <inheritdoc/>
    protected override DbProviderFactory DbProviderFactory => AsyncDbFactory.Instance;

    /// <summary>
    /// Stops the workers of the pool that a connection string leads to, and so closes their files. Where connections to it
    /// are still open, that happens when the last one is closed. Later connections get new workers.
    /// </summary>
    /// <param name="connection">A connection that was made from a connection string.</param>
    public static void ClearPool(AsyncDbConnection connection) => (connection ?? throw new ArgumentNullException(nameof(connection)))._source?.Clear();

    /// <summary>As <see cref="ClearPool"/>, for every connection string that has been opened.</summary>
    public static void ClearAllPools() => PoolUse.ClearAll();

    /// <inheritdoc/>
    public override void Open() => Waiter.Result(OpenAsync(Waiter.Blocking));

    /// <inheritdoc/>
    public override Task OpenAsync(CancellationToken cancellationToken) => OpenAsync(Waiter.Async(cancellationToken)).AsTask();

    /// <summary>Closes its readers, rolls its transaction back, and returns its session to the pool.</summary>
    public override void Close() => Waiter.Result(CloseAsync(Waiter.Blocking));

    /// <inheritdoc cref="Close"/>
    public override Task CloseAsync() => CloseAsync(Waiter.Async()).AsTask();

    /// <inheritdoc cref="Close"/>
    public override async ValueTask DisposeAsync()
    {
        await CloseAsync(Waiter.Async()).ConfigureAwait(false);
        await base.DisposeAsync().ConfigureAwait(false);
    }

    /// <summary>
    /// Has the connection keep one session until it is closed, even if the pool is full. It is needed only where the SQL does not show that it
    /// changes the session, as when a trigger or a view does.
    /// </summary>
    public void Pin() => Waiter.Result(PinAsync(Waiter.Blocking));

    /// <inheritdoc cref="Pin"/>
    /// <param name="cancellationToken">Stops the wait for a worker.</param>
    public Task PinAsync(CancellationToken cancellationToken = default) => PinAsync(Waiter.Async(cancellationToken)).AsTask();

    /// <summary>Makes a command on this connection, in its open transaction.</summary>
    public new AsyncDbCommand CreateCommand() => new(null, this, Transaction);

    /// <summary>Makes a batch on this connection, in its open transaction.</summary>
    public new AsyncDbBatch CreateBatch() => new(this, Transaction);

    /// <summary>Begins a transaction. On SQLite it takes the write lock at once.</summary>
    public new AsyncDbTransaction BeginTransaction() => BeginTransaction(IsolationLevel.Unspecified);

    /// <inheritdoc cref="BeginTransaction()"/>
    /// <param name="isolationLevel">The level. SQLite is always serializable.</param>
    public new AsyncDbTransaction BeginTransaction(IsolationLevel isolationLevel) => (AsyncDbTransaction)BeginDbTransaction(isolationLevel);

    /// <summary>Begins a transaction.</summary>
    /// <param name="deferred">Whether SQLite takes its locks only when a statement needs them.</param>
    public AsyncDbTransaction BeginTransaction(bool deferred) => (AsyncDbTransaction)Waiter.Result(BeginAsync(IsolationLevel.Unspecified, deferred, Waiter.Blocking));

    /// <summary>Changes to another PostgreSQL database on the same server, for a connection that was made from a connection string.</summary>
    /// <param name="databaseName">The database.</param>
    public override void ChangeDatabase(string databaseName)
    {
        var other = _source?.WithDatabase(databaseName) ?? throw new NotSupportedException("Only a connection made from a PostgreSQL connection string can change its database.");
        CheckOpen().Close();
        ConnectionString = other;
        Open();
    }

    /// <summary>Joins a transaction of <c>System.Transactions</c>, on PostgreSQL. It can hold one connection at a time.</summary>
    /// <param name="transaction">The transaction; null does nothing.</param>
    public override void EnlistTransaction(System.Transactions.Transaction? transaction)
    {
        if (CheckOpen().Driver != DriverKind.Postgres)
        {
            throw new NotSupportedException("Only a PostgreSQL connection can be enlisted. Use BeginTransaction.");
        }

        if (transaction is not null)
        {
            CheckIdle();
            Waiter.Result(AmbientTransaction.JoinAsync(transaction, _source!, Route, NewExecution(), Waiter.Blocking));
        }
    }

    /// <summary>Lists the collections that the database's driver can describe.</summary>
    public override DataTable GetSchema() => GetSchema(DbMetaDataCollectionNames.MetaDataCollections);

    /// <inheritdoc/>
    public override DataTable GetSchema(string collectionName) => GetSchema(collectionName, []);

    /// <inheritdoc/>
    public override DataTable GetSchema(string collectionName, string?[] restrictionValues) =>
        Waiter.Result(SchemaCollections.FetchAsync(this, collectionName, restrictionValues, Waiter.Blocking));

    /// <inheritdoc/>
    public override Task<DataTable> GetSchemaAsync(CancellationToken cancellationToken = default) =>
        GetSchemaAsync(DbMetaDataCollectionNames.MetaDataCollections, cancellationToken);

    /// <inheritdoc/>
    public override Task<DataTable> GetSchemaAsync(string collectionName, CancellationToken cancellationToken = default) =>
        GetSchemaAsync(collectionName, [], cancellationToken);

    /// <inheritdoc/>
    public override Task<DataTable> GetSchemaAsync(string collectionName, string?[] restrictionValues, CancellationToken cancellationToken = default) =>
        SchemaCollections.FetchAsync(this, collectionName, restrictionValues, Waiter.Async(cancellationToken)).AsTask();

    internal AsyncDbConnection CheckOpen() => _route is not null ? this : throw new InvalidOperationException("The connection is not open.");

    /// <summary>Throws if a reader is in the way. Only SQLite's driver runs a command beside an open one.</summary>
    internal void CheckIdle()
    {
        if (_readers is { Count: > 0 } && Driver != DriverKind.Sqlite)
        {
            // Npgsql's exception for this is a DbException.
            const string Message = "The connection has an open reader. Close that first, or use a second connection.";
            throw Driver == DriverKind.Postgres ? new AsyncDbException(RequestException.Usage(Message).Error, Execution.NoCaller) : new InvalidOperationException(Message);
        }
    }

    internal void CheckReady(AsyncDbTransaction? commandTransaction)
    {
        CheckIdle();
        if (Driver == DriverKind.Sqlite && (commandTransaction != Transaction || (Transaction is not null && !Route.InTransaction)))
        {
            throw new InvalidOperationException(commandTransaction == Transaction
                ? "The transaction was ended by SQL. Dispose it to go on."
                : "The command's Transaction must be the one that is open on its connection, or null if none is.");
        }
    }

    internal Execution NewExecution() => new(DefaultTimeout);

    internal void Track(AsyncDbDataReader reader) => (_readers ??= new(1)).Add(reader);

    internal void Forget(AsyncDbDataReader reader) => _readers?.Remove(reader);

    internal async ValueTask AbandonReadersAsync(bool onlyIfBlocking, Waiter waiter)
    {
        while (_readers is [.., var last] && !(onlyIfBlocking && Driver == DriverKind.Sqlite))
        {
            await last.AbandonAsync(waiter).ConfigureAwait(false);
        }
    }

    internal async ValueTask OpenAsync(Waiter waiter)
    {
        waiter.Token.ThrowIfCancellationRequested();
        var source = _source ?? throw new InvalidOperationException("The connection has no ConnectionString.");
        if (_route is not null)
        {
            if (source.Driver == DriverKind.Sqlite)
            {
                return;
            }

            throw new InvalidOperationException("The connection is open already.");
        }

        // Read before any await, across which it may not flow. A handle's database may not be known yet.
        var ambient = source.Enlists || source.Driver is null ? System.Transactions.Transaction.Current : null;
        var route = await source.OpenAsync(waiter).ConfigureAwait(false);
        try
        {
            _route = ambient is not null && source.Enlists ? await EnlistAsync(ambient, route, waiter).ConfigureAwait(false) : route;
            if (route is { Driver: DriverKind.Sqlite, IsPooled: true } && (route.Pragmas = _pragmas ??= new(source.SetsForeignKeys)).Script is { } pragmas)
            {
                await route.RunAsync(SessionNeed.Lasting, FrameType.Exec, pragmas, [], NewExecution(), waiter).ConfigureAwait(false);
            }
        }
        catch
        {
            _route = null;
            await source.CloseAsync(route, waiter).ConfigureAwait(false);
            throw;
        }

        OnStateChange(Opened);
    }

    internal async ValueTask CloseAsync(Waiter waiter)
    {
        if (_route is not { } route)
        {
            return;
        }

        try
        {
            await AbandonReadersAsync(onlyIfBlocking: false, waiter).ConfigureAwait(false);
            if (Transaction is { } transaction)
            {
                await transaction.AbandonAsync(waiter).ConfigureAwait(false);
            }
        }
        finally
        {
            (_route, Transaction) = (null, null);
            if (route.Ambient?.TryKeepRoute() != true)
            {
                await _source!.CloseAsync(route, waiter).ConfigureAwait(false);
            }
        }

        OnStateChange(WasClosed);
    }

    /// <inheritdoc/>
    protected override DbCommand CreateDbCommand() => CreateCommand();

    /// <inheritdoc/>
    protected override DbBatch CreateDbBatch() => CreateBatch();

    /// <inheritdoc/>
    protected override DbTransaction BeginDbTransaction(IsolationLevel isolationLevel) =>
        Waiter.Result(BeginAsync(isolationLevel, isolationLevel == IsolationLevel.ReadUncommitted, Waiter.Blocking));

    /// <inheritdoc/>
    protected override ValueTask<DbTransaction> BeginDbTransactionAsync(IsolationLevel isolationLevel, CancellationToken cancellationToken) =>
        BeginAsync(isolationLevel, isolationLevel == IsolationLevel.ReadUncommitted, Waiter.Async(cancellationToken));

    /// <inheritdoc/>
    protected override void Dispose(bool disposing)
    {
        if (disposing)
        {
            Close();
        }

        base.Dispose(disposing);
    }

    private async ValueTask<SessionRoute> EnlistAsync(System.Transactions.Transaction ambient, SessionRoute route, Waiter waiter)
    {
        if (AmbientTransaction.TakeOver(ambient, route) is { } earlier)
        {
            await _source!.CloseAsync(route, waiter).ConfigureAwait(false);
            return earlier;
        }

        await AmbientTransaction.JoinAsync(ambient, _source!, route, NewExecution(), waiter).ConfigureAwait(false);
        return route;
    }

    private async ValueTask PinAsync(Waiter waiter)
    {
        waiter.Token.ThrowIfCancellationRequested();
        CheckIdle();
        await Route.EnterAsync(SessionNeed.Lasting, NewExecution(), waiter).ConfigureAwait(false);
        Route.Leave();
    }

    private async ValueTask<DbTransaction> BeginAsync(IsolationLevel level, bool deferred, Waiter waiter)
    {
        CheckOpen().CheckIdle();
        if (Driver == DriverKind.Sqlite ? Transaction is not null : Route.InTransaction)
        {
            throw new InvalidOperationException("The connection has a transaction already. Use a savepoint inside it.");
        }

        return Transaction = await AsyncDbTransaction.BeginAsync(this, level, deferred, waiter).ConfigureAwait(false);
    }
}
