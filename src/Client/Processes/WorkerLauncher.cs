using AsyncDb.Protocol;

namespace AsyncDb.Processes;

/// <summary>Gets a link its process, a spare or a new one, and hands it over to the link's end whenever that comes.</summary>
internal sealed class WorkerLauncher(WorkerTemplate? template)
{
    // _gate guards the fields below. It is held while a process is started, but not while the app's collections are read.
    private readonly Lock _gate = new();
    private WorkerProcess? _process;
    private bool _isClosed;

    /// <summary>The process that was launched last. It may have been disposed.</summary>
    public WorkerProcess? Latest { get => Volatile.Read(ref field); private set => Volatile.Write(ref field, value); }

    /// <summary>Gives a process, and sends it the greeting. An earlier one must have exited. Null if the link has ended.</summary>
    /// <param name="mark">Tells it what to get ready for.</param>
    /// <param name="folder">Where it has to start, if that matters.</param>
    public WorkerProcess? Launch(string mark, string? folder)
    {
        var process = Adopt(() => template?.TakeSpare(folder));
        if (process is null)
        {
            var start = WorkerCommand.Build(template, mark);
            start.WorkingDirectory = folder;
            process = Adopt(() => WorkerProcess.Start(start, isWrapped: template?.Command is not null));
        }

        var hello = new FrameBuffer();
        Wire.WriteHello(hello, FrameType.ClientHello);
        process?.Input.Write(hello.Written);
        return process;
    }

    /// <summary>Launches no more, and gives the process that is left to stop and dispose.</summary>
    public WorkerProcess? Close()
    {
        lock (_gate)
        {
            _isClosed = true;
            return _process;
        }
    }

    private WorkerProcess? Adopt(Func<WorkerProcess?> obtain)
    {
        lock (_gate)
        {
            if (_isClosed)
            {
                return null;
            }

            _process?.Dispose();
            _process = null;
            _process = obtain();
            Latest = _process ?? Latest;
            return _process;
        }
    }
}
