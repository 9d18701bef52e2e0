using System.Text;
using AsyncDb.Sql;
using AsyncDb.Worker.Requests;

namespace AsyncDb.Worker.Drivers.Sqlite;

/// <summary>Prepares, binds and steps statements on one connection, and turns result codes into errors.</summary>
internal sealed unsafe class SqliteEngine : IDisposable
{
    private readonly StatementCache<SqliteStatement> _cache;
    private readonly Dictionary<string, SqliteStatement> _own = new(StringComparer.Ordinal);
    private readonly Interrupter _interrupter;
    private volatile bool _wasInterrupted;

    public SqliteEngine(nint db, DriverSetup setup, int busyMilliseconds)
    {
        Db = db;
        IsPooled = setup.Settings.Pooled is not null;
        Mutex = NativeSqlite.MutexOf(db);
        _interrupter = setup.Interrupter;
        _cache = new StatementCache<SqliteStatement>(setup.Settings.StatementCacheSize, statement => statement.Dispose());
        Busy = new BusyHandler(db, setup.Interrupter, busyMilliseconds);
        Watcher = new StatementWatcher(db);
        Schemas = new SqliteSchemas(db);
    }

    public nint Db { get; }

    public bool IsPooled { get; }

    public nint Mutex { get; }

    public BusyHandler Busy { get; }

    public StatementWatcher Watcher { get; }

    public SqliteSchemas Schemas { get; }

    /// <summary>One of the app's statements is running, so whatever happens now is the work of an SQL function.</summary>
    public bool IsStepping { get; set; }

    /// <summary>A hidden transaction could not be ended. Nothing runs until it has been.</summary>
    public bool OwesRollback { get; private set; }

    public bool IsAutoCommit => NativeSqlite.GetAutoCommit(Db) != 0;

    /// <summary>Why one of the app's SQL functions failed the running statement.</summary>
    public ErrorInfo? FunctionFailure { get; set; }

    private string? LastMessage => NativeSqlite.ToText(NativeSqlite.ErrorMessage(Db));

    public SqliteStatement? FindCached(SqlStatement statement) => _cache.TryGet(statement.Text, out var cached) ? cached : null;

    public void ForgetAll() => _cache.Clear();

    /// <summary>Called on any thread, after <c>sqlite3_interrupt</c>.</summary>
    public void NoteInterrupt() => _wasInterrupted = true;

    /// <summary>Clears away what an earlier request has left that would harm the next statement.</summary>
    public void Settle()
    {
        // An interrupt stays in force while any statement is open, and an R*Tree keeps one open until its transaction ends.
        if (_wasInterrupted && !IsStepping)
        {
            _wasInterrupted = false;
            ResetStatements();
        }

        if (OwesRollback && !IsAutoCommit)
        {
            RunOwn("rollback", countRows: false);
        }

        OwesRollback = false;
        Busy.Rearm();
    }

    /// <summary>Includes those of the app's functions and of virtual tables, which start theirs again when they need them.</summary>
    public void ResetStatements()
    {
        for (var open = NativeSqlite.NextStatement(Db, 0); open != 0; open = NativeSqlite.NextStatement(Db, open))
        {
            _ = NativeSqlite.Reset(open);
        }
    }

    /// <summary>
    /// After a failed write to an R*Tree, SQLite keeps its read lock until another statement has ended. That would hold up other
    /// writers, or give the next query an old snapshot.
    /// </summary>
    public void ReleaseIdleLock()
    {
        if (IsAutoCommit && Schemas.AreLocked)
        {
            using var noWait = Busy.Shorten(0);
            ResetStatements();
            _ = TryRun("pragma schema_version");
        }
    }

    /// <summary>Rolls a hidden transaction back, now or before the next statement.</summary>
    public void Abandon() => OwesRollback = !IsAutoCommit && !TryRun("rollback");

    /// <summary>Ends a hidden transaction that has only read. SQLite refuses to commit once it has met a damaged page.</summary>
    public void EndRead()
    {
        if (!IsAutoCommit && !TryRun("commit"))
        {
            Abandon();
        }
    }

    /// <summary>Gives a prepared statement, to be handed back with <see cref="Return"/>.</summary>
    public SqliteStatement Rent(SqlStatement statement, bool mayRecur)
    {
        Settle();
        if (mayRecur && FindCached(statement) is { } cached)
        {
            if (cached.SchemaChanges == Watcher.SchemaChanges)
            {
                return Watcher.Subject = cached;
            }

            // Prepared again by its step, it would show too late that a new trigger has it run alone.
            _cache.Remove(statement.Text);
        }

        // Many pragmas act while they are prepared, and only then does the watcher see a change to the schema.
        var mayBeKept = mayRecur && statement.Kind is not (StatementKind.Standalone or StatementKind.Other);
        var prepared = new SqliteStatement { IsCached = mayBeKept && _cache.Accepts(statement.Text) };
        Watcher.Subject = prepared;
        try
        {
            if (prepared.Prepare(Db, statement.Text) != NativeSqlite.Ok)
            {
                throw new RequestException(LastError() with { Position = PositionOfError(statement) });
            }
        }
        catch (RequestException)
        {
            Watcher.Subject = null;
            prepared.Dispose();
            throw;
        }

        prepared.SchemaChanges = Watcher.SchemaChanges;
        if (prepared.IsCached)
        {
            _cache.Add(statement.Text, prepared);
        }

        return prepared;
    }

    public void Return(SqliteStatement statement)
    {
        Watcher.Subject = null;
        if (statement.IsCached)
        {
            _ = NativeSqlite.Reset(statement.Handle);
            _ = NativeSqlite.ClearBindings(statement.Handle);
        }
        else
        {
            statement.Dispose();
        }
    }

    public void Bind(SqliteStatement prepared, int[] slots, Arguments arguments)
    {
        var index = 0;
        try
        {
            for (; index < slots.Length; index++)
            {
                if (slots[index] >= 0 && SqliteValues.Bind(prepared.Handle, index + 1, arguments[slots[index]]) != NativeSqlite.Ok)
                {
                    throw new RequestException(LastError());
                }
            }
        }
        catch (RequestException refusal)
        {
            throw new RequestException(refusal.Error with { Message = $"{arguments.Describe(slots[index])} cannot be stored. {refusal.Message}" });
        }
    }

    /// <summary>Runs one of a fixed set of the driver's own statements. Returns its first row's first cell, or its number of rows.</summary>
    public long Run(string sql, bool countRows = false)
    {
        Settle();
        return RunOwn(sql, countRows);
    }

    public bool TryRun(string sql)
    {
        try
        {
            Run(sql);
            return true;
        }
        catch (RequestException)
        {
            return false;
        }
    }

    /// <summary>Runs a query of the driver's own. Returns <see cref="NativeSqlite.Done"/>, or the code that it failed with.</summary>
    public int ReadRows(string sql, Action<SqliteRow> read)
    {
        Settle();
        using var query = new SqliteStatement();
        var code = query.Prepare(Db, sql);
        while (code is NativeSqlite.Ok or NativeSqlite.Row && (code = NativeSqlite.Step(query.Handle)) == NativeSqlite.Row)
        {
            read(new SqliteRow(query.Handle));
        }

        return code;
    }

    public ErrorInfo LastError() => TakeFunctionFailure() ?? Describe(NativeSqlite.ErrorCode(Db), LastMessage);

    /// <summary>The error of a step that had <paramref name="arguments"/> bound.</summary>
    public ErrorInfo LastError(SqlStatement statement, Arguments arguments)
    {
        // The others have fixed messages, or name a constraint, or are the app's own raise.
        var code = NativeSqlite.ErrorCode(Db);
        return (code & 0xFF) is NativeSqlite.Error or NativeSqlite.CannotOpen
            ? TakeFunctionFailure() ?? Describe(code, SqliteMessages.WithoutArguments(LastMessage, statement, arguments))
            : LastError();
    }

    public ErrorInfo Describe(int code, string? message) => (code & 0xFF) switch
    {
        NativeSqlite.Interrupted when _interrupter.IsRequested => Interrupter.Cancellation(Outcome.Failed) with { Code = code },
        NativeSqlite.Busy when Busy.WasInterrupted && _interrupter.IsRequested => Interrupter.Cancellation(Outcome.Failed) with { Code = code },
        NativeSqlite.NoMemory => Failures.OutOfMemory(Outcome.Failed) with { Code = code },
        var primary => new ErrorInfo(
            ErrorKind.Database, Outcome.Failed, $"SQLite error {code}: {SqliteMessages.WithoutValues(message)}.{SqliteMessages.RemedyFor(message)}")
        {
            Code = code,
            Violation = Violations.OfSqlite(code, message),
            IsTransient = primary is NativeSqlite.Busy or NativeSqlite.Locked,
        },
    };

    public void ReleaseStatements()
    {
        _cache.Clear();
        foreach (var statement in _own.Values)
        {
            statement.Dispose();
        }

        _own.Clear();
    }

    /// <summary>For after the connection is closed, which may still call the handlers.</summary>
    public void Dispose()
    {
        Busy.Dispose();
        Watcher.Dispose();
    }

    private long RunOwn(string sql, bool countRows)
    {
        var isGuarded = Watcher.GuardsTransaction;
        Watcher.GuardsTransaction = false;
        try
        {
            return StepOwn(sql, countRows);
        }
        finally
        {
            Watcher.GuardsTransaction = isGuarded;
        }
    }

    private long StepOwn(string sql, bool countRows)
    {
        if (!_own.TryGetValue(sql, out var statement))
        {
            statement = new SqliteStatement { IsCached = !sql.StartsWith("pragma", StringComparison.Ordinal) };
            if (statement.Prepare(Db, sql) != NativeSqlite.Ok)
            {
                throw new RequestException(LastError());
            }

            if (statement.IsCached)
            {
                _own[sql] = statement;
            }
        }

        long result = 0;
        int code;
        while ((code = NativeSqlite.Step(statement.Handle)) == NativeSqlite.Row)
        {
            result = countRows ? result + 1 : NativeSqlite.ValueInt64(NativeSqlite.ColumnValue(statement.Handle, 0));
        }

        var error = code == NativeSqlite.Done ? null : LastError();
        _ = NativeSqlite.Reset(statement.Handle);
        if (!statement.IsCached)
        {
            statement.Dispose();
        }

        return error is null ? result : throw new RequestException(error);
    }

    private ErrorInfo? TakeFunctionFailure()
    {
        var failure = FunctionFailure;
        FunctionFailure = null;
        return failure;
    }

    private int? PositionOfError(SqlStatement statement)
    {
        var utf8 = Encoding.UTF8.GetBytes(statement.Text);
        var offset = NativeSqlite.ErrorOffset(Db);
        return offset < 0 || offset > utf8.Length ? null : statement.Offset + Encoding.UTF8.GetCharCount(utf8, 0, offset) + 1;
    }
}
