using System.ComponentModel;
using System.Diagnostics;
using AsyncDb.Callbacks;
using AsyncDb.Platform;

namespace AsyncDb.Processes;

/// <summary>A started worker and its three pipes.</summary>
internal sealed class WorkerProcess : IDisposable
{
    private static readonly TimeSpan KillWait = TimeSpan.FromSeconds(1);

    private readonly Process _process;
    private readonly PipeEnd _errors;
    private readonly StderrTail _stderr = new();
    private readonly bool _isWrapped;
    private readonly Lock _disposal = new();
    private bool _isDisposed;

    private WorkerProcess(Process process, string command, bool isWrapped)
    {
        _process = process;
        _isWrapped = isWrapped;
        Id = process.Id;
        Command = command;
        Input = PipeEnd.From(process.StandardInput.BaseStream);
        Output = PipeEnd.From(process.StandardOutput.BaseStream);
        _errors = PipeEnd.From(process.StandardError.BaseStream);
    }

    public int Id { get; }

    /// <summary>For errors. Of the app's own command it has only the program, since the arguments may hold secrets.</summary>
    public string Command { get; }

    /// <summary>The folder that it was started in.</summary>
    public string? Folder { get; private init; }

    public PipeEnd Input { get; }

    public PipeEnd Output { get; }

    public bool HasExited => _process.HasExited;

    public int ExitCode => _process.ExitCode;

    /// <summary>Starts one, or leaves nothing behind.</summary>
    /// <exception cref="RequestException">It could not be started.</exception>
    public static WorkerProcess Start(ProcessStartInfo start, bool isWrapped)
    {
        var command = isWrapped ? start.FileName : string.Join(' ', [start.FileName, .. start.ArgumentList]);
        WorkerProcess? worker = null;
        try
        {
            var folder = start.WorkingDirectory.Length > 0 ? start.WorkingDirectory : WorkingFolder.Current;
            worker = new WorkerProcess(Process.Start(start)!, command, isWrapped) { Folder = folder };
            worker._stderr.Start(worker._errors);
            return worker;
        }
        catch (Exception error)
        {
            worker?.Abort();
            throw new RequestException(StartFailure.Of(error, command));
        }
    }

    /// <summary>Calls <paramref name="action"/> with the exit code, unless it is disposed first.</summary>
    /// <exception cref="OutOfMemoryException">The runtime has no thread to watch it with.</exception>
    public void WhenExited(Action<int> action)
    {
        lock (_disposal)
        {
            if (!_isDisposed)
            {
                _process.Exited += (_, _) => PoolWork.RunGuarded(() => action(ExitCode));
                _process.EnableRaisingEvents = true;
            }
        }
    }

    public bool WaitForExit(TimeSpan limit) => _process.WaitForExit(limit);

    /// <summary>Kills it, and waits a moment for it to be gone.</summary>
    public void Kill()
    {
        // Finding a wrapper's children takes descriptors.
        if (!_isWrapped || !TryKill(withChildren: true))
        {
            TryKill(withChildren: false);
        }

        WaitForExit(KillWait);
    }

    /// <summary>Ends a worker that has been given no work.</summary>
    public void Abort()
    {
        Kill();
        Dispose();
    }

    public string ReadStderrTail() => _stderr.Read();

    public void Dispose()
    {
        Input.Dispose();
        Output.Dispose();
        _stderr.WaitForEnd();
        _errors.Dispose();
        lock (_disposal)
        {
            _isDisposed = true;
            _process.Dispose();
        }
    }

    private bool TryKill(bool withChildren)
    {
        try
        {
            _process.Kill(withChildren);
            return true;
        }
        catch (Exception error) when (error is Win32Exception or InvalidOperationException or AggregateException or IOException)
        {
            // It has just exited, or a wrapper changed its user; then the end of its input stops it.
            return false;
        }
    }
}
