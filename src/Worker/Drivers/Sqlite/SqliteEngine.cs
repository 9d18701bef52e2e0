using System.Text;
using AsyncDb.Sql;
using AsyncDb.Worker.Loop;
using AsyncDb.Worker.Sessions;

namespace AsyncDb.Worker.Drivers.Sqlite;

/// <summary>Prepares, binds and steps statements on one connection, and turns result codes into errors.</summary>
internal sealed unsafe class SqliteEngine : IDisposable
{
    private readonly StatementCache<SqliteStatement> _cache;
    private readonly Dictionary<string, SqliteStatement> _own = new(StringComparer.Ordinal);
    private readonly Interrupter _interrupter;

    public SqliteEngine(nint db, DriverSetup setup, int busyMilliseconds)
    {
        Db = db;
        IsPooled = setup.Settings.Pooled is not null;
        Mutex = NativeSqlite.MutexOf(db);
        _interrupter = setup.Interrupter;
        _cache = new StatementCache<SqliteStatement>(setup.Settings.StatementCacheSize, statement => statement.Dispose());
        Busy = new BusyHandler(db, setup.Interrupter, busyMilliseconds);
        Watcher = new StatementWatcher(db);
    }

    public nint Db { get; }

    public bool IsPooled { get; }

    public nint Mutex { get; }

    public BusyHandler Busy { get; }

    public StatementWatcher Watcher { get; }

    public bool IsAutoCommit => NativeSqlite.GetAutoCommit(Db) != 0;

    /// <summary>Why one of the app's SQL functions failed the running statement.</summary>
    public ErrorInfo? FunctionFailure { get; set; }

    public SqliteStatement? FindCached(SqlStatement statement) => _cache.TryGet(statement.Text, out var cached) ? cached : null;

    public void Forget(SqlStatement statement) => _cache.Remove(statement.Text);

    /// <summary>Gives a prepared statement, to be handed back with <see cref="Return"/>.</summary>
    public SqliteStatement Rent(SqlStatement statement, bool mayRecur)
    {
        if (FindCached(statement) is { } cached)
        {
            if (cached.SchemaChanges == Watcher.SchemaChanges)
            {
                return Watcher.Subject = cached;
            }

            // Prepared again by its step, it would show too late that a new trigger has it run alone.
            Forget(statement);
        }

        // Many pragmas act while they are prepared.
        var prepared = new SqliteStatement { IsCached = mayRecur && statement.Kind != StatementKind.Standalone && _cache.Accepts(statement.Text) };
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

    public ErrorInfo LastError()
    {
        var failure = FunctionFailure;
        FunctionFailure = null;
        return failure ?? Describe(NativeSqlite.ErrorCode(Db), NativeSqlite.ToText(NativeSqlite.ErrorMessage(Db)));
    }

    public ErrorInfo Describe(int code, string? message) => (code & 0xFF) switch
    {
        NativeSqlite.Interrupted when _interrupter.IsRequested => Interrupter.Cancellation(Outcome.Failed) with { Code = code },
        NativeSqlite.Busy when Busy.WasInterrupted && _interrupter.IsRequested => Interrupter.Cancellation(Outcome.Failed) with { Code = code },
        NativeSqlite.NoMemory => Failures.OutOfMemory(Outcome.Failed) with { Code = code },
        var primary => new ErrorInfo(ErrorKind.Database, Outcome.Failed, $"SQLite error {code}: {SqliteMessages.WithoutValues(message)}.")
        {
            Code = code,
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

    private int? PositionOfError(SqlStatement statement)
    {
        var utf8 = Encoding.UTF8.GetBytes(statement.Text);
        var offset = NativeSqlite.ErrorOffset(Db);
        return offset < 0 || offset > utf8.Length ? null : statement.Offset + Encoding.UTF8.GetCharCount(utf8, 0, offset) + 1;
    }
}
