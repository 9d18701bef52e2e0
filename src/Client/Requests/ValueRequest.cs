using AsyncDb.Protocol;
using AsyncDb.Values;

namespace AsyncDb.Requests;

/// <summary>A request whose reply is one value.</summary>
internal class ValueRequest<T>(FrameType type, Statement statement, Notifier notifier, Caller site) : Request<T>(type, statement, notifier, site)
{
    private AsyncDbException? _misfit;

    public override void OnValue(object? value) => _misfit = Convert(value);

    protected override void Complete(Exception? error) => base.Complete(error ?? _misfit);

    /// <summary>Makes it the result, or gives the error.</summary>
    protected AsyncDbException? Convert(object? value)
    {
        if (ValueConverter.TryConvert<T>(value, out var result))
        {
            Result = result;
            return null;
        }

        var message = $"The request ran, but its result is {value?.GetType().Name ?? "null"}, which does not convert to {typeof(T).Name} without loss.";
        return new AsyncDbException(new ErrorInfo(ErrorKind.Usage, Outcome.Unknown, message), Site);
    }
}
