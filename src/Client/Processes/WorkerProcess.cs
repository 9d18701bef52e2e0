using System.ComponentModel;
using System.Diagnostics;
using AsyncDb.Platform;

namespace AsyncDb.Processes;

/// <summary>A started worker and its three pipes.</summary>
internal sealed class WorkerProcess : IDisposable
{
    private readonly Process _process;
    private readonly StderrTail _stderr;
    private readonly bool _isWrapped;
    private readonly Lock _disposal = new();
    private bool _isDisposed;

    private WorkerProcess(Process process, bool isWrapped)
    {
        (_process, _isWrapped, Id) = (process, isWrapped, process.Id);
        Input = PipeEnd.From(process.StandardInput.BaseStream);
        Output = PipeEnd.From(process.StandardOutput.BaseStream);
        _stderr = new StderrTail(PipeEnd.From(process.StandardError.BaseStream));
    }

    public int Id { get; }

    public PipeEnd Input { get; }

    public PipeEnd Output { get; }

    public bool HasExited => _process.HasExited;

    public int ExitCode => _process.ExitCode;

    /// <summary>Starts one. <paramref name="mark"/> tells it what to get ready for.</summary>
    public static WorkerProcess Start(WorkerTemplate? template, string mark)
    {
        var start = WorkerCommand.Build(template, mark);
        try
        {
            return new WorkerProcess(Process.Start(start)!, template?.Command is not null);
        }
        catch (Exception error) when (error is Win32Exception or IOException or InvalidOperationException or ArgumentException)
        {
            var cause = error is Win32Exception native ? new Win32Exception(native.NativeErrorCode).Message : error.Message;
            throw new RequestException(new ErrorInfo(ErrorKind.Connect, Outcome.NotRun, $"The worker '{start.FileName}' could not be started: {cause.TrimEnd('.')}."));
        }
    }

    public void WhenExited(Action action)
    {
        lock (_disposal)
        {
            if (!_isDisposed)
            {
                _process.Exited += (_, _) => action();
                _process.EnableRaisingEvents = true;
            }
        }
    }

    public bool WaitForExit(TimeSpan limit) => _process.WaitForExit(limit);

    public void Kill()
    {
        try
        {
            _process.Kill(entireProcessTree: _isWrapped);
        }
        catch (Exception error) when (error is Win32Exception or InvalidOperationException or AggregateException)
        {
            // It has just exited, or a wrapper changed its user; then the end of its input stops it.
        }
    }

    public string ReadStderrTail() => _stderr.Read();

    public void Dispose()
    {
        Input.Dispose();
        Output.Dispose();
        _stderr.WaitForEnd();
        lock (_disposal)
        {
            _isDisposed = true;
            _process.Dispose();
        }
    }
}
