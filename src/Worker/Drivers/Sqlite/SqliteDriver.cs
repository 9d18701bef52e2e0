using System.Data.Common;
using AsyncDb.Protocol;
using AsyncDb.Sql;
using AsyncDb.Values;
using AsyncDb.Worker.Requests;
using Microsoft.Data.Sqlite;

namespace AsyncDb.Worker.Drivers.Sqlite;

/// <summary>
/// SQLite. A statement is stopped with <c>sqlite3_interrupt</c>, since a progress handler can report a write as interrupted after it
/// has been committed. <see cref="SnapshotStandIn"/> has the one exception.
/// </summary>
internal sealed partial class SqliteDriver : Driver
{
    private const string BusyTimeout = "BusyTimeout";

    // The last connection to close moves the write-ahead log into the file. Two that close together would each leave that to the other.
    private static readonly Lock Closing = new();

    private readonly SqliteConnection _connection;
    private readonly SqliteEngine _engine;
    private readonly SqliteBatcher _batcher;
    private readonly HeldSnapshot _snapshot;
    private readonly TransactionGuard _guard;
    private readonly CarriedCounters _counters;
    private readonly MovedFileGuard _files;
    private readonly PrivateObjects _privateObjects;
    private readonly bool _fileIsReadOnly;
    private bool _transactionIsReadOnly;
    private bool _isDisposed;
    private long _functionsBeforeAppCode;

    private SqliteDriver(DriverSetup setup, SqliteConnection connection)
        : base(setup)
    {
        _connection = connection;
        _fileIsReadOnly = SQLitePCL.raw.sqlite3_db_readonly(connection.Handle, "main") == 1;
        var busySeconds = connection.DefaultTimeout is > 0 and < int.MaxValue / 1000 and var seconds ? seconds : int.MaxValue / 1000;
        _engine = new SqliteEngine(connection.Handle!.DangerousGetHandle(), setup, busySeconds * 1000);
        _files = new MovedFileGuard(_engine, hasFile: _engine.Schemas.List()[0].File.Length > 0);
        _counters = new CarriedCounters(_engine, connection, setup);
        _batcher = new SqliteBatcher(_engine, _counters, _files, setup);
        _privateObjects = new PrivateObjects(_engine);
        _guard = new TransactionGuard(_engine, connection);
        _snapshot = new HeldSnapshot(_engine, connection, _batcher, _guard, setup);

        // Attributes are set after the SQL for connecting, but that may have to wait too.
        foreach (var attribute in setup.Settings.Attributes)
        {
            if (attribute.Name.Equals(BusyTimeout, StringComparison.OrdinalIgnoreCase))
            {
                _engine.Busy.TimeoutMilliseconds = ToMilliseconds(attribute.Value);
            }
        }
    }

    public override string Name => "SQLite";

    public override string DatabaseName => _connection.DataSource is { Length: > 0 } file ? file : ":memory:";

    public override SqlDialect Dialect => SqlDialect.Sqlite;

    public override DbConnection Connection => _connection;

    public override TransactionState Transaction =>
        _batcher.IsActive || _engine.IsAutoCommit || _snapshot.IsOpen ? TransactionState.None : TransactionState.Open;

    public override bool SharesCommit => _batcher.IsSoundGroup;

    public override bool FlushesBeforeEffects => true;

    // Until its commit, nothing shows a write through a blob handle.
    public override long? WriteMark => _connection.Handle is null || _engine.Schemas.IsWriting ? null : Changes + _engine.Schemas.CommitMark;

    public override SessionStatus Marks
    {
        get => _engine.Watcher.Marks | (_privateObjects.Exist ? SessionStatus.PrivateData : 0) | (_snapshot.IsOpen ? SessionStatus.Snapshot : 0);

        // Private objects and a snapshot can go again, so their marks must not come back as lasting ones.
        set => _engine.Watcher.Marks = value & (_engine.Watcher.Marks | ~SessionStatus.PrivateData) & ~SessionStatus.Snapshot;
    }

    public override bool ReadOnly
    {
        get => _fileIsReadOnly || _engine.Run("pragma query_only") != 0;
        set => _engine.Run(value ? "pragma query_only = 1"
            : !_fileIsReadOnly ? "pragma query_only = 0"
            : throw RequestException.Usage("The database file was opened read-only, so ReadOnly cannot be turned off."));
    }

    public override IEnumerable<SessionAttribute> Attributes =>
        [new(BusyTimeout, () => _engine.Busy.TimeoutMilliseconds, value => _engine.Busy.TimeoutMilliseconds = ToMilliseconds(value))];

    public override IEnumerable<DriverFunction> Functions =>
    [
        new("last_insert_rowid", 0, 0, _ => NativeSqlite.LastRowId(_engine.Db)) { InsteadOnPool = "add 'returning' to the insert" },
        DriverFunction.OfText("backup_to_file", path => new SqliteBackup(_connection, _engine, Setup.Interrupter).CopyTo(path)),
        DriverFunction.OfText("backup_from_file", path => Restore(path)),
        new("load_extension", 1, 2, arguments => LoadExtension(arguments)) { InsteadOnPool = "load it in PoolOptions.InitFunction" },
    ];

    protected override bool RollbackMayFallShort => _engine.Watcher.JournalIsOff;

    protected override bool GuardsTransaction { get => _guard.IsOn; set => _guard.IsOn = value; }

    public static SqliteDriver Open(DriverSetup setup, string? connectionString = null)
    {
        var connection = SqliteFiles.Open(connectionString ?? setup.Settings.ConnectionString);
        NativeSqlite.UseLibrary(SQLitePCL.raw.GetNativeLibraryName());
        if (setup.Settings.MemoryLimitBytes > 0)
        {
            SQLitePCL.raw.sqlite3_hard_heap_limit64(setup.Settings.MemoryLimitBytes);
        }

        return new SqliteDriver(setup, connection);
    }

    public override void Connected()
    {
        SqliteFiles.CheckIsDatabase(_engine, DatabaseName);
        SqliteFiles.NoteJournalMode(_engine, _connection);
        if (_engine.IsPooled)
        {
            // The watcher sees a statement only when it is prepared.
            _engine.ForgetAll();
            _privateObjects.NoteSetUp();
        }
    }

    public override void NoteStatement(SqlStatement statement)
    {
        // The watcher knows better than the words.
    }

    public override Driver? OpenTwin() => SqliteFiles.TwinOf(Setup.Settings.ConnectionString) is { } twin ? Open(Setup, twin) : null;

    public override void CopyInto(Driver twin) => _connection.BackupDatabase((SqliteConnection)twin.Connection);

    public override void Begin(TransactionMode mode)
    {
        _files.CheckBeforeRead();
        try
        {
            _engine.Run(mode is { WillWrite: true, ReadOnly: false } ? "begin immediate" : "begin");
        }
        catch (RequestException refusal) when ((refusal.Error.Code & 0xFF) == NativeSqlite.ReadOnly)
        {
            // The write that follows reports it, if there is one.
            _engine.Run("begin");
        }

        if (mode.ReadOnly && !ReadOnly)
        {
            SetTransactionReadOnly(true);
        }
    }

    public override void Commit()
    {
        if (_engine.Schemas.IsWriting)
        {
            _files.CheckBeforeCommit();
        }

        Run("commit");
        _engine.Watcher.KeysAreDeferred = false;
    }

    public override void Run(string sql)
    {
        try
        {
            _engine.Run(sql);
        }
        finally
        {
            ReviewSession();
        }
    }

    public override void Ping() => _engine.Run("select 1");

    public override ColumnDetails[] Describe(SqlStatement statement)
    {
        if (statement.Kind == StatementKind.Standalone && statement.Text.Contains("pragma", StringComparison.OrdinalIgnoreCase))
        {
            throw RequestException.Usage("A pragma cannot be described, since SQLite may run it while preparing it.");
        }

        // SQLite notices a change to the schema only in a step, and this statement is not stepped.
        _engine.Run("select 1 from sqlite_schema limit 1");
        var prepared = _engine.Rent(statement, mayRecur: false);
        try
        {
            return prepared.Describe(_engine.Db);
        }
        finally
        {
            _engine.Return(prepared);
        }
    }

    public override string Quote(object? value) => SqliteValues.Quote(value);

    public override void CreateFunction(SqlFunction function)
    {
        // SQLite refuses to replace a function while a statement is open.
        _engine.ResetStatements();
        new SqliteScalarFunction(function, _engine, _batcher, Setup.Outbox).Register(_connection);
    }

    public override void BeforeRequest(WorkerRequest request) => _snapshot.BeforeRequest(request);

    public override void Admit(WorkerRequest request)
    {
        if (request.IsOnlyWithoutLog && SqliteFiles.NoteJournalMode(_engine, _connection))
        {
            throw new RequestException(new ErrorInfo(ErrorKind.Usage, Outcome.NotRun, "The reader needs a snapshot.") { Code = Wire.NeedsOwnSnapshotCode });
        }
    }

    public override bool TryRunBatch(WorkerRequest first, IBatchHost session) => _batcher.TryRun(first, session);

    public override void LeaveSharedCommit()
    {
        if (!_batcher.TryLeave())
        {
            throw Failures.CannotShare();
        }
    }

    public override void CommitEarlierRequests() => _batcher.CommitAllButLast();

    public override ErrorInfo? FindBreach(bool hasFailed)
    {
        var breach = _guard.FindBreach(hasFailed);
        FunctionMayHaveCommitted |= breach is { Outcome: Outcome.Unknown };
        return breach;
    }

    public override void BeforeAppCode()
    {
        // The function may begin a transaction of its own.
        _snapshot.End();
        if (_engine.IsStepping)
        {
            NoteFunctionTakesConnection();
            return;
        }

        _engine.Settle();
        _functionsBeforeAppCode = CountFunctions();
        if (_engine.IsPooled && _engine.IsAutoCommit)
        {
            _files.CheckBeforeCommit();
        }
    }

    public override void AfterAppCode()
    {
        // A reader left open would hold its lock.
        _engine.ResetStatements();

        // The function's own command has reported it.
        _engine.FunctionFailure = null;
        if (CountFunctions() != _functionsBeforeAppCode)
        {
            _batcher.HasForeignCode = true;
            _engine.Watcher.Marks |= SessionStatus.Changed | SessionStatus.PrivateData;
        }

        _engine.Busy.Install();
        SqliteFiles.NoteJournalMode(_engine, _connection);
        ReviewSession();
    }

    public override ErrorInfo? Translate(Exception exception) =>
        exception is SqliteException error ? _engine.Describe(error.SqliteExtendedErrorCode, SqliteFiles.BareMessage(error)) : null;

    public override void Interrupt()
    {
        if (_connection.Handle is { IsClosed: false } handle && !_snapshot.TryStopQuery())
        {
            SQLitePCL.raw.sqlite3_interrupt(handle);
            _engine.NoteInterrupt();
        }
    }

    public override bool TryCutOff()
    {
        if (_engine.IsPooled)
        {
            _guard.CutOff();
        }

        return _engine.IsPooled;
    }

    public override void Dispose()
    {
        if (!_isDisposed)
        {
            _isDisposed = true;

            // An interrupt stays in force until the next statement, and would stop the log from being moved into the file.
            _ = _connection.Handle?.DangerousGetHandle() == _engine.Db && _engine.TryRun("select 1");
            _engine.ReleaseStatements();
            lock (Closing)
            {
                _connection.Dispose();
            }

            _engine.Dispose();
        }
    }

    private static int ToMilliseconds(object? value) => value switch
    {
        TimeSpan { TotalMilliseconds: >= 0 and <= int.MaxValue and var milliseconds } => (int)Math.Ceiling(milliseconds),
        not bool when ValueConverter.TryConvert<int>(value, out var milliseconds) && milliseconds >= 0 => milliseconds,
        _ => throw RequestException.Usage("The attribute BusyTimeout takes a TimeSpan or a number of milliseconds, and not a negative one."),
    };

    private void SetTransactionReadOnly(bool value)
    {
        // It is undone with the transaction, so it is no change to the session.
        var marks = Marks;
        ReadOnly = _transactionIsReadOnly = value;
        Marks = marks;
    }

    /// <summary>Catches up with what the app's statement or function, or the end of a transaction, has done.</summary>
    private void ReviewSession()
    {
        if (_transactionIsReadOnly && _engine.IsAutoCommit)
        {
            SetTransactionReadOnly(false);
        }

        _engine.ReleaseIdleLock();
        PragmaReview.Run(_engine, Setup.Outbox);
        _privateObjects.Review();
    }

    private long CountFunctions()
    {
        try
        {
            return _engine.Run("pragma function_list", countRows: true);
        }
        catch (RequestException)
        {
            // Interrupted, or the connection is in a bad way; an unequal count only costs batching.
            return -1;
        }
    }

    private bool Restore(string path)
    {
        if (ReadOnly)
        {
            throw RequestException.Usage("The session is ReadOnly, so its database cannot be replaced.");
        }

        _files.CheckBeforeCommit();
        return new SqliteBackup(_connection, _engine, Setup.Interrupter).CopyFrom(path);
    }

    private bool LoadExtension(object?[] arguments)
    {
        _batcher.HasForeignCode = true;
        _engine.Watcher.Marks |= SessionStatus.Changed | SessionStatus.PrivateData;
        var entryPoint = arguments is [_, not null] ? DriverFunction.Text("load_extension", arguments, 1) : null;
        _connection.LoadExtension(DriverFunction.Text("load_extension", arguments, 0), entryPoint);
        return true;
    }
}
