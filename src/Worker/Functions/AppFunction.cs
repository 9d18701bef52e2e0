using System.Diagnostics.CodeAnalysis;
using System.Reflection;
using System.Runtime.CompilerServices;
using AsyncDb.Functions;

namespace AsyncDb.Worker.Functions;

/// <summary>A method of the app, ready to be called in the worker.</summary>
internal sealed class AppFunction
{
    private readonly MethodInfo _method;
    private readonly object? _target;
    private readonly Type? _transactionType;
    private readonly bool _isVariadic;
    private readonly ParameterInfo[] _parameters;

    public AppFunction(MethodInfo method, object? target)
    {
        (_method, _target) = (method, target);
        var parameters = method.GetParameters();
        TakesContext = parameters is [var first, ..] && first.ParameterType == typeof(WorkerContext);
        _transactionType = parameters.Take(1).Select(parameter => parameter.ParameterType).FirstOrDefault(typeof(IHostedTransaction).IsAssignableFrom);
        _parameters = TakesContext || _transactionType is not null ? parameters[1..] : parameters;
        _isVariadic = FunctionArguments.IsVariadic(_parameters);
    }

    public string Name => _method.Name;

    public bool TakesContext { get; }

    public bool IsDeterministic => _method.IsDefined(typeof(DeterministicAttribute), inherit: false);

    public Type ResultType => field ??= AppValues.ResultTypeOf(_method);

    /// <summary>How many arguments it takes; -1 if that varies.</summary>
    public int ArgumentCount => _isVariadic || Array.Exists(_parameters, parameter => parameter.HasDefaultValue) ? -1 : _parameters.Length;

    /// <summary>Throws a <see cref="RequestException"/> if the values do not fit.</summary>
    public object?[] Bind(WorkerContext context, object?[] values, AppValues? appValues = null)
    {
        var arguments = _transactionType is null
            ? FunctionArguments.Fit(Name, _parameters, _isVariadic, values, appValues)
            : throw RequestException.Usage($"The function {Name} takes a WorkerTransaction, so it has to be called with FuncInTransactionAsync.");
        return TakesContext ? [context, .. arguments] : arguments;
    }

    /// <inheritdoc cref="Bind(WorkerContext, object[], AppValues)"/>
    [UnconditionalSuppressMessage("Trimming", "IL2077", Justification = "The client keeps the constructor wherever it can send such a request.")]
    public object?[] Bind(ITransactionHost host, object?[] values, AppValues appValues)
    {
        var transaction = (IHostedTransaction)RuntimeHelpers.GetUninitializedObject(
            _transactionType ?? throw RequestException.Usage($"The first parameter of the function {Name} has to be a WorkerTransaction."));
        transaction.Attach(host);
        return [transaction, .. FunctionArguments.Fit(Name, _parameters, _isVariadic, values, appValues)];
    }

    /// <summary>Calls it, waits for it if it is async, and lets its exception through.</summary>
    public object? Invoke(object?[] arguments) => Await(_method.Invoke(_target, BindingFlags.DoNotWrapExceptions, null, arguments, null), _method.ReturnType);

    [DynamicDependency("AsTask", typeof(ValueTask<>))]
    [DynamicDependency("Result", typeof(Task<>))]
    [UnconditionalSuppressMessage("Trimming", "IL2070", Justification = "The members are kept by the attributes above.")]
    private static object? Await(object? result, Type declared)
    {
        if (result is ValueTask plain)
        {
            (result, declared) = (plain.AsTask(), typeof(Task));
        }
        else if (declared.IsGenericType && declared.GetGenericTypeDefinition() == typeof(ValueTask<>))
        {
            var asTask = declared.GetMethod(nameof(ValueTask.AsTask))!;
            return Await(asTask.Invoke(result, null), asTask.ReturnType);
        }

        if (result is not Task task)
        {
            return result;
        }

        task.GetAwaiter().GetResult();
        return declared.IsGenericType ? declared.GetProperty(nameof(Task<object>.Result))!.GetValue(task) : null;
    }
}
