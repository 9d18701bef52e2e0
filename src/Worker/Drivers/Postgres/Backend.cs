using System.Diagnostics;
using System.Globalization;
using AsyncDb.Sql;
using AsyncDb.Worker.Requests;
using Npgsql;

namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>The server process behind this worker, and what the driver's parts need to know about it together.</summary>
internal sealed class Backend
{
    // Without it, the server runs a dead worker's query to its end. It is no start-up option, since PgBouncer refuses those.
    private const string WatchClient = """
        select pg_catalog.set_config('client_connection_check_interval', '250', false)
        where pg_catalog.current_setting('client_connection_check_interval', true) = '0'
        """;

    private const string WatchClientAgain = "; set client_connection_check_interval = 250";

    // All that "discard all" does, but for prepared statements. Their plans go, since one can hold what a function gave for the last user.
    private const string ResetSession = """
        set session authorization default; reset all; close all; unlisten *; discard temp; discard sequences; discard plans;
        select null from pg_catalog.pg_advisory_unlock_all() union all select name from pg_catalog.pg_prepared_statement() where from_sql
        """;

    // A cancel that comes before its statement is lost, so it is repeated; but each one costs the server a process.
    private static readonly TimeSpan CancelInterval = TimeSpan.FromMilliseconds(20);
    private static readonly TimeSpan QuickRun = TimeSpan.FromMilliseconds(5);

    private readonly NpgsqlInternals _npgsql;
    private readonly string _watchClient;
    private NotificationReader? _notifications;
    private bool _settingsWereReset = true;
    private bool _watchesClient;
    private bool _schemaChangeIsOpen;
    private TimeSpan? _shortestRoundTrip;
    private long _lastCancel;
    private int _cancels;

    public Backend(DriverSetup setup, NpgsqlConnection connection, NpgsqlInternals npgsql)
    {
        (Setup, _npgsql) = (setup, npgsql);
        Link = new ServerLink(npgsql) { OnNotice = notice => LogNotice(notice, Redaction?.Invoke()) };
        Link.Adopt(npgsql.TakeUnread());
        Types = new TypeCatalog(Link, hasInfiniteIntervals: connection.PostgreSqlVersion.Major >= 17);
        Statements = new PreparedStatements(setup.Settings.StatementCacheSize);
        SearchPath = new SearchPath(Statements.NextName());

        // A pooler makes up the process id that it greets with. In transaction mode a setting would stay behind for its other clients.
        IsDirectSql = "pg_catalog.pg_backend_pid() = " + connection.ProcessID.ToString(CultureInfo.InvariantCulture);
        _watchClient = setup.Settings.StatementCacheSize > 0 ? WatchClient : $"{WatchClient} and {IsDirectSql}";
    }

    public DriverSetup Setup { get; }

    public ServerLink Link { get; }

    public TypeCatalog Types { get; }

    public PreparedStatements Statements { get; }

    public SearchPath SearchPath { get; }

    public CatalogWatch CatalogWatch => field ??= new(Statements.NextName(), Statements.NextName());

    /// <summary>A condition that holds unless there is a pooler in between.</summary>
    public string IsDirectSql { get; }

    public bool InTransaction => Link.Status != 'I';

    public bool ChopBlanks { get; set; }

    /// <summary>Something that commits has been sent and not yet answered.</summary>
    public bool MayHaveCommitted { get; set; }

    /// <summary>Knows the arguments of the statement that is being answered, if it has any.</summary>
    public Func<Redactor?>? Redaction { get; set; }

    public bool IsListening => _notifications is not null;

    /// <summary>How many cancels have been sent.</summary>
    public int Cancels => Volatile.Read(ref _cancels);

    /// <summary>The shortest that was seen.</summary>
    public TimeSpan RoundTrip => _shortestRoundTrip.GetValueOrDefault();

    /// <summary>Called before a request sends anything.</summary>
    public void Ready()
    {
        ReadyButForBegin();
        if (Link.SendBegin() is { } error)
        {
            throw new RequestException(ErrorOf(error, null));
        }
    }

    /// <summary>The same, for a caller that sees to a pending begin itself.</summary>
    public void ReadyButForBegin()
    {
        (MayHaveCommitted, Redaction) = (false, null);
        Types.ForgetWhatMayChange();
        StopListening();
        Volatile.Write(ref _lastCancel, 0);
        Link.ReadUnasked();
        if (InTransaction)
        {
            RestoreEncoding();
            return;
        }

        _schemaChangeIsOpen = false;
        RestoreEncoding();
        if (_settingsWereReset)
        {
            // Some systems cannot watch a socket and say so, which is no reason to stop.
            var start = Stopwatch.GetTimestamp();
            List<string?[]> rows = [];
            _watchesClient |= Link.Query(_watchClient, rows) is null && rows.Count > 0;
            NoteRoundTrip(Stopwatch.GetElapsedTime(start));
        }

        _settingsWereReset = false;
    }

    /// <summary>Makes the session as new in one round trip, unless the app's SQL has prepared statements of its own.</summary>
    public void Reset()
    {
        Ready();
        SearchPath.Doubt();
        List<string?[]> rows = [];
        Run(_watchesClient ? ResetSession + WatchClientAgain : ResetSession, rows);
        if (rows.Exists(static row => row[0] is not null))
        {
            Run("deallocate all");
            NoteSchemaChange();
        }
    }

    public void Listen(string sql)
    {
        if ((_notifications ??= new NotificationReader(Link, Setup.Outbox)).Query(sql) is { } error)
        {
            throw new RequestException(ErrorOf(error, null));
        }
    }

    public void StopListening() => Interlocked.Exchange(ref _notifications, null)?.Stop();

    public void NoteRoundTrip(TimeSpan time) => _shortestRoundTrip = time > _shortestRoundTrip ? _shortestRoundTrip : time;

    /// <summary>Whether a statement that was answered after <paramref name="time"/> kept the server busy only briefly, however far away that is.</summary>
    public bool IsQuick(TimeSpan time) => time < QuickRun + (2 * _shortestRoundTrip);

    /// <summary>Runs SQL of the driver's or the session's own.</summary>
    public void Run(string sql, List<string?[]>? rows = null)
    {
        if (Link.Query(sql, rows) is { } error)
        {
            throw new RequestException(ErrorOf(error, null));
        }
    }

    public ErrorInfo ErrorOf(ServerError error, SqlStatement? statement) =>
        error.SqlState == PostgresErrorCodes.QueryCanceled && Setup.Interrupter.IsCancelled
            ? Interrupter.Cancellation(Outcome.Failed) with { SqlState = error.SqlState }
            : PostgresErrors.From(error, statement, Redaction?.Invoke());

    /// <summary>Forgets what was prepared, which is cheaper than finding it stale piece by piece.</summary>
    public void NoteSchemaChange()
    {
        Statements.Clear();
        Types.Clear();
        SearchPath.Doubt();
        SearchPath.Guard.Forget();
        CatalogWatch.Forget();
        _schemaChangeIsOpen = InTransaction;
    }

    public void NoteRollback()
    {
        if (_schemaChangeIsOpen)
        {
            NoteSchemaChange();
        }
    }

    public void NoteSettingsReset() => _settingsWereReset = true;

    /// <summary>For any thread.</summary>
    public void Cancel()
    {
        if (Volatile.Read(ref _lastCancel) is var last && (last == 0 || Stopwatch.GetElapsedTime(last) >= CancelInterval))
        {
            Interlocked.Increment(ref _cancels);
            _npgsql.SendCancel();
            Volatile.Write(ref _lastCancel, Stopwatch.GetTimestamp());
        }
    }

    public void LogNotice(ServerError notice, Redactor? redactor) => Setup.Outbox.Log(
        notice.Severity switch { "WARNING" => WorkerLogLevel.Warning, "NOTICE" or "INFO" => WorkerLogLevel.Information, _ => WorkerLogLevel.Debug },
        $"PostgreSQL {notice.Severity} {notice.SqlState}: {redactor?.HideInMessage(notice) ?? notice.Message}");

    // A dump may set the encoding that its file had, but by now its text is UTF-8.
    private void RestoreEncoding()
    {
        if (Link.HasForeignEncoding && Link.Status != 'E')
        {
            Run("set client_encoding = 'UTF8'");
        }
    }
}
