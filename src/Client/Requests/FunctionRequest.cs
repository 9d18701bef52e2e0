using System.Reflection;
using AsyncDb.Callbacks;
using AsyncDb.Functions;
using AsyncDb.Protocol;
using AsyncDb.Values;

namespace AsyncDb.Requests;

/// <summary>A call of one of the app's functions. With a <paramref name="header"/> it runs in a transaction.</summary>
internal sealed class FunctionRequest<T>(Delegate function, BlockHeader? header, Notifier notifier, Caller site)
    : ValueRequest<T>(header is null ? FrameType.AppFunction : FrameType.TransactionFunction, string.Empty, notifier, site)
{
    private byte[]? _serialized;

    public override bool TakesArguments => true;

    /// <summary>Whether its result may have to be deserialized, which goes on after the worker has answered.</summary>
    public bool MayBeSerialized => Declared != typeof(void)
        && typeof(T) != typeof(UnreadResult) && System.Type.GetTypeCode(Declared) == TypeCode.Object && Declared != typeof(object);

    private Type Declared => AppValues.ResultTypeOf(function.Method);

    public override void WriteArguments(FrameBuffer output, ReadOnlySpan<object?> args)
    {
        // A plain dictionary holds objects.
        var isTypedDictionary = typeof(T).GenericTypeArguments is [_, var item] && item != typeof(object) && typeof(T).IsAssignableFrom(Declared);
        Options |= typeof(T) == Declared || isTypedDictionary ? RequestOptions.WantsDeclaredType : RequestOptions.None;
        Options |= typeof(T) == typeof(UnreadResult) ? RequestOptions.DropsResult : RequestOptions.None;
        if (header is null)
        {
            output.WriteInt64(args.Length);
        }

        header?.Write(output, args.Length);
        ValueWriter.WriteValues(output, args, Pack);
    }

    public override void OnValue(object? value)
    {
        _serialized = AppValues.BytesOf(value);
        if (_serialized is null)
        {
            base.OnValue(value);
        }
    }

    protected override void Complete(Exception? error)
    {
        if (error is null && _serialized is not null && !HasCallback)
        {
            PoolWork.Queue(() => base.Complete(BuildResult()));
        }
        else
        {
            base.Complete(error);
        }
    }

    // As the type that was written: JSON would pass for any other, with its members left empty.
    protected override Exception? BuildResult()
    {
        try
        {
            return _serialized is null ? null : Convert(Notifier.AppValues.Unpack(_serialized, Declared));
        }
        catch (Exception failure)
        {
            var message = $"The request ran, but its result cannot be read. {failure.Message}";
            return new AsyncDbException(new ErrorInfo(ErrorKind.Usage, Outcome.Unknown, message), Site);
        }
    }

    private object? Pack(object? value, int index)
    {
        if (value is null || ValueWriter.IsScalar(value))
        {
            return value;
        }

        var parameters = function.Method.GetParameters();
        var first = parameters.FirstOrDefault()?.ParameterType;
        index += first == typeof(WorkerContext) || first == typeof(WorkerTransaction) ? 1 : 0;
        var isVariadic = index >= parameters.Length - 1 && parameters.LastOrDefault()?.IsDefined(typeof(ParamArrayAttribute)) == true;
        var declared = isVariadic ? parameters[^1].ParameterType.GetElementType() : parameters.ElementAtOrDefault(index)?.ParameterType;
        return Notifier.AppValues.Pack(value, declared ?? typeof(object), mustKeepType: true);
    }
}
