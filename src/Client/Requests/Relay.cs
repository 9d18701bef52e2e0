using AsyncDb.Callbacks;
using Microsoft.Extensions.Logging;

namespace AsyncDb.Requests;

/// <summary>
/// A lock, and the steps that were decided under it. They run after it is released, yet in the order of the decisions: a write
/// that was let through just before a scope took the session must also reach the worker before the scope's begin.
/// </summary>
internal sealed partial class Relay(AppLog log) : IThreadPoolWorkItem
{
    // After so many, a caller is let go and the thread pool takes over.
    private const int MaxStepsInTurn = 2048;

    private readonly Lock _gate = new();
    private readonly Queue<(Request? Request, object? Target)> _steps = new();
    private bool _isRunning;

    /// <summary>Takes the lock, which is not to be entered twice.</summary>
    public Section Enter()
    {
        _gate.Enter();
        return new Section(this);
    }

    // These three need the lock.
    public void Send(Request request, IRequestSink sink) => _steps.Enqueue((request, sink));

    public void Deliver(Request request, ErrorInfo? error) => _steps.Enqueue((request, error));

    /// <summary>The action must not block.</summary>
    public void Do(Action action) => _steps.Enqueue((null, action));

    void IThreadPoolWorkItem.Execute()
    {
        _gate.Enter();
        RunAndExit();
    }

    private void Leave()
    {
        if (_isRunning)
        {
            _gate.Exit();
        }
        else
        {
            RunAndExit();
        }
    }

    private void RunAndExit()
    {
        for (var count = 0; count < MaxStepsInTurn && _steps.TryDequeue(out var step); count++)
        {
            _isRunning = true;
            _gate.Exit();
            Run(step.Request, step.Target);
            _gate.Enter();
        }

        var hasMore = _isRunning = _steps.Count > 0;
        _gate.Exit();
        if (hasMore)
        {
            PoolWork.Queue(this);
        }
    }

    /// <summary>A step that throws must neither end the thread, which may be the pipe reader, nor hold up the steps behind it.</summary>
    private void Run(Request? request, object? target)
    {
        try
        {
            switch (target)
            {
                case Action action: action(); break;
                case IRequestSink sink: sink.Submit(request!); break;
                default: request!.Deliver((ErrorInfo?)target); break;
            }
        }
        catch (Exception error)
        {
            log.Write(logger => LogStepThrew(logger, error), orPrint: error.ToString());
        }
    }

    [LoggerMessage(30, LogLevel.Error, "A step in passing requests on threw.")]
    private static partial void LogStepThrew(ILogger logger, Exception error);

    internal readonly ref struct Section(Relay relay)
    {
        public void Dispose() => relay.Leave();
    }
}
