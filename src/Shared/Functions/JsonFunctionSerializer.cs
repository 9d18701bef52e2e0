using System.Diagnostics.CodeAnalysis;
using System.Text.Json;
using System.Text.Json.Serialization;
using System.Text.Json.Serialization.Metadata;
using AsyncDb.Values;

namespace AsyncDb.Functions;

/// <summary>The default serializer. It refuses a value that System.Text.Json would change without a word.</summary>
[UnconditionalSuppressMessage("Trimming", "IL2026", Justification = NeedsReflection)]
[UnconditionalSuppressMessage("AOT", "IL3050", Justification = NeedsReflection)]
internal sealed class JsonFunctionSerializer : IFunctionSerializer
{
    private const string NeedsReflection = "It is used only where the app allows System.Text.Json to reflect.";
    private const string Advice = "Change the type, or set DbOptions.FunctionSerializer.";

    private static JsonFunctionSerializer? _shared;

    private readonly JsonSerializerOptions _options = new()
    {
        // Without fields, a tuple would arrive empty.
        IncludeFields = true,
        NumberHandling = JsonNumberHandling.AllowNamedFloatingPointLiterals,
        Converters = { new WholeText(), new NoObjects() },
        TypeInfoResolver = new DefaultJsonTypeInfoResolver { Modifiers = { RefuseDerivedTypes } },
    };

    public static JsonFunctionSerializer Create() => JsonSerializer.IsReflectionEnabledByDefault
        ? _shared ??= new JsonFunctionSerializer()
        : throw new NotSupportedException("This app is trimmed or compiled ahead of time, so it has to set DbOptions.FunctionSerializer.");

    public byte[] Serialize(object? value, Type type)
    {
        // What is written need not be read: a property without a public setter is passed over, and a stack is turned round.
        var bytes = JsonSerializer.SerializeToUtf8Bytes(value, type, _options);
        var again = JsonSerializer.SerializeToUtf8Bytes(Deserialize(bytes, type), type, _options);
        return bytes.AsSpan().SequenceEqual(again) || JsonElement.DeepEquals(JsonElement.Parse(bytes), JsonElement.Parse(again))
            ? bytes
            : throw new NotSupportedException($"It would not arrive as it is, as when a property has no public setter. {Advice}");
    }

    public object? Deserialize(ReadOnlySpan<byte> bytes, Type type) => JsonSerializer.Deserialize(bytes, type, _options);

    private static void RefuseDerivedTypes(JsonTypeInfo info)
    {
        if (info is { Kind: JsonTypeInfoKind.Object, Type.IsSealed: false })
        {
            var own = info.OnSerializing;
            info.OnSerializing = value =>
            {
                if (value.GetType() != info.Type)
                {
                    throw new NotSupportedException($"A {value.GetType()} would arrive as the {info.Type} that is declared for it. {Advice}");
                }

                own?.Invoke(value);
            };
        }
    }

    private sealed class WholeText : JsonConverter<string>
    {
        public override string? Read(ref Utf8JsonReader reader, Type typeToConvert, JsonSerializerOptions options) => reader.GetString();

        public override string ReadAsPropertyName(ref Utf8JsonReader reader, Type typeToConvert, JsonSerializerOptions options) => reader.GetString()!;

        public override void Write(Utf8JsonWriter writer, string value, JsonSerializerOptions options) => writer.WriteStringValue(Checked(value));

        public override void WriteAsPropertyName(Utf8JsonWriter writer, string value, JsonSerializerOptions options) => writer.WritePropertyName(Checked(value));

        private static string Checked(string text)
        {
            ValueWriter.CheckText(text, "A string");
            return text;
        }
    }

    private sealed class NoObjects : JsonConverter<object>
    {
        public override object Read(ref Utf8JsonReader reader, Type typeToConvert, JsonSerializerOptions options) => throw Refusal();

        public override void Write(Utf8JsonWriter writer, object value, JsonSerializerOptions options) => throw Refusal();

        private static NotSupportedException Refusal() => new($"A member or item that is declared as Object would lose its type. {Advice}");
    }
}
