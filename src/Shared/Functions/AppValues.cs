using System.Collections;
using System.Reflection;
using AsyncDb.Protocol;
using AsyncDb.Values;
using MessagePack;

namespace AsyncDb.Functions;

/// <summary>Packs the arguments and results of functions that are not plain values. The bytes name no type, so only declared ones are built.</summary>
/// <param name="create">Gives the app's serializer, or null for the default. Called on first need.</param>
internal sealed class AppValues(Func<IFunctionSerializer?> create)
{
    private const string Mark = "serialized value";

    private IFunctionSerializer? _serializer;

    private IFunctionSerializer Serializer => _serializer ??= create() ?? JsonFunctionSerializer.Create();

    /// <summary>The bytes of what <see cref="Pack"/> has serialized; null for any other value.</summary>
    public static byte[]? BytesOf(object? value) => value is TypedArg { DatabaseType: Mark, Value: byte[] bytes } ? bytes : null;

    /// <summary>The declared type of a function's result, or of what its Task gives.</summary>
    public static Type ResultTypeOf(MethodInfo function) => function.ReturnType is { IsGenericType: true } type
        && (type.GetGenericTypeDefinition() == typeof(Task<>) || type.GetGenericTypeDefinition() == typeof(ValueTask<>))
        ? type.GenericTypeArguments[0]
        : function.ReturnType;

    /// <summary>Gives the value itself if it can travel as it is, or is not of the declared type.</summary>
    /// <param name="value">The argument or result.</param>
    /// <param name="declared">Its type, as the function declares it.</param>
    /// <param name="mustKeepType">False if a collection may arrive as a plain array or dictionary.</param>
    /// <exception cref="RequestException">The serializer refused it.</exception>
    public object? Pack(object? value, Type declared, bool mustKeepType)
    {
        if (value is null || ValueWriter.IsScalar(value) || declared == typeof(object) || !declared.IsInstanceOfType(value)
            || ArrivesAs(value, mustKeepType ? declared : typeof(object)))
        {
            return value;
        }

        try
        {
            return new TypedArg(Serializer.Serialize(value, declared), Mark);
        }
        catch (Exception error) when (error is not OutOfMemoryException)
        {
            throw RequestException.Usage($"A value of type {value.GetType()} could not be serialized. {error.GetType()}: {error.Message}");
        }
    }

    /// <exception cref="RequestException">The serializer could not build that type.</exception>
    public object? Unpack(byte[] bytes, Type type)
    {
        object? value;
        try
        {
            value = Serializer.Deserialize(bytes, type);
        }
        catch (Exception error) when (error is not OutOfMemoryException)
        {
            throw RequestException.Usage($"It could not be deserialized as {type}. {error.GetType()}: {error.Message}");
        }

        return type.IsInstanceOfType(value) ? value : throw RequestException.Usage($"The serializer gave {value?.GetType().Name ?? "null"} for {type}.");
    }

    /// <summary>Tries the trip, since an empty list of the app's objects looks like any other.</summary>
    private static bool ArrivesAs(object value, Type declared)
    {
        if (value is not (IList or IDictionary))
        {
            return value is NamedArg or TypedArg;
        }

        if (value is Array { Rank: 1 } && value.GetType().GetElementType() is { } element && (element.IsPrimitive || element == typeof(string)))
        {
            return true;
        }

        try
        {
            var encoded = new FrameBuffer();
            ValueWriter.Write(encoded, value);
            var reader = new MessagePackReader(encoded.Written.ToArray());
            return ValueConverter.TryConvert(ValueReader.Read(ref reader), declared, out _);
        }
        catch (RequestException)
        {
            return false;
        }
    }
}
