using AsyncDb.Callbacks;
using AsyncDb.Protocol;

namespace AsyncDb.Requests;

/// <summary>A request with one result, which goes to a Task or to a callback.</summary>
internal abstract class Request<T>(FrameType type, Statement statement, Notifier notifier, Caller site)
    : Request(type, statement, notifier, site)
{
    private TaskCompletionSource<T>? _task;
    private Callback? _callback;
    private bool _mayWaitForEvents;

    protected T Result { get; set; } = default!;

    protected bool HasCallback => _callback is not null;

    public Task<T> AsTask(CancellationToken token)
    {
        _task = new TaskCompletionSource<T>(TaskCreationOptions.RunContinuationsAsynchronously);
        _mayWaitForEvents = Notifier.Options.OnEvent is not null && Notifier.CanBeWaitedFor;
        Watch(token);
        return _task.Task;
    }

    public void AsCallback(Action<Reply<T>> callback, CallbackOrder order)
    {
        ArgumentNullException.ThrowIfNull(callback);
        _callback = new Callback(callback, order, order.Reserve(), ExecutionContext.Capture());
        Watch(CancellationToken.None);
    }

    protected override void Complete(Exception? error)
    {
        if (_callback is not null)
        {
            PostCallback(_callback, error);
        }
        else if (HasEvents && _mayWaitForEvents)
        {
            PostCompletion(error);
        }
        else
        {
            CompleteTask(error);
        }
    }

    /// <summary>Runs what is left of making the result and is the app's code, such as its serializer. Gives the error, if that fails.</summary>
    protected virtual Exception? BuildResult() => null;

    private void PostCompletion(Exception? error) => Notifier.Post(() => CompleteTask(error));

    private void CompleteTask(Exception? error)
    {
        switch (error)
        {
            case null: _task!.SetResult(Result); break;
            case OperationCanceledException cancelled: _task!.SetCanceled(cancelled.CancellationToken); break;
            default: _task!.SetException(error); break;
        }

        Report(error);
    }

    private void PostCallback(Callback callback, Exception? error) => callback.Order.Fill(callback.Place, () =>
    {
        error ??= BuildResult();
        var reply = new Reply<T>(Result, error);
        if (callback.Context is { } context)
        {
            ExecutionContext.Run(context, _ => Notifier.Invoke(callback.Action, reply, Site), null);
        }
        else
        {
            Notifier.Invoke(callback.Action, reply, Site);
        }

        if (error is AsyncDbException { IsFatal: false } failure)
        {
            Notifier.InvokeOnError(failure);
        }
    });

    private sealed record Callback(Action<Reply<T>> Action, CallbackOrder Order, long Place, ExecutionContext? Context);
}
