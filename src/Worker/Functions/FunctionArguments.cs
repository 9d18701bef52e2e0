using System.Reflection;
using AsyncDb.Functions;
using AsyncDb.Values;

namespace AsyncDb.Worker.Functions;

/// <summary>Fits the values of a request to a function's parameters.</summary>
internal static class FunctionArguments
{
    public static void CheckCount(string function, int given, int least, int most)
    {
        if (given < least || given > most)
        {
            var expected = least == most ? $"{least}" : most == int.MaxValue ? $"at least {least}" : $"{least} to {most}";
            throw RequestException.Usage($"The function {function} takes {expected} argument{(most == 1 ? "" : "s")}, and the call gave {given}.");
        }
    }

    public static bool IsVariadic(ParameterInfo[] parameters) => parameters is [.., var last] && last.IsDefined(typeof(ParamArrayAttribute));

    public static object?[] Fit(string function, ParameterInfo[] parameters, bool isVariadic, object?[] values, AppValues? appValues)
    {
        var fixedCount = parameters.Length - (isVariadic ? 1 : 0);
        var required = Array.FindLastIndex(parameters, parameter => !parameter.HasDefaultValue && parameter != (isVariadic ? parameters[^1] : null)) + 1;
        CheckCount(function, values.Length, required, isVariadic ? int.MaxValue : fixedCount);

        for (var index = 0; appValues is not null && index < values.Length; index++)
        {
            var type = index < fixedCount ? parameters[index].ParameterType : parameters[^1].ParameterType.GetElementType()!;
            values[index] = AppValues.BytesOf(values[index]) is { } bytes ? Unpack(appValues, bytes, type, $"Argument {index + 1} of {function}") : values[index];
        }

        var fitted = new object?[parameters.Length];
        for (var index = 0; index < parameters.Length; index++)
        {
            var parameter = parameters[index];
            var value = index == fixedCount ? values[Math.Min(index, values.Length)..] : index < values.Length ? values[index] : Type.Missing;
            if (value == Type.Missing)
            {
                fitted[index] = value;
            }
            else if (!ValueConverter.TryConvert(value, parameter.ParameterType, out fitted[index]))
            {
                throw RequestException.Usage(
                    $"Argument {index + 1} of {function} is {value?.GetType().Name ?? "null"}, which does not fit its parameter {parameter.ParameterType.Name} {parameter.Name}.");
            }
        }

        return fitted;
    }

    private static object? Unpack(AppValues appValues, byte[] bytes, Type type, string argument)
    {
        try
        {
            return appValues.Unpack(bytes, type);
        }
        catch (RequestException refusal)
        {
            throw RequestException.Usage($"{argument} cannot be read. {refusal.Message}");
        }
    }
}
