using AsyncDb.Protocol;

namespace AsyncDb.Requests;

/// <summary>A request that sends its input in chunks, as the worker asks for them. The worker commits only after the empty one.</summary>
internal sealed class InputRequest(FrameType type, Statement statement, InputSource source, Notifier notifier, Caller site)
    : ValueRequest<long>(type, statement, notifier, site)
{
    private readonly ExecutionContext? _context = ExecutionContext.Capture();
    private readonly TaskCompletionSource _answered = new(TaskCreationOptions.RunContinuationsAsynchronously);

    // _gate guards the fields below, and is taken after the link's.
    private readonly Lock _gate = new();
    private TaskCompletionSource? _wake;
    private Task? _pump;
    private int _demand;
    private bool _hasSourceEnded;
    private volatile bool _isComplete;
    private volatile bool _isProducing;

    public override bool IsWaitingOnApp => _isProducing && StopCause is null;

    /// <summary>Ends, without faulting, when the caller has been told, which may be after the worker's answer.</summary>
    public Task Answered => _answered.Task;

    public bool WantsInput => !_isComplete && StopCause is null;

    public override long Progress => source.Count;

    public override bool TryRestart() => _pump is null && base.TryRestart();

    public override void OnNeedInput()
    {
        lock (_gate)
        {
            _demand++;

            // The wait for a thread of the pool is the app's too, and no silence of the worker.
            _isProducing = !_hasSourceEnded;
            _pump ??= Task.Run(PumpInCallersContext);
            _wake?.TrySetResult();
        }
    }

    protected override void Complete(Exception? error)
    {
        Task? pump;
        lock (_gate)
        {
            (_isComplete, pump) = (true, _pump);
            _wake?.TrySetResult();
        }

        // The caller gets its source back unused, except where it must not wait for a source that hangs.
        var isUrgent = error is AsyncDbException { IsFatal: true } || StopCause is { Mode: StopMode.Cancel } or { Error.Kind: ErrorKind.Closed };
        if (pump is { IsCompleted: false } && !isUrgent)
        {
            var patience = OptionChecks.Finite(Notifier.Options.StallTimeout) ?? Timeout.InfiniteTimeSpan;
            pump.WaitAsync(patience).ContinueWith(
                waited =>
                {
                    _ = waited.Exception;
                    Answer(error);
                },
                TaskScheduler.Default);
        }
        else
        {
            Answer(error);
        }
    }

    private void Answer(Exception? error)
    {
        base.Complete(error);
        _answered.SetResult();
    }

    /// <summary>Not on the pipe reader: a change of context calls the app's <see cref="AsyncLocal{T}"/> handlers.</summary>
    private Task PumpInCallersContext()
    {
        Task? pump = null;
        ExecutionContext.Run(_context ?? ExecutionContext.Capture()!, _ => pump = PumpAsync(), null);
        return pump!;
    }

    private async Task PumpAsync()
    {
        try
        {
            var chunk = new FrameBuffer();
            using (source)
            {
                while (await TakeDemandAsync().ConfigureAwait(false))
                {
                    chunk.Clear();
                    await source.FillAsync(chunk, this).ConfigureAwait(false);
                    if (chunk.Length == 0 || StopCause is not null)
                    {
                        break;
                    }

                    Dispatch.Session!.SendInput(this, chunk.Written);
                }
            }

            // After the source is disposed, which may still throw.
            Dispatch.Session!.SendInput(this, default);
        }
        catch (Exception exception)
        {
            // Not a cancel: interrupting a row would make SQLite roll back the app's whole transaction.
            var refusal = (exception as RequestException)?.Error;
            Stop(new StopCause { Mode = StopMode.Leave, Error = refusal, Exception = refusal is null ? exception : null });
        }

        lock (_gate)
        {
            _hasSourceEnded = true;
            _isProducing = false;
        }
    }

    private async ValueTask<bool> TakeDemandAsync()
    {
        while (true)
        {
            Task wake;
            lock (_gate)
            {
                _isProducing = _demand > 0 && !_isComplete;
                if (_isProducing || _isComplete)
                {
                    _demand--;
                    return _isProducing;
                }

                wake = (_wake = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously)).Task;
            }

            await wake.ConfigureAwait(false);
        }
    }
}
