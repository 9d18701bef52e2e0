using System.Diagnostics.CodeAnalysis;
using System.Reflection;
using System.Runtime.CompilerServices;

namespace AsyncDb.Functions;

/// <summary>
/// Names a method of the app so that the worker can find it: lines that hold the assembly's path, its build, the type, the
/// method's signature, and any type arguments.
/// </summary>
internal static class FunctionName
{
    public const char Separator = '\n';

    private static readonly ConditionalWeakTable<MethodInfo, string> Known = [];

    /// <summary>Refuses a delegate that carries state, which would stay behind in the app.</summary>
    public static string Of(Delegate function)
    {
        if (!function.HasSingleTarget)
        {
            throw RequestException.Usage("The delegate combines several methods; a worker runs exactly one.");
        }

        var method = function.Method;
        if (method.DeclaringType is not { Assembly.IsDynamic: false } type)
        {
            throw RequestException.Usage("The function was generated at run time, so the worker cannot load it. Use a static method or a lambda.");
        }

        if (function.Target is not null && (method.IsStatic || !IsStatelessLambdaHolder(type)))
        {
            throw RequestException.Usage(
                $"The function {method.Name} captures variables or an object, which stay in this process while it runs in the worker. " +
                "Make it static, and pass what it needs as arguments.");
        }

        if (method.ReturnType == typeof(void) && method.IsDefined(typeof(AsyncStateMachineAttribute)))
        {
            throw RequestException.Usage($"The function {method.Name} is async void, so the worker cannot tell when it ends. Have it return a Task.");
        }

        return Known.GetValue(method, Build);
    }

    /// <summary>Names a type of the app: its assembly's path, and its own name.</summary>
    [UnconditionalSuppressMessage("SingleFile", "IL3000", Justification = "The path is a hint, and may be empty.")]
    public static string Of(Type type) => $"{type.Assembly.Location}{Separator}{type.AssemblyQualifiedName}";

    /// <summary>Tells overloads apart.</summary>
    public static string Signature(MethodInfo method) =>
        (method.IsGenericMethod ? method.GetGenericMethodDefinition() : method).ToString()!;

    /// <summary>
    /// Tells builds apart, since the compiler numbers lambdas afresh in each. The runtime's own methods keep their meaning
    /// when it is patched.
    /// </summary>
    public static string BuildOf(Type type) => type.Module == typeof(object).Module ? "" : type.Module.ModuleVersionId.ToString();

    // The compiler puts lambdas that capture nothing into a class named <>c, and closures into <>c__DisplayClass.
    private static bool IsStatelessLambdaHolder(Type type) =>
        type.Name.StartsWith("<>c", StringComparison.Ordinal) && !type.Name.Contains("DisplayClass", StringComparison.Ordinal);

    [UnconditionalSuppressMessage("SingleFile", "IL3000", Justification = "The path is a hint, and may be empty.")]
    private static string Build(MethodInfo method) => string.Join(
        Separator,
        [
            method.DeclaringType!.Assembly.Location,
            BuildOf(method.DeclaringType),
            method.DeclaringType.AssemblyQualifiedName,
            Signature(method),
            .. method.GetGenericArguments().Select(argument => argument.AssemblyQualifiedName),
        ]);
}
