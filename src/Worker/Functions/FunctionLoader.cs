using System.Collections.Concurrent;
using System.Diagnostics.CodeAnalysis;
using System.Reflection;
using System.Runtime.CompilerServices;
using AsyncDb.Functions;

namespace AsyncDb.Worker.Functions;

/// <summary>Finds the method that a <see cref="FunctionName"/> names.</summary>
internal static class FunctionLoader
{
    private const BindingFlags AnyMethod = BindingFlags.Public | BindingFlags.NonPublic | BindingFlags.Static | BindingFlags.Instance | BindingFlags.DeclaredOnly;
    private const string KeptByDelegate = "The app made a delegate of the method, which keeps it; if it is gone, the error says so.";

    private static readonly ConcurrentDictionary<string, AppFunction> Known = new(StringComparer.Ordinal);

    public static AppFunction Load(string name)
    {
        if (!Known.TryGetValue(name, out var function))
        {
            try
            {
                Known[name] = function = Find(name.Split(FunctionName.Separator));
            }
            catch (Exception error) when (error is IOException or TypeLoadException or BadImageFormatException or MissingMemberException or ArgumentException)
            {
                throw new RequestException(new ErrorInfo(ErrorKind.Function, Outcome.NotRun, $"The worker cannot load the function. {error.Message}"));
            }
        }

        return function;
    }

    /// <summary>Null for the default one.</summary>
    [UnconditionalSuppressMessage("Trimming", "IL2072", Justification = "DbOptions.FunctionSerializer keeps the constructor.")]
    public static IFunctionSerializer? CreateSerializer(string? name) =>
        name?.Split(FunctionName.Separator) is [var path, var type] ? (IFunctionSerializer?)Activator.CreateInstance(FindType(type, path)) : null;

    [UnconditionalSuppressMessage("Trimming", "IL2060", Justification = KeptByDelegate)]
    [UnconditionalSuppressMessage("Trimming", "IL2072", Justification = KeptByDelegate)]
    [UnconditionalSuppressMessage("Trimming", "IL2075", Justification = KeptByDelegate)]
    [UnconditionalSuppressMessage("AOT", "IL3050", Justification = KeptByDelegate)]
    private static AppFunction Find(string[] parts)
    {
        if (parts is not [var path, var build, var typeName, var signature, .. var typeArguments])
        {
            throw new ArgumentException("Its name is malformed.");
        }

        var type = FindType(typeName, path);
        if (FunctionName.BuildOf(type) != build)
        {
            throw new FileLoadException(
                $"It found another build of {type.Assembly.GetName().Name} than the one that the app is running. " +
                "If the app's files were replaced, restart the app.");
        }

        var method = Array.Find(type.GetMethods(AnyMethod), candidate => FunctionName.Signature(candidate) == signature)
            ?? throw new MissingMethodException($"{type} has no method {signature}. The worker must run the same build as the app.");
        if (typeArguments.Length > 0)
        {
            method = method.MakeGenericMethod(Array.ConvertAll(typeArguments, argument => FindType(argument, path)));
        }

        // A lambda that captures nothing is a method of a class without fields.
        return new AppFunction(method, method.IsStatic ? null : RuntimeHelpers.GetUninitializedObject(type));
    }

    [UnconditionalSuppressMessage("Trimming", "IL2026", Justification = KeptByDelegate)]
    [UnconditionalSuppressMessage("Trimming", "IL2057", Justification = KeptByDelegate)]
    private static Type FindType(string name, string path)
    {
        if (Type.GetType(name, throwOnError: false) is { } type)
        {
            return type;
        }

        // A plug-in is not among the app's dependencies.
        var plugIn = File.Exists(path) ? Assembly.LoadFrom(path) : null;
        return Type.GetType(name, assembly => assembly.Name == plugIn?.GetName().Name ? plugIn : Assembly.Load(assembly), null, throwOnError: true)!;
    }
}
