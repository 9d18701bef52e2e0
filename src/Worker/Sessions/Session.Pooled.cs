using AsyncDb.Protocol;
using AsyncDb.Sql;
using AsyncDb.Worker.Drivers;
using AsyncDb.Worker.Functions;
using AsyncDb.Worker.Requests;

namespace AsyncDb.Worker.Sessions;

// What a session does for a pool: its set-up, its reset after a lease or a failure, and its last words.
internal sealed partial class Session
{
    private const int MemoryCheckMilliseconds = 20;
    private const string ReadOnlySqlState = "25006";

    private bool _isRetiring;
    private bool _needsReset;
    private long _nextMemoryCheck;

    /// <summary>Whether a reply has said so.</summary>
    public bool HasAskedToRetire => _isRetiring;

    private bool IsRetiring
    {
        get
        {
            if (_setup.Settings.Pooled is { RetireAboveBytes: > 0 and var limit } && Environment.TickCount64 >= _nextMemoryCheck)
            {
                _nextMemoryCheck = Environment.TickCount64 + MemoryCheckMilliseconds;
                _isRetiring |= Environment.WorkingSet > limit;
            }

            return _isRetiring |= _appFunctions is { IsRetiring: true } || (_driver.Marks & SessionStatus.Retiring) != 0;
        }
    }

    private void Ping()
    {
        _driver.Ping();
        _isRetiring |= _driver.IsOnWrongServer;
    }

    /// <summary>After a write that a failover has left on the wrong server, has the pool choose among the hosts again.</summary>
    private ErrorInfo LeaveIfOnWrongServer(WorkerRequest request, ErrorInfo error)
    {
        if (error.SqlState != ReadOnlySqlState || _setup.Settings.Pooled is null || !_driver.IsOnWrongServer)
        {
            return error;
        }

        _isRetiring = true;
        error = error with { IsTransient = true, Message = $"The worker is on a server that takes no writes, and is being replaced. The server said: {error.Message}." };

        // As the end of its worker, the request moves to another one. That of a scope or a lease cannot.
        return request.IsShared && error.Outcome == Outcome.Failed ? error with { Kind = ErrorKind.ConnectionLost, Outcome = Outcome.NotRun, IsFatal = true } : error;
    }

    private void CreateSqlFunctions()
    {
        if (_setup.Settings.Pooled?.ConnectionSetup is { } name)
        {
            SetUp("Setting up the connection", () => FunctionLoader.Load(name).Invoke([_driver.Connection]));
        }

        foreach (var function in _setup.Settings.Pooled?.SqlFunctions ?? [])
        {
            SetUp("PoolOptions.SqlFunctions", () => AppFunctions.CreateSqlFunction(function.Name, (string)function.Value!));
        }
    }

    private void RunInitFunction()
    {
        if (_setup.Settings.Pooled?.InitFunction is { } name)
        {
            SetUp("PoolOptions.InitFunction", () => AppFunctions.Call(name, []));
        }

        if (_setup.Settings.Pooled is not null && _rules.NeedsEnding)
        {
            throw RequestException.Usage("DbOptions.OnConnectSql or PoolOptions.InitFunction left a transaction open, which a pool's callers would fall into.");
        }
    }

    private void SetUp(string option, Action step)
    {
        try
        {
            step();
        }
        catch (Exception exception) when (Describe(exception) is { } error)
        {
            throw new RequestException(error with { Message = $"{option} failed. {error.Message}" });
        }
    }

    private bool HasLeftSettings(WorkerRequest failed) =>
        failed.Type == FrameType.Exec ? _scripts.LeftSettings : failed.Type == FrameType.AppFunction && AppFunctions.ChangedSession;

    /// <summary>What a request has set, such as foreign keys off, it meant to set back; the pool's other callers must not meet it.</summary>
    private void ResetAfterFailure(WorkerRequest failed)
    {
        _needsReset = false;
        _setup.Outbox.Flush();

        // The failed request may be a cancelled one, which would stop the set-up.
        var reset = new WorkerRequest
        {
            Type = FrameType.Reset,
            Id = failed.Id,
            OldestUnanswered = failed.OldestUnanswered,
            Options = RequestOptions.None,
            Text = new RequestText(string.Empty),
            Payload = [],
        };
        _setup.Interrupter.Current = reset;
        try
        {
            Reset(reset);
        }
        catch (RequestException failure)
        {
            IsOver = true;
            _setup.Outbox.SendFatal(failure.Error);
        }
    }

    /// <summary>Makes the session as it was after the connect. Any failure is fatal, so that nobody gets it as it is.</summary>
    private void Reset(WorkerRequest request)
    {
        try
        {
            _rules.Rollback();

            // SQLite tells of every change. On a server any statement can make one unseen, through a function or trigger.
            if (_driver.Dialect == SqlDialect.Sqlite && (_driver.Marks & SessionStatus.Changed) == 0)
            {
                return;
            }

            var old = _driver;
            if (old.OpenTwin() is { } twin)
            {
                MoveTo(twin, request);
                return;
            }

            if (old.TryReset())
            {
                Use(old);
                old.ChopBlanks = false;
            }
            else
            {
                old.Dispose();
                Use(DriverFactory.Open(_setup));
            }

            Prepare(request);
        }
        catch (Exception exception) when (Describe(exception) is { } error)
        {
            throw new RequestException(error with { IsFatal = true, Message = $"The session could not be reset. {error.Message}" });
        }
    }

    /// <summary>For a database that would end with its connection: sets up an empty one, and copies the data over it.</summary>
    private void MoveTo(Driver twin, WorkerRequest request)
    {
        var (old, rules, scripts, attributes, functions) = (_driver, _rules, _scripts, _attributes, _appFunctions);
        try
        {
            Use(twin);
            Prepare(request);
            old.CopyInto(twin);
            old.Dispose();
        }
        catch (Exception exception) when (Describe(exception) is { } error)
        {
            // The data matters more than the reset. But callers must be able to share the session.
            Use(old);
            (_rules, _scripts, _attributes, _appFunctions) = (rules, scripts, attributes, functions);
            twin.Dispose();
            _rules.SetAutoCommit(true);
            _setup.Outbox.Log(WorkerLogLevel.Warning, $"The in-memory session could not be reset, and stays as the last lease or request left it. {error.Message}");
        }
    }

    private void RunDisconnectSql(WorkerRequest request)
    {
        foreach (var sql in _setup.Settings.Pooled?.OnDisconnectSql ?? [])
        {
            try
            {
                // Whatever a scope or lease has left open must not be committed along with it.
                _rules.Rollback();
                _rules.SetAutoCommit(true);
                _scripts.RunUnseen(request, sql);
            }
            catch (Exception exception) when (Describe(exception) is { } error)
            {
                _setup.Outbox.Log(WorkerLogLevel.Warning, $"PoolOptions.OnDisconnectSql failed. {error.Message}");
                if (error.IsFatal)
                {
                    return;
                }
            }
        }
    }
}
