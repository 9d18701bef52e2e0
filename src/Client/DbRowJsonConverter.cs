using System.ComponentModel;
using System.Globalization;
using System.Numerics;
using System.Text.Json;
using System.Text.Json.Serialization;

namespace AsyncDb;

/// <summary>
/// Writes a <see cref="DbRow"/> as a JSON object with a property for each column. System.Text.Json uses it without being told; it is
/// public so that a source-generated <see cref="JsonSerializerContext"/> can too.
/// </summary>
/// <remarks>
/// <see cref="JsonSerializerOptions.DictionaryKeyPolicy"/> applies to the names. Values have the serializer's default forms, and a
/// number that is not finite is written as text.
/// </remarks>
[EditorBrowsable(EditorBrowsableState.Never)]
public sealed class DbRowJsonConverter : JsonConverter<DbRow>
{
    /// <inheritdoc/>
    public override DbRow Read(ref Utf8JsonReader reader, Type typeToConvert, JsonSerializerOptions options) =>
        throw new NotSupportedException("A DbRow can be written as JSON, but not read back. Use a type of your own, such as a record.");

    /// <inheritdoc/>
    public override void Write(Utf8JsonWriter writer, DbRow value, JsonSerializerOptions options)
    {
        ArgumentNullException.ThrowIfNull(writer);
        ArgumentNullException.ThrowIfNull(options);
        writer.WriteStartObject();
        for (var column = 0; column < value.Count; column++)
        {
            var name = value.Columns[column].Name;
            writer.WritePropertyName(options.DictionaryKeyPolicy?.ConvertName(name) ?? name);
            WriteCell(writer, value[column]);
        }

        writer.WriteEndObject();
    }

    // Spelled out, since a trimmed app has no metadata for the types that it does not name.
    private static void WriteCell(Utf8JsonWriter writer, object? cell)
    {
        var invariant = CultureInfo.InvariantCulture;
        switch (cell)
        {
            case null: writer.WriteNullValue(); break;
            case string text: writer.WriteStringValue(text); break;
            case bool flag: writer.WriteBooleanValue(flag); break;
            case long or int or short or sbyte or uint or ushort or byte: writer.WriteNumberValue(Convert.ToInt64(cell, invariant)); break;
            case ulong number: writer.WriteNumberValue(number); break;
            case double number when double.IsFinite(number): writer.WriteNumberValue(number); break;
            case float number when float.IsFinite(number): writer.WriteNumberValue(number); break;
            case decimal number: writer.WriteNumberValue(number); break;
            case BigInteger number: writer.WriteRawValue(number.ToString(invariant)); break;
            case DateTime time: writer.WriteStringValue(time); break;
            case DateTimeOffset time: writer.WriteStringValue(time); break;
            case DateOnly date: writer.WriteStringValue(date.ToString("O", invariant)); break;
            case TimeOnly time: writer.WriteStringValue(time.ToTimeSpan().ToString("c", invariant)); break;

            // The runtime lets sbyte[] pass for byte[].
            case byte[] bytes when bytes.GetType() == typeof(byte[]): writer.WriteBase64StringValue(bytes); break;
            case Array items:
                writer.WriteStartArray();
                foreach (var item in items)
                {
                    WriteCell(writer, item);
                }

                writer.WriteEndArray();
                break;
            case Dictionary<string, object?> entries:
                writer.WriteStartObject();
                foreach (var (key, item) in entries)
                {
                    writer.WritePropertyName(key);
                    WriteCell(writer, item);
                }

                writer.WriteEndObject();
                break;

            // A Guid, a TimeSpan, a char, NaN and the infinities.
            default: writer.WriteStringValue(Convert.ToString(cell, invariant)); break;
        }
    }
}
