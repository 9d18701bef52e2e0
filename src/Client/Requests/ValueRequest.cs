using AsyncDb.Protocol;
using AsyncDb.Values;

namespace AsyncDb.Requests;

/// <summary>A request whose reply is one value.</summary>
internal class ValueRequest<T>(FrameType type, Statement statement, Notifier notifier, Caller site) : Request<T>(type, statement, notifier, site)
{
    private ErrorInfo? _misfit;

    public override void OnValue(object? value)
    {
        _misfit = ValueConverter.TryConvert<T>(value, out var result) ? null : new ErrorInfo(
            ErrorKind.Usage,
            Outcome.Unknown,
            $"The request ran, but its result is {value?.GetType().Name ?? "null"}, which does not convert to {typeof(T).Name} without loss.");
        Result = result;
    }

    protected override void Complete(Exception? error) => base.Complete(error ?? (_misfit is null ? null : new AsyncDbException(_misfit, Site)));
}
