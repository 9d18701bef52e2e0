using System.Diagnostics.CodeAnalysis;
using System.Text.Json;
using System.Text.Json.Serialization;

namespace AsyncDb.Functions;

[UnconditionalSuppressMessage("Trimming", "IL2026", Justification = NeedsReflection)]
[UnconditionalSuppressMessage("AOT", "IL3050", Justification = NeedsReflection)]
internal sealed class JsonFunctionSerializer : IFunctionSerializer
{
    private const string NeedsReflection = "It is used only where the app allows System.Text.Json to reflect.";

    // Without fields, a tuple would arrive empty.
    private readonly JsonSerializerOptions _options = new() { IncludeFields = true, NumberHandling = JsonNumberHandling.AllowNamedFloatingPointLiterals };

    public static JsonFunctionSerializer Create() => JsonSerializer.IsReflectionEnabledByDefault
        ? new JsonFunctionSerializer()
        : throw new NotSupportedException("This app is trimmed or compiled ahead of time, so it has to set DbOptions.FunctionSerializer.");

    public byte[] Serialize(object? value, Type type) => JsonSerializer.SerializeToUtf8Bytes(value, type, _options);

    public object? Deserialize(ReadOnlySpan<byte> bytes, Type type) => JsonSerializer.Deserialize(bytes, type, _options);
}
