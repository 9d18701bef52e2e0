using System.Data;
using System.Diagnostics.CodeAnalysis;
using AsyncDb.Platform;
using AsyncDb.Protocol;
using AsyncDb.Sql;
using AsyncDb.Values;
using AsyncDb.Worker.Drivers;
using AsyncDb.Worker.Functions;
using AsyncDb.Worker.Requests;

namespace AsyncDb.Worker.Sessions;

/// <summary>A connection and its state. It gives each request to the part that runs it, and answers it exactly once.</summary>
internal sealed partial class Session : IBatchHost, IDisposable
{
    private readonly DriverSetup _setup;
    private Driver _driver;
    private TransactionRules _rules;
    private ScriptRunner _scripts;
    private SessionAttributes? _attributes;
    private AppFunctions? _appFunctions;
    private BlockRunner? _blocks;

    private Session(Driver driver)
    {
        _setup = driver.Setup;
        Use(driver);
    }

    /// <summary>It was closed, or met a fatal error.</summary>
    public bool IsOver { get; private set; }

    private SessionAttributes Attributes => _attributes ??= new SessionAttributes(_driver, _rules);

    private AppFunctions AppFunctions => _appFunctions ??= new AppFunctions(_driver, _rules);

    private BlockRunner Blocks => _blocks ??= new BlockRunner(_driver, _rules, _scripts);

    private SessionStatus Status => (_rules.NeedsEnding ? SessionStatus.InTransaction : 0)
        | (IsRetiring ? SessionStatus.Retiring : 0)
        | _driver.Marks
        | (_attributes is { PrintError: true } ? SessionStatus.PrintError : 0);

    /// <summary>Connects, and answers the connect request unless it throws.</summary>
    public static Session Open(DriverSetup setup, WorkerRequest request)
    {
        WorkingFolder.Enter(setup.Settings.WorkingDirectory);
        var session = new Session(DriverFactory.Open(setup));
        try
        {
            session.Prepare(request);
        }
        catch (Exception exception) when (session.Describe(exception) is { } error)
        {
            session.Dispose();
            throw new RequestException(error);
        }

        setup.Replies.Complete(true, session.Status);
        return session;
    }

    public void Run(WorkerRequest request)
    {
        _driver.BeforeRequest(request);
        if (!RunsSql(request) || !_setup.Settings.Batching || !_driver.TryRunBatch(request, this))
        {
            RunAlone(request);
        }

        if (_needsReset && !IsOver)
        {
            ResetAfterFailure(request);
        }
    }

    public void RunAlone(WorkerRequest request) => Respond(request, null);

    public void Answer(WorkerRequest request, Action writeResult) => Respond(request, writeResult);

    public SqlStatement? BatchableStatement(WorkerRequest request) =>
        request is { Type: FrameType.Exec, IsStream: false, TakesSnapshot: false, IsOnlyWithoutLog: false, RunsAlone: false, Stop: StopMode.None }
            && _rules.AllowsBatch(request)
            ? _scripts.SoleStatement(request)
            : null;

    public bool IsGroupableBlock(WorkerRequest request) =>
        request is { IsBlock: true, RunsAlone: false, Stop: StopMode.None } && _rules.AllowsBatch(request) && BlockRunner.MayJoinGroup(request);

    public Arguments ArgumentsOf(WorkerRequest request) => _scripts.ArgumentsOf(request);

    public void Dispose() => _driver.Dispose();

    private static bool RunsSql(WorkerRequest request) => request.Type == FrameType.Exec || request.IsBlock;

    [MemberNotNull(nameof(_driver), nameof(_rules), nameof(_scripts))]
    private void Use(Driver driver)
    {
        (_driver, _attributes, _appFunctions, _blocks) = (driver, null, null, null);
        _rules = new TransactionRules(driver);
        _scripts = new ScriptRunner(driver, _rules);
        _setup.Interrupter.Interrupt = driver.Interrupt;
        _setup.Interrupter.CutOff = driver.TryCutOff;
    }

    private void Prepare(WorkerRequest request)
    {
        var settings = _setup.Settings;
        CreateSqlFunctions();
        for (var index = 0; index < settings.OnConnectSql.Length; index++)
        {
            try
            {
                _scripts.RunUnseen(request, settings.OnConnectSql[index]);
            }
            catch (Exception exception) when (Describe(exception) is { } error)
            {
                throw new RequestException(error with { Message = $"Entry {index + 1} of DbOptions.OnConnectSql failed. {error.Message}" });
            }
        }

        RunInitFunction();

        // After that SQL, which could not switch the journal mode in a read-only session or an open transaction.
        _driver.Connected();
        foreach (var attribute in settings.Attributes)
        {
            Attributes.Set(attribute.Name, attribute.Value);
        }

        _driver.Marks &= ~(SessionStatus.Changed | SessionStatus.PrivateData);
    }

    private void Respond(WorkerRequest request, Action? writeResult)
    {
        _setup.Interrupter.Current = request;
        _setup.Replies.Begin(request);
        try
        {
            if (writeResult is not null)
            {
                _scripts.RunSent(request, writeResult);
                _setup.Replies.Complete(Status);
            }
            else
            {
                Dispatch(request);
            }
        }
        catch (Exception exception) when (Describe(exception) is { } error)
        {
            var failure = request.IsShared && writeResult is null && !error.IsFatal ? RollBackAfter(error) : error;
            failure = LeaveIfOnWrongServer(request, failure);
            IsOver |= failure.IsFatal;
            _needsReset |= request.IsShared && failure.Outcome != Outcome.NotRun && HasLeftSettings(request);
            _setup.Replies.Fail(failure, IsOver ? SessionStatus.None : Status);
        }
    }

    /// <summary>Ends what a failed request has left open on a shared session.</summary>
    private ErrorInfo RollBackAfter(ErrorInfo error)
    {
        try
        {
            _rules.Rollback();
            return error;
        }
        catch (Exception exception) when (Describe(exception) is { } failure)
        {
            return failure with { IsFatal = true, Outcome = error.Outcome };
        }
    }

    private void Dispatch(WorkerRequest request)
    {
        _rules.Admit(request);
        _driver.Admit(request);
        _setup.Interrupter.ThrowIfCancelled();
        if (!RunsSql(request) || !_driver.FlushesBeforeEffects)
        {
            _setup.Outbox.Flush();
        }

        using var guard = request.IsInScope ? _driver.Guard() : default;
        switch (request.Type)
        {
            case FrameType.Exec:
                _scripts.Run(request);
                Confinement.CheckAfter(request, _driver, _rules);
                _setup.Replies.Complete(Status);
                break;
            case FrameType.ExecBatch:
                Blocks.RunBatch(request);
                _setup.Replies.Complete(Status);
                break;
            case FrameType.TransactionFunction:
                Blocks.RunFunction(request, AppFunctions);
                _setup.Replies.CompleteValue(Status);
                break;
            case FrameType.CopyOut:
                _scripts.CopyOut(request);
                _setup.Replies.Complete(Status);
                break;
            default:
                var value = Evaluate(request, request.Text.Value);
                Confinement.CheckAfter(request, _driver, _rules);
                _setup.Replies.Complete(value, IsOver ? SessionStatus.None : Status);
                break;
        }
    }

    private object? Evaluate(WorkerRequest request, string name)
    {
        var arguments = ValueReader.ReadList(request.Payload);
        _driver.Marks |= request.Type is FrameType.SetAttribute or FrameType.CreateFunction ? SessionStatus.Changed : SessionStatus.None;
        switch (request.Type, arguments)
        {
            case (FrameType.ExecMany, _): return new BulkRunner(_driver, _rules, _scripts.Last).ExecuteMany(request);
            case (FrameType.CopyIn, _): return new BulkRunner(_driver, _rules, _scripts.Last).CopyIn(request);
            case (FrameType.GetAttribute, _): return Attributes.Get(name);
            case (FrameType.SetAttribute, [var value]): return Attributes.Set(name, value);
            case (FrameType.GetStatementAttribute, _): return StatementAttributes.Get(name, _scripts.Last, _driver);
            case (FrameType.DriverFunction, _): return NamedFunctions.Call(_driver, name, arguments, request.IsShared);
            case (FrameType.AppFunction, _): return AppFunctions.Call(name, arguments);
            case (FrameType.CreateFunction, [string sqlName]): AppFunctions.CreateSqlFunction(sqlName, name); break;
            case (FrameType.Begin, [int isolation, bool readOnly, bool willWrite]):
                _rules.Begin(new TransactionMode((IsolationLevel)isolation, readOnly, willWrite) { MayBeDeferred = request.IsInScope });
                break;
            case (FrameType.Commit, _): _rules.Commit(); break;
            case (FrameType.Rollback, _): _rules.Rollback(); break;
            case (FrameType.Ping, _): Ping(); break;
            case (FrameType.Listen, _): _driver.Listen(name); break;
            case (FrameType.Reset, _): Reset(request); break;
            case (FrameType.Close, _):
                RunDisconnectSql(request);
                IsOver = true;
                _driver.Dispose();
                break;
            default:
                throw new RequestException(new ErrorInfo(ErrorKind.Protocol, Outcome.NotRun, $"The client sent a malformed {request.Type} request.") { IsFatal = true });
        }

        return true;
    }

    private ErrorInfo? Describe(Exception exception) => Failures.Describe(exception, _driver);
}
