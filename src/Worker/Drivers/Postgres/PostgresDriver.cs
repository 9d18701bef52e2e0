using System.Data;
using System.Data.Common;
using AsyncDb.Sql;
using AsyncDb.Worker.Requests;
using Npgsql;

namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>PostgreSQL, over a connection that Npgsql has opened.</summary>
internal sealed class PostgresDriver : Driver
{
    private const string ReadOnlySetting = "default_transaction_read_only";

    private readonly NpgsqlConnection _connection;
    private readonly Backend _backend;
    private readonly StatementRunner _runner;
    private readonly ConnectionLoan _loan;
    private readonly string? _role;
    private Pipeline? _pipeline;
    private QueryGroup? _group;
    private StepSender? _steps;
    private bool _isReadOnlyByChoice;

    private PostgresDriver(DriverSetup setup, NpgsqlConnection connection, string? role)
        : base(setup)
    {
        var npgsql = new NpgsqlInternals(connection);
        npgsql.CheckMembers();
        (_connection, _role) = (connection, role);
        _backend = new Backend(setup, connection, npgsql);
        _runner = new StatementRunner(_backend);
        _loan = new ConnectionLoan(connection, npgsql, _backend);
    }

    public override string Name => "PostgreSQL";

    public override SqlDialect Dialect => SqlDialect.Postgres;

    public override DbConnection Connection => _connection;

    public override bool ErrorsFailTransaction => true;

    // Nothing of a scope's first statement can last before its commit, which is flushed for.
    public override bool FlushesBeforeEffects => _backend.Link.PendingBegin is not null && Setup.Interrupter.Current is { IsInScope: true };

    public override TransactionState Transaction => _backend.Link.Status switch
    {
        (byte)'I' => TransactionState.None,
        (byte)'E' => TransactionState.Failed,
        _ => TransactionState.Open,
    };

    public override bool ReadOnly
    {
        // Servers before version 14 do not report it unasked.
        get => (ParameterStatus(ReadOnlySetting) ?? Ask("show " + ReadOnlySetting)) == "on";
        set
        {
            Run(_backend.InTransaction
                ? throw RequestException.Usage("ReadOnly cannot change inside a transaction. Commit or roll back first.")
                : $"set {ReadOnlySetting} = {(value ? "on" : "off")}");
            _isReadOnlyByChoice = value;
        }
    }

    public override bool IsOnWrongServer =>
        HostChoice.Misses(_role, ParameterStatus("in_hot_standby") == "on", !_isReadOnlyByChoice && ParameterStatus(ReadOnlySetting) == "on");

    public override IStepSender? StepSender => Setup.Settings.Batching ? _steps ??= new StepSender(_backend, _runner) : null;

    public override IEnumerable<SessionAttribute> Attributes => [new("BackendPid", () => _connection.ProcessID)];

    public override IEnumerable<DriverFunction> Functions => [DriverFunction.OfText("parameter_status", ParameterStatus)];

    public static PostgresDriver Open(DriverSetup setup)
    {
        var (connection, role) = ConnectionOpener.Open(setup.Settings);
        try
        {
            return new PostgresDriver(setup, connection, role);
        }
        catch (Exception missing) when (missing is MissingMemberException or TypeLoadException or InvalidCastException)
        {
            connection.Dispose();
            throw RequestException.Usage(
                $"The app uses Npgsql {typeof(NpgsqlConnection).Assembly.GetName().Version?.ToString(3)}, which lacks an internal member that this release of " +
                $"AsyncDb needs. Use the version of Npgsql that the AsyncDb package names, or a newer AsyncDb. {missing.Message}");
        }
    }

    // A server chosen as read-write was that a moment ago, so it is the set-up that has made the session read-only.
    public override void Connected() => _isReadOnlyByChoice = ParameterStatus(ReadOnlySetting) == "on";

    public override void Execute(SqlStatement statement, Arguments arguments, bool mayRecur)
    {
        _backend.ChopBlanks = ChopBlanks;
        if (_steps is not { IsUnderWay: true } || !_steps.TryAnswer())
        {
            _runner.Execute(statement, arguments, mayRecur);
        }
    }

    public override bool TryRunBatch(WorkerRequest first, IBatchHost session)
    {
        _backend.ChopBlanks = ChopBlanks;
        return (first.IsIdempotent || _backend.InTransaction) && _backend.Link.PendingBegin is null && (first.IsFromSharedQueue
            ? (_group ??= new QueryGroup(_backend, _runner, session)).TryRun(first)
            : (_pipeline ??= new Pipeline(_backend, _runner, session)).TryRun(first));
    }

    public override long ExecuteMany(SqlStatement statement, ArgumentRows rows) => StatementWords.StartsWith(statement, "copy")
        ? throw RequestException.Usage("ExecMany cannot run a COPY. Use CopyInAsync.")
        : new RowBatcher(_backend, statement).Run(rows);

    public override long CopyIn(string sql, ArgumentRows data) => new CopyRunner(_backend).CopyIn(sql, data);

    public override bool CopyRefusesSavepoint(string sql) => CopyRunner.Freezes(sql);

    public override void CopyOut(string sql) => new CopyRunner(_backend).CopyOut(sql);

    public override void Begin(TransactionMode mode)
    {
        var isolation = mode.Isolation switch
        {
            IsolationLevel.Unspecified => "",
            IsolationLevel.ReadUncommitted => " isolation level read uncommitted",
            IsolationLevel.ReadCommitted => " isolation level read committed",
            IsolationLevel.RepeatableRead or IsolationLevel.Snapshot => " isolation level repeatable read",
            IsolationLevel.Serializable => " isolation level serializable",
            var other => throw RequestException.Usage($"PostgreSQL has no isolation level {other}."),
        };
        var sql = "begin" + isolation + (mode.ReadOnly ? " read only" : "");

        // Only a cached statement takes a begin along. A standby refuses a serializable one.
        if (mode.MayBeDeferred && Setup.Settings is { Batching: true, StatementCacheSize: > 0 }
            && (mode.Isolation != IsolationLevel.Serializable || ParameterStatus("in_hot_standby") == "off"))
        {
            _backend.Ready();
            _backend.Link.DeferBegin(sql);
        }
        else
        {
            Run(sql);
        }
    }

    public override void Rollback()
    {
        if (!_backend.Link.TryDropBegin())
        {
            base.Rollback();
        }
    }

    public override void Commit()
    {
        _backend.ReadyButForBegin();
        using var region = Setup.Interrupter.Allow();
        if (_backend.Link.TryDropBegin())
        {
            return;
        }

        _backend.MayHaveCommitted = true;
        var error = _backend.Link.Query("commit");
        _backend.MayHaveCommitted = false;
        if (error is not null)
        {
            _backend.NoteRollback();
            throw new RequestException(_backend.ErrorOf(error, null));
        }
    }

    public override void Run(string sql)
    {
        _backend.Ready();
        _backend.Run(sql);
        if (sql.StartsWith("rollback", StringComparison.Ordinal))
        {
            _backend.NoteRollback();
        }
    }

    public override void FailTransaction() => _ = _backend.Link.Query("select 'AsyncDb: a script stopped halfway'::integer");

    public override void Ping() => Run("");

    public override bool TryReset()
    {
        _backend.Reset();
        return true;
    }

    public override void Listen(string sql)
    {
        // A pooler in transaction mode would take the command and pass on nothing.
        if (!_backend.IsListening && Setup.Settings.StatementCacheSize == 0 && Ask("select " + _backend.IsDirectSql) != "t")
        {
            throw RequestException.Usage(
                "Notifications do not pass a pooler in transaction mode, which DbOptions.StatementCacheSize = 0 says this is. Listen on a pool that connects to the server itself.");
        }

        _backend.Listen(sql);
        if (IsOnWrongServer)
        {
            throw new LinkLostException("the server no longer takes writes, so notifications are sent on another");
        }
    }

    public override ColumnDetails[] Describe(SqlStatement statement) => new StatementDescriber(_backend).Describe(statement, _runner.Last);

    public override string Quote(object? value) => Quoting.Value(value);

    public override void BeforeAppCode() => _loan.Lend();

    public override void AfterAppCode() => _loan.TakeBack();

    public override ErrorInfo? Translate(Exception exception) => exception switch
    {
        LinkLostException loss => PostgresErrors.Lost(loss, _backend.MayHaveCommitted),
        NpgsqlException failure when _connection.State != ConnectionState.Open => PostgresErrors.Lost(new(failure.GetBaseException().Message, failure.SqlState), true),

        // What Npgsql makes of a cancel that reaches its command while the cancel is still being sent.
        NpgsqlException { InnerException: TimeoutException } when Setup.Interrupter.IsCancelled => Interrupter.Cancellation(Outcome.Failed),
        PostgresException refusal => PostgresErrors.From(refusal) with
        {
            IsCancellation = refusal.SqlState == PostgresErrorCodes.QueryCanceled && Setup.Interrupter.IsCancelled,
        },
        _ => null,
    };

    public override void Interrupt() => _backend.Cancel();

    public override bool TryCutOff()
    {
        _backend.Link.Cut();
        return true;
    }

    public override void Dispose()
    {
        // Closing only tells the server to go. Waiting for the rollback means that the locks are free when the handle is.
        try
        {
            _backend.StopListening();
            _backend.Link.TryDropBegin();
            if (_backend.InTransaction && Setup.Replies.LastError is not { IsFatal: true } && _connection.FullState == ConnectionState.Open)
            {
                _ = _backend.Link.Query("rollback");
            }
        }
        catch (LinkLostException)
        {
            // The server rolls back by itself.
        }

        _connection.Dispose();
    }

    private string? ParameterStatus(string name) =>
        _connection.PostgresParameters.FirstOrDefault(parameter => parameter.Key.Equals(name, StringComparison.OrdinalIgnoreCase)).Value;

    private string? Ask(string sql)
    {
        List<string?[]> rows = [];
        _backend.Ready();
        _backend.Run(sql, rows);
        return rows[0][0];
    }
}
